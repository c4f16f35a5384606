// Queries a throwaway server over verified TLS with the binary in prebuilds/, through both APIs.
//   node .github/try-prebuild.mjs LIBPQ_MAJOR
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeCertificate } from '../scripts/lib/certificates.mjs';
import { Cluster, serverUser } from '../scripts/lib/cluster.mjs';
import { run } from '../scripts/lib/process.mjs';

const QUERY = `select ssl, $1::text as text, 0.1::float4 as float, repeat('x', 200000) as long
  from pg_stat_ssl where pid = pg_backend_pid()`;
const ROW = { ssl: true, text: 'žluťoučký 🐘', float: 0.1, long: 'x'.repeat(200_000) };

// A runner may have variables for a server of its own.
for (const name of Object.keys(process.env)) if (/^PG[A-Z]/.test(name)) delete process.env[name];
process.env.PREBUILDS_ONLY = '1';
const { connect } = await import('pqlane');
const { connectSync } = await import('pqlane/sync');

const cluster = new Cluster(process.env.PG_BINDIR);
cluster.tool('initdb', [
  '-D',
  cluster.data,
  '-U',
  'postgres',
  '-A',
  'trust',
  '-E',
  'UTF8',
  '--no-locale',
]);
await cluster.configure({ ssl: 'on', unix_socket_directories: '' });
// It signs itself, since OpenSSL 1.1 cannot issue a certificate in one command.
const { cert, key } = makeCertificate(cluster.directory, 'server', { hosts: 'DNS:localhost' });
cluster.write('server.crt', readFileSync(cert));
cluster.write('server.key', readFileSync(key));

/** On Windows, only pg_ctl can start a server from an administrator's account. */
function control(...args) {
  const options = {
    ...serverUser(),
    cwd: cluster.directory,
    stdio: ['ignore', 'inherit', 'inherit'],
  };
  run(join(cluster.bin, 'pg_ctl'), ['-D', cluster.data, '--wait', ...args], options);
}

control('start');
try {
  const options = { host: 'localhost', libpq: { sslmode: 'verify-full', sslrootcert: cert } };
  const db = await connect(cluster.url, options);
  assert.equal(Math.floor(db.info.libpqVersion / 10_000), Number(process.argv[2]));
  // Later runs are prepared, and come in binary.
  for (let round = 0; round < 3; round++) assert.deepEqual(await db.one(QUERY, [ROW.text]), ROW);
  const signal = AbortSignal.timeout(200);
  await assert.rejects(db.query('select pg_sleep(60)', [], { signal }));
  assert.ok(signal.aborted);
  assert.equal(await db.value('select 1'), 1);
  await db.close();

  const blocking = connectSync(cluster.url, options);
  assert.deepEqual(blocking.one(QUERY, [ROW.text]), ROW);
  blocking.close();

  const elsewhere = { ...options, host: '127.0.0.1' };
  await assert.rejects(connect(cluster.url, elsewhere), /does not match host name/);
  console.log(`The prebuild for ${process.platform}-${process.arch} works over TLS.`);
} finally {
  control('--mode=immediate', 'stop');
}
