// Packs the tarball, installs it outside the checkout, and starts a server that demands TLS.
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { makeCertificate, serveTls, TLS_SETTINGS } from '../../scripts/lib/certificates.mjs';
import { Cluster } from '../../scripts/lib/cluster.mjs';
import { root, run } from '../../scripts/lib/process.mjs';

const ACCESS = `
local   all postgres             trust
host    all postgres    samehost trust
hostssl all by_password samehost scram-sha-256
hostssl all by_cert     samehost cert
host    all by_kerberos samehost gss
`;

const ROLES = `create role by_password login password 'secret'; create role by_cert login;
create role by_kerberos login;`;

function pack(directory) {
  const printed = run('npm', ['pack', '--pack-destination', directory], { stdio: 'pipe' });
  return join(directory, printed.split('\n').at(-1));
}

function startServer(app) {
  return Cluster.create({
    settings: TLS_SETTINGS,
    prepare(cluster) {
      const { authority } = serveTls(cluster);
      cpSync(authority.cert, join(app, 'ca.crt'));
      makeCertificate(app, 'by_cert', { issuer: authority });
      makeCertificate(app, 'stranger', { hosts: 'DNS:localhost' });
      cluster.write('pg_hba.conf', ACCESS);
    },
  });
}

export default async function setup({ provide }) {
  // The tests must reach only the servers that they name, and load only what they installed.
  for (const name of Object.keys(process.env))
    if (/^(PG[A-Z]|PQLANE_|PREBUILDS_ONLY|NODE_PATH)/.test(name)) delete process.env[name];
  const scratch = mkdtempSync(join(tmpdir(), 'pqlane-package-'));
  process.once('exit', () => rmSync(scratch, { recursive: true, force: true }));
  const app = join(scratch, 'app');
  mkdirSync(app);

  const tarball = process.env.PACKAGE_TARBALL || pack(scratch);
  writeFileSync(join(app, 'package.json'), '{}');
  const install = ['install', '--ignore-scripts', '--prefer-offline', '--no-audit', tarball];
  run('npm', install, { cwd: app, stdio: 'pipe' });
  cpSync(join(root, 'test/package/fixtures'), app, { recursive: true });

  const cluster = await startServer(app);
  process.env.DATABASE_URL = cluster.url;
  const owner = await new pg.Client(cluster.url).connect();
  await owner.query(ROLES).finally(() => owner.end());
  provide('installed', { scratch, app, tarball, port: cluster.port });
  return () => cluster.remove();
}
