// Turns Node's TLS options into libpq's keywords, by pg's rules.
import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import * as tls from 'node:tls';
import { nodeAuthorities } from '../session/connect/authorities';
import { isSocketHost } from '../session/connect/conninfo';
import { certificateKeywords, NO_FILE, type TlsOptions } from '../session/connect/tls';
import { unsupported, withoutTls } from './errors';

/** Checked TLS options. */
export interface TlsSettings {
  readonly options: tls.ConnectionOptions;
  readonly mode: 'require' | 'verify-ca' | 'verify-full';
  readonly direct: boolean;
}

/** `require` is Sequelize's, and `requestCert` is always so for a client: neither changes anything. */
const HONOURED = new Set(
  `ca cert key passphrase crl rejectUnauthorized servername minVersion maxVersion require
  requestCert`.split(/\s+/),
);
const SSL_REQUEST = Buffer.from('0000000804d2162f', 'hex');

/** Throws for an option that libpq cannot honour. With `anyName`, the host name is not checked. */
export function checkTls(
  given: tls.ConnectionOptions,
  anyName: boolean,
  direct: boolean,
): TlsSettings {
  const options = { ...given, key: given.key, passphrase: given.passphrase };
  if (anyName) delete options.checkServerIdentity;
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || value === null || HONOURED.has(name)) continue;
    const advice =
      name === 'checkServerIdentity' ? 'use servername or sslmode=verify-ca' : undefined;
    throw unsupported(`the ssl option "${name}"`, advice);
  }
  if ([options.key, options.cert].some((value) => Array.isArray(value) && value.length > 1)) {
    throw unsupported('more than one ssl key or cert');
  }
  const { rejectUnauthorized } = {
    rejectUnauthorized: process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0',
    ...options,
  };
  const mode = rejectUnauthorized === false ? 'require' : anyName ? 'verify-ca' : 'verify-full';
  return { options, mode, direct };
}

/** The authorities that Node trusts when it is given none. */
function defaultAuthorities(): readonly string[] {
  const { NODE_OPTIONS } = process.env;
  if (/--use-openssl-ca/.test(`${process.execArgv} ${NODE_OPTIONS}`)) {
    throw unsupported('--use-openssl-ca', 'give the authorities as ssl.ca');
  }
  return nodeAuthorities();
}

/** Node also takes a key in an array, and with its passphrase beside it. */
function keyOf({ key, passphrase }: tls.ConnectionOptions): TlsOptions {
  const [first] = [key].flat() as (string | Buffer | tls.KeyObject)[];
  if (typeof first !== 'object' || !('pem' in first)) return { key: first, passphrase };
  return { key: first.pem, passphrase: first.passphrase ?? passphrase };
}

/**
 * libpq accepts an IP address that a certificate has only as its common name or as a DNS name, and
 * Node does not. So for an address, Node makes a handshake of its own first.
 */
async function askNode(
  options: tls.ConnectionOptions,
  host: string,
  port: number,
  signal: AbortSignal,
): Promise<void> {
  const socket = connect({ host, port, signal });
  try {
    socket.write(SSL_REQUEST);
    const [answer] = await Promise.race([once(socket, 'data'), once(socket, 'end')]);
    if (String(answer) !== 'S') throw withoutTls();
    const secure = tls.connect({ ...options, socket, host });
    await once(secure, 'secureConnect', { signal }).finally(() => secure.destroy());
  } finally {
    socket.destroy();
  }
}

/** Calls `open` with libpq's keywords. */
export async function withTls<T>(
  settings: TlsSettings | undefined,
  { host, port }: { host: string; port: number },
  signal: AbortSignal,
  open: (keywords: Record<string, string>) => Promise<T>,
): Promise<T> {
  if (!settings) return open({});
  const { options, mode, direct } = settings;
  // libpq would go ahead without TLS on a Unix socket.
  if (host.split(',').some(isSocketHost)) throw withoutTls();
  // libpq passes over some files that it cannot read, such as a broken revocation list.
  tls.createSecureContext(options);
  const alias = isIP(host) ? options.servername : undefined;
  if (mode === 'verify-full' && isIP(host) && !alias) await askNode(options, host, port, signal);

  const { ca, crl, cert, key, minVersion, maxVersion } = options;
  return open({
    sslmode: mode,
    // pg does not read the files in ~/.postgresql.
    sslrootcert: NO_FILE,
    sslcrl: NO_FILE,
    sslcert: NO_FILE,
    sslkey: NO_FILE,
    ...certificateKeywords({
      ca: mode === 'require' ? undefined : ca || defaultAuthorities(),
      crl,
      ...(key && cert && { cert, ...keyOf(options) }),
    }),
    ssl_min_protocol_version: minVersion ?? tls.DEFAULT_MIN_VERSION,
    ssl_max_protocol_version: maxVersion ?? tls.DEFAULT_MAX_VERSION,
    ...(alias ? { host: alias, hostaddr: host } : undefined),
    ...(direct ? { sslnegotiation: 'direct' } : undefined),
  });
}
