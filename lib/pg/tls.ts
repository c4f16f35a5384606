// Turns Node's TLS options into libpq's keywords and the files that they name.
import { createPrivateKey, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { connect, isIP } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as tls from 'node:tls';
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
/** Keeps libpq from reading the files in ~/.postgresql, which pg would not. */
const NO_FILE = '/dev/null/none';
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
  const { NODE_OPTIONS, NODE_EXTRA_CA_CERTS } = process.env;
  if (/--use-openssl-ca/.test(`${process.execArgv} ${NODE_OPTIONS}`)) {
    throw unsupported('--use-openssl-ca', 'give the authorities as ssl.ca');
  }
  const current = tls as { getCACertificates?(): string[] };
  if (current.getCACertificates) return current.getCACertificates();
  try {
    return [...tls.rootCertificates, readFileSync(NODE_EXTRA_CA_CERTS ?? NO_FILE, 'utf8')];
  } catch {
    // Node, too, does without a file that it cannot read.
    return tls.rootCertificates;
  }
}

function pemOf(value: unknown): string {
  const parts = [value].flat() as (string | Uint8Array)[];
  return parts.map((part) => Buffer.from(part).toString()).join('\n');
}

/** The key under a passphrase that exists only in memory, so that its file is useless to others. */
function sealKey({ key, passphrase }: tls.ConnectionOptions, seal: string): string | Buffer {
  const [first] = [key].flat() as (string | Buffer | tls.KeyObject)[];
  const source = typeof first === 'object' && 'pem' in first ? first : { pem: first, passphrase };
  const opened = createPrivateKey({ key: source.pem, passphrase: source.passphrase ?? passphrase });
  return opened.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: seal });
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

/** Calls `open` with libpq's keywords. The files that they name exist until it settles. */
export async function withTls<T>(
  settings: TlsSettings | undefined,
  { host, port }: { host: string; port: number },
  signal: AbortSignal,
  open: (keywords: Record<string, string>) => Promise<T>,
): Promise<T> {
  if (!settings) return open({});
  const { options, mode, direct } = settings;
  // libpq would go ahead without TLS on a Unix socket.
  if (/(?:^|,)(?:[/@,]|$)/.test(host)) throw withoutTls();
  // libpq passes over some files that it cannot read, such as a broken revocation list.
  tls.createSecureContext(options);
  const alias = isIP(host) ? options.servername : undefined;
  if (mode === 'verify-full' && isIP(host) && !alias) await askNode(options, host, port, signal);

  let directory: string | undefined;
  const file = (name: string, content: string | Buffer | undefined | false): string => {
    if (!content) return NO_FILE;
    directory ??= mkdtempSync(join(tmpdir(), 'pqlane-tls-'));
    writeFileSync(join(directory, name), content, { mode: 0o600 });
    return join(directory, name);
  };
  try {
    const { ca, crl, cert, key, minVersion, maxVersion } = options;
    const seal = randomBytes(24).toString('hex');
    return await open({
      sslmode: mode,
      sslrootcert: file('ca', mode !== 'require' && pemOf(ca || defaultAuthorities())),
      sslcrl: file('crl', crl && pemOf(crl)),
      sslcert: file('cert', key && cert && pemOf(cert)),
      sslkey: file('key', key && cert && sealKey(options, seal)),
      sslpassword: seal,
      ssl_min_protocol_version: minVersion ?? tls.DEFAULT_MIN_VERSION,
      ssl_max_protocol_version: maxVersion ?? tls.DEFAULT_MAX_VERSION,
      ...(alias ? { host: alias, hostaddr: host } : undefined),
      ...(direct ? { sslnegotiation: 'direct' } : undefined),
    });
  } finally {
    if (directory) rmSync(directory, { recursive: true, force: true });
  }
}
