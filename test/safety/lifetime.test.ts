import { describe, expect, test } from 'vitest';
import { freePort } from '../../scripts/lib/cluster.mjs';
import { jsonFromNode, runNode } from '../support/child';
import { useDatabase } from '../support/database';
import { serve } from '../support/proxy';

const db = useDatabase();
const PRELUDE = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { connect, createPool } from 'pqlane';
  import { excessOver, usage } from './test/safety/usage.mjs';
  const print = (value) => console.log(JSON.stringify(value));`;
const run = (body: string) => jsonFromNode(PRELUDE + body, { url: db.url, flags: ['--expose-gc'] });

describe('garbage collection', () => {
  test('spares work in flight that nothing else refers to', async () => {
    const script = `
      const collecting = setInterval(gc, 5);
      const start = (use) => connect(url).then(use);
      print(await Promise.all([
        start((conn) => conn.value('select 1 from pg_sleep(0.1)')),
        start((conn) => conn.copyTo('select 2 from pg_sleep(0.1)').toArray()).then(Number),
        start((conn) => conn.query('select pg_sleep(60)', [], { timeoutMs: 50 })).catch((e) => e.name),
        createPool(url).value('select length($1::bytea) from pg_sleep(0.1)', [Buffer.alloc(4e6)]),
      ]));
      clearInterval(collecting);`;
    expect(await run(script)).toEqual([1, 2, 'TimeoutError', 4e6]);
  });

  test('frees connections that were closed or lost', async () => {
    const script = `
      let freed = 0;
      const registry = new FinalizationRegistry(() => freed++);
      async function use(end) {
        // The addon holds the session, and the session this hook.
        const onNotice = () => {};
        registry.register(onNotice, undefined);
        await end(await connect(url, { onNotice }));
      }
      for (let i = 0; i < 3; i++) {
        await use((conn) => conn.close());
        await use((conn) => conn.query('select pg_terminate_backend(pg_backend_pid())').catch(() => {}));
      }
      for (let tries = 0; freed < 6 && tries < 100; tries++) await sleep(20).then(() => gc());
      print(freed);`;
    expect(await run(script)).toBe(6);
  });
});

// Only Linux lists a process's descriptors and threads.
describe.runIf(process.platform === 'linux')('descriptors and threads', () => {
  test('come back after connections that close, are refused, are lost or are given up', async () => {
    const silent = await serve((socket) => socket.resume());
    const script = `
      const at = (port, options) => connect(url, { host: '127.0.0.1', port, ...options });
      const ways = [
        () => connect(url).then((conn) => conn.close()).then(() => 'closed'),
        () => at(${await freePort()}),
        () => connect(url, { database: 'no such database' }),
        () => at(${silent}, { signal: AbortSignal.timeout(10) }),
        () => connect(url).then((conn) => conn.query('select pg_terminate_backend(pg_backend_pid())')),
      ];
      const round = () => Promise.all(ways.map((way) => way().catch((e) => e.name === 'TimeoutError' ? e.name : e.code)));
      const outcomes = await round();
      const baseline = usage();
      for (let i = 0; i < 20; i++) await round();
      print([outcomes, await excessOver(baseline)]);`;
    expect(await run(script)).toEqual([
      ['closed', 'ECONNREFUSED', '3D000', 'TimeoutError', '57P01'],
      { descriptors: 0, threads: 0 },
    ]);
  });

  test('running out of descriptors is an error that passes', async () => {
    const script = `
      import { execFileSync } from 'node:child_process';
      import { closeSync, openSync } from 'node:fs';
      await (await connect(url)).close();
      execFileSync('prlimit', ['--pid', String(process.pid), '--nofile=64']);
      const baseline = usage();
      const held = [];
      try { for (;;) held.push(openSync('/dev/null')); } catch {}
      const outcomes = new Set();
      while (!outcomes.has(1) && held.length > 0) {
        const ask = async (conn) => conn.value('select 1').finally(() => conn.close());
        outcomes.add(await connect(url).then(ask).catch((error) => error.name));
        closeSync(held.pop());
      }
      held.forEach((fd) => closeSync(fd));
      print([[...outcomes], await excessOver(baseline)]);`;
    expect(await run(script)).toEqual([['ConnectionError', 1], { descriptors: 0, threads: 0 }]);
  });
});

describe('a process', () => {
  test.each(['await connect(url)', 'createPool(url, { min: 2 })'])(
    'waits for each query of %s, and then exits without a close',
    async (client) => {
      const script = `
        const db = ${client};
        const slow = (n) => db.value('select $1::int from pg_sleep(0.05)', [n]);
        slow(1).then((a) => setTimeout(() => slow(2).then((b) => print([a, b])), 50));`;
      expect(await run(script)).toEqual([1, 2]);
    },
  );

  test('waits for a subscription, and exits once that is closed', async () => {
    const script = `
      const conn = await connect(url);
      const subscription = await conn.listen('wake', (payload) => {
        print(payload);
        void subscription.close();
      });
      const other = await connect(url);
      setTimeout(() => other.notify('wake', 'heard'), 200).unref();`;
    expect(await run(script)).toBe('heard');
  });

  test.each([`new Error('boom')`, `'boom'`])(
    'hears of %s thrown in the tick after a result',
    async (thrown) => {
      const script = `${PRELUDE}
        await (await connect(url)).ping();
        process.nextTick(() => { throw ${thrown}; });`;
      expect(await runNode(script, db)).toMatchObject({
        exit: 1,
        stderr: expect.stringContaining('boom'),
      });
    },
  );
});
