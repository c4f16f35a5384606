// The work of scripts/test/soak.mjs. A phase has `step` called `count` times, and checks each outcome.
import assert from 'node:assert/strict';
import { connect, createPool } from 'pqlane';
import { moments } from './moments.mjs';
import { endWorker } from './workers.mjs';

const ROW = `select $1::int as n, 'é' || $1 as label, $1 / 4.0 as exact, array[$1] as list, now()`;

/** Mostly prepared point queries, with every other path once in a thousand. */
function queries({ url }) {
  // No session is replaced meanwhile, which would hide what a session leaks.
  const options = { min: 4, max: 4, idleTimeoutMs: 0, maxLifetimeMs: 0, onNotice() {} };
  const pool = createPool(url, { ...options, libpq: { sslmode: 'disable' } });
  const rare = [
    () => assert.rejects(pool.query('select 1 / 0'), { code: '22012' }),
    async (n) => assert.equal(await pool.value(`select ${n}`), n),
    async (n) =>
      assert.equal((await pool.all(`${ROW} from generate_series(1, 100)`, [n])).length, 100),
    async (n) =>
      assert.equal((await pool.value('select $1::bytea', [Buffer.alloc(20_000, n)]))[0], n % 256),
    async () =>
      assert.equal((await pool.script(`do 'begin raise notice ''x''; end'; select 1`)).length, 2),
    async (n) => assert.equal(await pool.transaction((tx) => tx.value('select $1::int', [n])), n),
    async (n) => assert.equal(Number(await pool.copyTo(`select ${n}`).toArray()), n),
    async (n) => {
      for await (const row of pool.stream(ROW, [n])) assert.equal(row.n, n);
    },
  ];
  const common = async (n) => assert.equal((await pool.one(ROW, [n])).label, `é${n}`);
  const step = (n) => (rare[n % 1000] ?? common)(n);
  return { count: 5_000_000, concurrency: 256, step, close: () => pool.close() };
}

/** Connections that end in every way, half of them over TLS. */
function connects({ url, silentPort, closedPort }) {
  const use = async (options, work) => {
    const conn = await connect(url, options);
    await work(conn).finally(() => conn.close());
  };
  const plain = (options) =>
    use(options, async (conn) => assert.equal(await conn.value('select 1'), 1));
  const fails = (options, expected) => assert.rejects(connect(url, options), expected);
  const loopback = (options, port) => ({ ...options, host: '127.0.0.1', port });
  const ways = [
    ...Array(6).fill(plain),
    (options) => fails(loopback(options, closedPort), { code: 'ECONNREFUSED' }),
    (options) => fails({ ...options, database: 'no such database' }, { code: '3D000' }),
    (options) =>
      fails(
        { ...loopback(options, silentPort), signal: AbortSignal.timeout(5) },
        { name: 'TimeoutError' },
      ),
    (options) =>
      use(options, (conn) =>
        assert.rejects(conn.query('select pg_terminate_backend(pg_backend_pid())'), {
          code: '57P01',
        }),
      ),
    (options) =>
      use(options, (conn) =>
        assert.rejects(conn.query('select pg_sleep(5)', [], { timeoutMs: 20 }), {
          name: 'TimeoutError',
        }),
      ),
  ];
  const step = (n) => ways[n % ways.length]({ libpq: { sslmode: n % 2 ? 'prefer' : 'disable' } });
  return { count: 10_000, concurrency: 4, step };
}

/** Workers that are terminated at each moment in turn. */
function workers({ url, silentPort }) {
  const names = Object.keys(moments);
  const step = (n) =>
    endWorker({ moment: names[n % names.length], url, silentPort, delayMs: n % 23 });
  return { count: 200, concurrency: 2, step };
}

/** Each takes a server's URL, and loopback ports that are silent and closed. */
export const phases = { queries, connects, workers };
