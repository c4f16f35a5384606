// What each operating system does in a way of its own.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, connectionDefaults } from 'pqlane';
import { connectSync } from 'pqlane/sync';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { makeCertificate, serveTls, TLS_SETTINGS } from '../../scripts/lib/certificates.mjs';
import { Cluster } from '../../scripts/lib/cluster.mjs';
import { closing, failure } from '../support/database';
import { directoryOf } from '../support/files';
import { stubTemporaryDirectory } from '../support/platform';
import { TcpProxy } from '../support/proxy';

const PASSWORD = 'naïve 密码';
let cluster: Cluster;
let authority: { cert: string; key: string };
let client: { cert: string; key: string };

beforeAll(async () => {
  const prepare = (created: Cluster) => {
    ({ authority } = serveTls(created));
    client = makeCertificate(created.directory, 'certified', { issuer: authority });
    const rules = ['hostssl all certified all cert', 'host all app all scram-sha-256'];
    created.write('pg_hba.conf', [...rules, 'host all postgres all trust'].join('\n'));
  };
  cluster = await Cluster.create({ settings: TLS_SETTINGS, prepare });
  await using conn = await connect(cluster.url);
  await conn.script(`create role app login password '${PASSWORD}'; create role certified login`);
});
afterAll(() => cluster.remove());
afterEach(() => void vi.unstubAllEnvs());

/** Whom each of the two APIs logs in as. */
async function users(options) {
  using blocking = connectSync(cluster.url, options);
  await using conn = await connect(cluster.url, options);
  return [blocking.value('select current_user'), await conn.value('select current_user')];
}

test('libpq sees variables that the program sets, changes and removes', async () => {
  const name = () => connectionDefaults().application_name.value;
  const seen = ['first', 'zweiter Größe 名', undefined].map((value) => {
    vi.stubEnv('PGAPPNAME', value);
    return [name(), process.env.PGAPPNAME];
  });
  expect(seen).toEqual([
    ['first', 'first'],
    ['zweiter Größe 名', 'zweiter Größe 名'],
    [undefined, undefined],
  ]);
  vi.stubEnv('PGPASSWORD', PASSWORD);
  expect(await users({ user: 'app' })).toEqual(['app', 'app']);
});

// Windows' code page for Western Europe holds the first name, and not the second.
describe.each(["José's files", 'Дом 家'])('in a directory named %s', (name) => {
  function directory() {
    const path = join(directoryOf(), name);
    mkdirSync(path);
    return path;
  }

  test('certificates and keys are read', async () => {
    const place = directory();
    const files = { sslrootcert: authority.cert, sslcert: client.cert, sslkey: client.key };
    const libpq = { sslmode: 'verify-full' };
    for (const [keyword, source] of Object.entries(files)) {
      libpq[keyword] = join(place, keyword);
      copyFileSync(source, libpq[keyword]);
    }
    expect(await users({ user: 'certified', libpq })).toEqual(['certified', 'certified']);
  });

  test('certificates and keys that are given as text get their temporary files', async () => {
    stubTemporaryDirectory(directory());
    const [ca, cert, key] = [authority.cert, client.cert, client.key].map((at) => readFileSync(at));
    const options = { user: 'certified', ssl: { ca, cert, key } };
    expect(await users(options)).toEqual(['certified', 'certified']);
  });

  test('a password file with CRLF is read, from the environment', async () => {
    const path = join(directory(), 'passwords');
    writeFileSync(path, `# mine\r\n*:*:*:app:${PASSWORD}\r\n`, { mode: 0o600 });
    vi.stubEnv('PGPASSFILE', path);
    expect(await users({ user: 'app' })).toEqual(['app', 'app']);
    expect(process.env.PGPASSFILE).toBe(path);
  });

  test('a trace is written as it happens, and a file that cannot be opened is named', async () => {
    const trace = join(directory(), 'trace');
    const conn = closing(await connect(cluster.url, { trace }));
    await conn.query("select 'traced'");
    expect(readFileSync(trace, 'utf8')).toMatch(/select 'traced'[^\r]*ReadyForQuery\t I\n$/);
    const nowhere = join(directory(), 'absent', 'trace');
    expect((await failure(connect(cluster.url, { trace: nowhere }))).message).toContain(
      `${nowhere}: no such file or directory`,
    );
  });
});

test('a child process does not keep a closed connection open', async () => {
  const proxy = await TcpProxy.start('127.0.0.1', cluster.port);
  const conn = await connect(cluster.url, proxy.options);
  const [socket] = [...proxy.links][0].sockets;
  const child = spawn(process.execPath, ['-e', 'console.log(); setTimeout(() => {}, 120_000)']);
  onTestFinished(() => void child.kill());
  await once(child.stdout, 'data');
  await conn.close();
  await expect.poll(() => socket.readableEnded, { timeout: 10_000 }).toBe(true);
});

test('bytes above 127 and numbers that need rounding arrive unchanged', async () => {
  const conn = closing(await connect(cluster.url));
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  const text = `select $1::bytea as bytes, 'ÿ\u0080€' as text, 'ffeeddcc-bbaa-9988-7766-554433221180'::uuid as id,
    (-128)::int2 as small,
    '{0.1,1.7976931348623157e308,5e-324,9007199254740993}'::float8[] as doubles,
    '{0.1,3.4028235e38,1e-45,16777217}'::float4[] as floats`;
  // The first answer is text, and the last is binary.
  for (let round = 0; round < 4; round++) {
    expect(await conn.one(text, [bytes])).toEqual({
      bytes,
      text: 'ÿ\u0080€',
      id: 'ffeeddcc-bbaa-9988-7766-554433221180',
      small: -128,
      doubles: [0.1, Number.MAX_VALUE, Number.MIN_VALUE, 2 ** 53],
      floats: [0.1, 3.4028235e38, 1e-45, 16_777_216],
    });
  }
});
