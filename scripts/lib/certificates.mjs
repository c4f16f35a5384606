// Throwaway TLS certificates, made with the openssl command.
import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from './process.mjs';

/** Writes `name`.crt and `name`.key into a directory, signed by `issuer` or else by itself. */
export function makeCertificate(directory, name, { subject = name, issuer, hosts } = {}) {
  const [cert, key] = [`${name}.crt`, `${name}.key`].map((file) => join(directory, file));
  const args = ['req', '-x509', '-nodes', '-days', '2', '-subj', `/CN=${subject}`];
  args.push(
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:prime256v1',
    '-out',
    cert,
    '-keyout',
    key,
  );
  if (issuer)
    args.push('-CA', issuer.cert, '-CAkey', issuer.key, '-addext', 'basicConstraints=CA:false');
  if (hosts) args.push('-addext', `subjectAltName=${hosts}`);
  run('openssl', args, { stdio: 'pipe' });
  chmodSync(key, 0o600);
  return { cert, key };
}

/** The settings of a cluster that `serveTls` prepares. */
export const TLS_SETTINGS = { ssl: 'on', ssl_ca_file: 'ca.crt' };

/** Gives a cluster a certificate for localhost and 127.0.0.1, and returns it with its authority. */
export function serveTls(cluster) {
  const authority = makeCertificate(cluster.directory, 'ca');
  // libpq 14 compares an address with DNS entries only.
  const hosts = 'DNS:localhost,DNS:127.0.0.1,IP:127.0.0.1';
  const server = makeCertificate(cluster.directory, 'server', { issuer: authority, hosts });
  cluster.write('ca.crt', readFileSync(authority.cert));
  cluster.write('server.crt', readFileSync(server.cert));
  cluster.write('server.key', readFileSync(server.key));
  return { authority, server };
}
