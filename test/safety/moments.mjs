// The moments at which a thread or a process may be ended. Each function resolves once the driver
// is in the midst of its work, which then goes on for ever.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createPool } from 'pqlane';

const MANY_ROWS = `select generate_series(1, 1e12::int8) as n, 'some text' as label`;

/** Runs `step` again and again, and resolves after the first time. */
async function repeat(step) {
  await step();
  void (async () => {
    for (;;) await step();
  })();
}

/** Each takes a URL, and the port of a loopback server that accepts and never answers. */
export const moments = {
  async 'waiting to connect'(url, silentPort) {
    void connect(url, { host: '127.0.0.1', port: silentPort });
    await sleep(20);
  },

  connecting: (url) =>
    Promise.all([1, 2, 3].map(() => repeat(async () => (await connect(url)).close()))),

  async 'waiting for a query'(url) {
    const conn = await connect(url, { settings: { client_connection_check_interval: 100 } });
    await conn.ping();
    void conn.query('select pg_sleep(600)');
    await sleep(5);
  },

  querying(url) {
    const pool = createPool(url, { max: 2 });
    const ask = () => pool.all(`select n, 'é' || n from generate_series(1, 200) n`);
    return Promise.all(Array.from({ length: 20 }, () => repeat(ask)));
  },

  async streaming(url) {
    const batches = (await connect(url)).stream(MANY_ROWS).batches();
    await repeat(() => batches.next());
  },

  async cancelling(url) {
    const conn = await connect(url, { settings: { client_connection_check_interval: 100 } });
    await repeat(() => conn.query('select pg_sleep(600)', [], { timeoutMs: 2 }).catch(() => {}));
  },

  async 'copying in'(url) {
    const conn = await connect(url);
    await conn.query('create temporary table sink (line text)');
    const chunk = `${'x'.repeat(99)}\n`.repeat(1000);
    function* source() {
      for (;;) yield chunk;
    }
    await new Promise((onProgress) => {
      void conn.copyFrom('copy sink from stdin where false', source(), { onProgress });
    });
  },

  async 'copying out'(url) {
    const output = (await connect(url)).copyTo(MANY_ROWS);
    await new Promise((resolve) => output.on('data', resolve));
  },

  async 'inside the addon'(url) {
    const conn = await connect(url);
    setImmediate(() => {
      while (conn.info.backendPid > 0);
    });
  },
};
