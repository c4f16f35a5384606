import { pbkdf2 } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import { ConnectionError, connect, createPool, UsageError } from 'pqlane';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { makeCertificate, serveTls, TLS_SETTINGS } from '../../../scripts/lib/certificates.mjs';
import { Cluster, freePort } from '../../../scripts/lib/cluster.mjs';
import { hurried, jsonFromNode } from '../../support/child';
import { closing, failure, range } from '../../support/database';
import { hasUnixSockets } from '../../support/platform';
import { serve } from '../../support/proxy';

const PASSWORD = "p@ss w'rd\\/é";
let cluster: Cluster;
let authority: { cert: string; key: string };
let base: string;

beforeAll(async () => {
  const prepare = (created: Cluster) => {
    ({ authority } = serveTls(created));
    const rules = ['hostssl all certified all cert', 'host all app all scram-sha-256'];
    created.write(
      'pg_hba.conf',
      [...rules, 'host all postgres all trust', 'local all all trust'].join('\n'),
    );
  };
  cluster = await Cluster.create({ settings: TLS_SETTINGS, prepare });
  base = `host=127.0.0.1 port=${cluster.port} dbname=postgres user=postgres sslmode=disable`;
  await using conn = await connect(base);
  await conn.script(
    `create role app login password ${conn.escapeLiteral(PASSWORD)}; create role certified login`,
  );
});
afterAll(() => cluster.remove());

const open = async (conninfo: string, options?) => closing(await connect(conninfo, options));
const user = async (conninfo: string, options?) =>
  (await open(conninfo, options)).value('select current_user');
const file = (name: string, text: string) => {
  writeFileSync(join(cluster.directory, name), text, { mode: 0o600 });
  return join(cluster.directory, name);
};
function stubEnv(variables: Record<string, unknown>) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, String(value));
  onTestFinished(() => void vi.unstubAllEnvs());
}
const silentPort = () => serve((socket) => socket.resume());

describe('sources of settings', () => {
  test('a URL, keywords and options, with SCRAM', async () => {
    const { port } = cluster;
    const url = `postgresql://app:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/postgres?sslmode=disable`;
    expect(await user(url)).toBe('app');
    expect(await user(`${base} password=wrong`, { user: 'app', password: PASSWORD })).toBe('app');
    const options = { host: 'localhost', port, user: 'postgres', database: 'template1' };
    const conn = closing(await connect({ ...options, libpq: { sslmode: 'disable' } }));
    expect(conn.info).toMatchObject({ ...options, tls: false, transactionStatus: 'idle' });
    expect(conn.info.serverVersion).toBe(Number(await conn.value('show server_version_num')));
    expect(conn.info.settings).toMatchObject({
      application_name: 'pqlane',
      client_encoding: 'UTF8',
    });
  });

  test('the environment', async () => {
    stubEnv({ PGHOST: '127.0.0.1', PGPORT: cluster.port, PGUSER: 'app', PGPASSWORD: PASSWORD });
    stubEnv({ PGDATABASE: 'postgres', PGSSLMODE: 'disable', PGOPTIONS: '-c app.one=1' });
    const db = closing(createPool({ settings: { 'app.two': 2 } }));
    const text = "select current_user || current_setting('app.one') || current_setting('app.two')";
    expect(await db.value(text)).toBe('app12');
  });

  test('service and password files, with hosts failing over inside the service', async () => {
    const ports = `${await silentPort()},${cluster.port}`;
    const passfile = file(
      'pgpass',
      `localhost:${cluster.port}:*:app:${PASSWORD.replace('\\', '\\\\')}\n`,
    );
    const service = `[shop]\nhost=127.0.0.1,localhost\nport=${ports}\nuser=app\ndbname=postgres
sslmode=disable\nconnect_timeout=1\npassfile=${passfile}\n`;
    stubEnv({ PGSERVICEFILE: file('service.conf', service) });
    expect(await user('service=shop')).toBe('app');
    expect((await failure(connect('service=absent'))).message).toMatch(
      /service "absent" not found/,
    );
  });

  test.runIf(hasUnixSockets)('a Unix socket', async () => {
    const conn = await open(base, { host: cluster.directory });
    const all = await Promise.all(range(3).map(() => conn.value('select inet_server_addr()')));
    expect(all).toEqual([null, null, null]);
    expect(conn.info.host).toBe(cluster.directory);
  });

  test('settings arrive as they were written', async () => {
    const odd = " a b\\c 'd' -c x=y\n雪";
    const conn = await open(base, {
      settings: { 'app.odd': odd, application_name: 'shop', jit: false },
    });
    const text =
      "select current_setting(name) from unnest('{app.odd,application_name,jit}'::text[]) name";
    expect(await conn.column(text)).toEqual([odd, 'shop', 'off']);
    expect(await failure(connect(base, { settings: { no_such: 1 } }))).toMatchObject({
      code: '42704',
    });
  });

  test('a password function is called for each session', async () => {
    const password = vi.fn(async () => PASSWORD);
    const db = closing(createPool(base, { user: 'app', password }));
    await Promise.all(range(2).map(() => db.acquire()));
    expect(password).toHaveBeenCalledTimes(2);
    const cause = new Error('the vault is down');
    const error = await failure(connect(base, { password: () => Promise.reject(cause) }));
    expect(error).toMatchObject({ name: 'ConnectionError', cause });
  });
});

// Only Linux shows a socket's timers.
test.runIf(process.platform === 'linux')(
  'keep-alive starts within a minute, unless keywords say otherwise',
  async () => {
    /** The seconds until the kernel first probes a new connection. */
    const firstProbe = async (keywords: string) => {
      const conn = await open(`${base} ${keywords}`);
      const port = await conn.value<number>('select inet_client_port()');
      const [local, remote] = [port, cluster.port].map((n) => n.toString(16).padStart(4, '0'));
      const row = new RegExp(`:${local} \\w+:${remote} \\w+ \\S+ 02:(\\w+)`, 'i');
      const ticks = await vi.waitUntil(() => row.exec(readFileSync('/proc/net/tcp', 'utf8'))?.[1]);
      return Number.parseInt(ticks, 16) / 100;
    };
    expect(await firstProbe('')).toBeLessThanOrEqual(30);
    expect(await firstProbe('keepalives_idle=600')).toBeGreaterThan(500);
  },
);

describe('TLS', () => {
  const verified = () => ({ sslmode: 'verify-full', sslrootcert: authority.cert });

  test('verify-full with channel binding, and a cancel', async () => {
    const libpq = { ...verified(), channel_binding: 'require' };
    const conn = await open(base, { host: 'localhost', user: 'app', password: PASSWORD, libpq });
    expect(conn.info.tls).toMatchObject({ protocol: expect.stringMatching(/^TLSv1\.[23]$/) });
    expect((await failure(conn.query('select pg_sleep(30)', [], { timeoutMs: 50 }))).name).toBe(
      'TimeoutError',
    );
    expect(await conn.value('select length($1::text)', ['x'.repeat(3e6)])).toBe(3e6);
  });

  test('a long pipeline, a stream and a COPY arrive whole', async () => {
    const conn = await open(`${base} sslmode=require`);
    expect(conn.info.tls).toBeTruthy();
    const sizes = range(500).map((n) => (n % 50 === 0 ? n * 400 : n));
    const texts = sizes.map((size) => conn.value<string>("select repeat('x', $1)", [size]));
    expect((await Promise.all(texts)).map(({ length }) => length)).toEqual(sizes);

    const rows = "select repeat('x', 99) from generate_series(1, 50000)";
    let [count, bytes] = [0, 0];
    for await (const batch of conn.stream(rows).batches()) count += batch.length;
    for await (const chunk of conn.copyTo(rows)) bytes += chunk.length;
    expect([count, bytes]).toEqual([50_000, 5_000_000]);
  });

  test('a client certificate', async () => {
    const { cert, key } = makeCertificate(cluster.directory, 'certified', { issuer: authority });
    const libpq = { ...verified(), sslcert: cert, sslkey: key };
    expect(await user(base, { user: 'certified', libpq })).toBe('certified');
  });

  test('a certificate from another authority is refused', async () => {
    const libpq = { ...verified(), sslrootcert: makeCertificate(cluster.directory, 'other').cert };
    expect((await failure(connect(base, { libpq }))).message).toMatch(/certificate verify failed/);
  });
});

describe('failures', () => {
  test('a wrong password has its code, is final, and is not shown', async () => {
    const options = { host: '127.0.0.1,127.0.0.1', user: 'app', password: 'hunter2' };
    const error = await failure(connect(base, options));
    expect(error).toBeInstanceOf(ConnectionError);
    expect(error).toMatchObject({
      outcome: 'not-sent',
      code: '28P01',
      attempts: [{ code: '28P01' }],
    });
    expect(error.message).toMatch(
      /port \d+: FATAL: password authentication failed for user "app"$/,
    );
    expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
  });

  test('the error lists every attempt', async () => {
    const ports = [
      await freePort(),
      await silentPort(),
      await serve((socket) => socket.destroy()),
      1,
    ];
    const host = `127.0.0.1,127.0.0.1,127.0.0.1,${cluster.directory}`;
    const error = await failure(connect(`${base} connect_timeout=1`, { host, port: ports.join() }));
    const codes = ['ECONNREFUSED', 'ETIMEDOUT', 'ECONNRESET', hasUnixSockets && 'ENOENT'];
    expect(error.attempts).toMatchObject(
      codes.map((code, index) => ({ ...(code && { code }), port: ports[index] })),
    );
    for (const port of ports) expect(error.message).toContain(`port ${port}:`);
  });

  test('a refusing host and a silent one lead to the next', async () => {
    const port = [await freePort(), await silentPort(), cluster.port].join();
    const conn = await open(`${base} connect_timeout=1`, {
      host: '127.0.0.1,127.0.0.1,127.0.0.1',
      port,
    });
    expect(conn.info.port).toBe(cluster.port);
  });

  test('there is a deadline when none is given', async () => {
    const port = await silentPort();
    const source = `${hurried('setTimeout', 5)}
      const { code, message } = await connect(url, { port: ${port} }).catch((error) => error);
      console.log(JSON.stringify({ code, message }));`;
    const error = await jsonFromNode(source, { url: base });
    expect(error).toMatchObject({
      code: 'ETIMEDOUT',
      message: expect.stringContaining('10000 ms'),
    });
  });

  test("waiting connects hold neither the event loop nor libuv's threads, and can be aborted", async () => {
    let open = 0;
    const port = await serve((socket) => {
      open++;
      socket.resume().on('end', () => open--);
    });
    const controller = new AbortController();
    const attempts = range(8).map(() =>
      failure(connect(base, { port, signal: controller.signal })),
    );
    await expect.poll(() => open).toBe(8);
    expect(await promisify(pbkdf2)('a', 'b', 1, 8, 'sha256')).toHaveLength(8);
    controller.abort('enough');
    expect(await Promise.all(attempts)).toEqual(range(8).map(() => 'enough'));
    await expect.poll(() => open).toBe(0);
  });

  test.each([
    ['postgres://app:hunter2@[::1/db', /IPv6/],
    ['postgres://app:hunter2%zz@127.0.0.1/db', /percent-encoded/],
    ['postgres://app:x@hunter2@127.0.0.1/db', /percent-encode/],
    ['postgres://app:hunter2/x@127.0.0.1/db', /percent-encode/],
    ['postgres://app:hunter2@127.0.0.1/db?sslmood=x', /"sslmood"/],
    ['mysql://app:hunter2@127.0.0.1/db', /expected a postgres:\/\/ URL/],
    ['mysql://app:hunter2@127.0.0.1/db?a=b', /malformed/],
    ["host=127.0.0.1 password='hunter2", /unterminated/],
    ['host=127.0.0.1 password=hunter2\0', /NUL/],
  ])('the malformed string %j is explained without its password', async (conninfo, message) => {
    const error = await failure(connect(conninfo));
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toMatch(message);
    expect(inspect(error)).not.toContain('hunter2');
  });
});

describe('reset and close', () => {
  test('reset gives a new session, also after a loss, and keeps the order of calls', async () => {
    const conn = await open(base, { onConnect: (fresh) => fresh.query("set app.state = 'fresh'") });
    const state = () => conn.value('show app.state');
    await conn.query("set app.state = 'used'");
    expect(await Promise.all([state(), conn.reset(), state()])).toEqual([
      'used',
      undefined,
      'fresh',
    ]);
    await failure(conn.query('select pg_terminate_backend(pg_backend_pid())'));
    expect(() => conn.info).toThrow(ConnectionError);
    await conn.reset();
    expect(await state()).toBe('fresh');
  });

  test('close lets issued queries finish, and is final', async () => {
    const conn = await open(base);
    const [value] = await Promise.all([conn.value('select 1, pg_sleep(0.05)'), conn.close()]);
    expect(value).toBe(1);
    for (const call of [conn.query('select 1'), conn.reset(), conn.begin()].map(failure)) {
      expect(await call).toMatchObject({ name: 'ConnectionError', outcome: 'not-sent' });
    }
  });
});
