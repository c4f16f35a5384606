// What a connection trusts and presents, as libpq's keywords. A keyword that names a file may hold
// PEM text instead; pem.ts turns that into a file.
import { UsageError } from '../../errors';
import { is, type Rule, type Rules } from '../../support/options';
import { defaultFileState, systemAuthorities } from './authorities';
import type { Keywords } from './conninfo';
import { isInline, type Pem, pemText } from './pem';

/** TLS in Node's words. Certificates and keys are PEM text. */
export interface TlsOptions {
  /** The authorities to trust, in place of the system's. */
  ca?: Pem | undefined;
  /** The client's certificate. */
  cert?: Pem | undefined;
  /** The client's private key. */
  key?: Pem | undefined;
  /** Opens an encrypted `key`. */
  passphrase?: string | undefined;
  /** Certificates that have been revoked. */
  crl?: Pem | undefined;
  /** False leaves the server's name unchecked, and its certificate too unless `ca` is given. */
  rejectUnauthorized?: boolean | undefined;
}

const pem: Rule = {
  expected: 'PEM text, a Buffer, or an array of those',
  accepts: (value) =>
    [value].flat().every((each) => typeof each === 'string' || ArrayBuffer.isView(each)),
};

/** What those options accept. */
export const TLS_RULES: Rules<TlsOptions> = {
  ca: pem,
  cert: pem,
  key: pem,
  passphrase: is.string,
  crl: pem,
  rejectUnauthorized: is.boolean,
};

/** libpq's modes, from the weakest. */
export const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];
/** pg's mode: `require`, whatever is in ~/.postgresql. */
export const NO_VERIFY = 'no-verify';
/** A path that cannot exist. It keeps libpq from looking for a file of its own choice. */
export const NO_FILE =
  // On Windows, any user may create \dev\null.
  process.platform === 'win32' ? `${process.execPath}\\none` : '/dev/null/none';

/** Whether this sslmode never does without TLS. */
export function encrypts(sslmode: string): boolean {
  return sslmode === NO_VERIFY || SSL_MODES.indexOf(sslmode) >= SSL_MODES.indexOf('require');
}

const KEYWORD_OF = { ca: 'sslrootcert', crl: 'sslcrl', cert: 'sslcert', key: 'sslkey' } as const;

/** The keywords for the certificates and keys that are given. Throws UsageError unless they are PEM. */
export function certificateKeywords(options: TlsOptions): Record<string, string> {
  const keywords: Record<string, string> = {};
  for (const [name, keyword] of Object.entries(KEYWORD_OF)) {
    const value = options[name as keyof typeof KEYWORD_OF];
    if (value) keywords[keyword] = pemText(value, `the ssl option "${name}"`);
  }
  if (options.passphrase) keywords.sslpassword = options.passphrase;
  return keywords;
}

/** The keywords for the `ssl` option. It never asks for less than the `sslmode` that was given. */
export function sslKeywords(ssl: boolean | TlsOptions, sslmode = ''): Keywords {
  if (ssl === false) return { sslmode: encrypts(sslmode) ? sslmode : 'disable' };
  const options = ssl === true ? {} : ssl;
  const lax = options.rejectUnauthorized === false;
  // verify-ca is how one says that a certificate does not carry the host's name.
  const stays = sslmode === 'verify-ca' || (lax && encrypts(sslmode));
  const asked = lax ? NO_VERIFY : 'verify-full';
  return { ...certificateKeywords(options), sslmode: stays ? sslmode : asked };
}

function checkReadable(path: string): void {
  const { closeSync, openSync } = require('node:fs') as typeof import('node:fs');
  try {
    closeSync(openSync(path, 'r'));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(`the root certificate file "${path}" cannot be read: ${code}`);
  }
}

/** The mode and the authorities. libpq passes over an authority that it cannot find or satisfy. */
function trustKeywords(resolved: Keywords, isGiven: boolean): Keywords {
  const { sslmode, sslrootcert: root } = resolved;
  const mode = sslmode === NO_VERIFY ? 'require' : sslmode;
  const verifies = mode === 'verify-ca' || mode === 'verify-full';
  // Anyone can have a certificate from a public authority, so the name must be checked as well.
  if (root === 'system' || (verifies && !root && defaultFileState('root.crt') !== 'present')) {
    return { sslmode: 'verify-full', sslrootcert: systemAuthorities() };
  }
  if (!root || root === NO_FILE)
    return sslmode === NO_VERIFY ? { sslmode: mode, sslrootcert: NO_FILE } : {};
  const inline = isInline(root);
  if (!inline && !isGiven && !encrypts(mode)) return {};
  if (!inline) checkReadable(root);
  // With an authority, `require` verifies, while `prefer` would fall back to plain text.
  return { sslmode: encrypts(mode) ? mode : 'require' };
}

/**
 * What to change in the resolved keywords so that libpq does what they ask. `given` are those that
 * came from the program rather than the environment. Throws if an authority cannot be read.
 */
export function tlsKeywords(resolved: Keywords, given: Keywords): Keywords {
  const { sslmode, sslcert, sslrootcert } = resolved;
  if (sslmode === 'disable' && sslrootcert === 'system') {
    throw new UsageError('sslrootcert=system asks for TLS, but sslmode is "disable"');
  }
  // libpq reports a mode that it does not know.
  if (sslmode === 'disable' || ![...SSL_MODES, NO_VERIFY].includes(sslmode)) return {};
  // libpq gives up on TLS if it cannot tell whether it has a certificate to present.
  const hidden = !sslcert && defaultFileState('postgresql.crt') === 'hidden';
  return {
    ...trustKeywords(resolved, Boolean(given.sslrootcert)),
    ...(hidden && { sslcert: NO_FILE }),
  };
}
