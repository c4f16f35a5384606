// Where trust comes from when the program names no authority.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { addon } from '../../addon';

/** The bundles of Debian, Fedora, SUSE, and Alpine, macOS and the BSDs. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

function libpqDirectory(): string {
  if (process.platform === 'win32') return join(process.env.APPDATA ?? '', 'postgresql');
  const { homedir, userInfo } = require('node:os') as typeof import('node:os');
  // libpq 14 takes no notice of HOME.
  const home = addon.libpqVersion >= 150_000 && homedir();
  return join(home || userInfo().homedir, '.postgresql');
}

/** Whether libpq would find this file of ~/.postgresql. It is `hidden` if there is no telling. */
export function defaultFileState(name: string): 'present' | 'absent' | 'hidden' {
  try {
    return statSync(join(libpqDirectory(), name), { throwIfNoEntry: false }) ? 'present' : 'absent';
  } catch {
    return 'hidden';
  }
}

/** OpenSSL and Node, too, do without a file of authorities that they cannot read. */
function orNone(read: () => string[]): string[] {
  try {
    return read();
  } catch {
    return [];
  }
}

const certificatesIn = (path: string | undefined): string[] =>
  path ? orNone(() => [readFileSync(path, 'utf8')]) : [];

/** The files of a directory that OpenSSL would look up by hash. */
const hashedFiles = (directory: string): string[] =>
  orNone(() => readdirSync(directory))
    .filter((name) => /^[\da-f]{8}\.\d+$/.test(name))
    .map((name) => join(directory, name));

/** The authorities that Node trusts when it is given none, as PEM. */
export function nodeAuthorities(): readonly string[] {
  const tls = require('node:tls') as typeof import('node:tls') & { getCACertificates?(): string[] };
  return (
    tls.getCACertificates?.() ?? [
      ...tls.rootCertificates,
      ...certificatesIn(process.env.NODE_EXTRA_CA_CERTS),
    ]
  );
}

/**
 * The system's authorities and those of NODE_EXTRA_CA_CERTS, as a path or as PEM text. libpq's own
 * `system` needs version 16, and looks where its OpenSSL was built, which may be another machine.
 */
export function systemAuthorities(): string {
  const { SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS } = process.env;
  const bundle = SSL_CERT_FILE || BUNDLES.find((path) => existsSync(path));
  const more = [
    NODE_EXTRA_CA_CERTS,
    ...(SSL_CERT_DIR?.split(delimiter).flatMap(hashedFiles) ?? []),
  ];
  const added = more.flatMap(certificatesIn);
  if (bundle && added.length === 0) return bundle;
  // Windows and the slimmest containers have no bundle.
  return [...(bundle ? certificatesIn(bundle) : nodeAuthorities()), ...added].join('\n');
}
