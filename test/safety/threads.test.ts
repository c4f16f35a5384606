import { expect, test } from 'vitest';
import { jsonFromNode, runNode } from '../support/child';
import { useDatabase } from '../support/database';
import { serve } from '../support/proxy';
import { moments } from './moments.mjs';

const db = useDatabase();
const names = Object.keys(moments);
/** Only Linux lists a process's descriptors and threads. */
const counts = process.platform === 'linux';
const silentServer = () => serve((socket) => socket.resume());

test('the main thread and four workers query at once, each through its own state', async () => {
  const work = `async (url, marker) => {
    const pool = (await import('pqlane')).createPool(url, { max: 2 });
    const ask = (n) => pool.value('select $1::text || $2::int', [marker, n]);
    const answers = await Promise.all(Array.from({ length: 500 }, (_, n) => ask(n)));
    await pool.close();
    return answers.filter((answer, n) => answer === marker + n).length;
  }`;
  const script = `
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    const body = \`const { parentPort, workerData } = require('node:worker_threads');
      (${work})(...workerData).then((count) => parentPort.postMessage(count));\`;
    const start = (marker) => new Worker(body, { eval: true, execArgv: [], workerData: [url, marker] });
    const counts = ['a', 'b', 'c', 'd'].map(async (marker) => (await once(start(marker), 'message'))[0]);
    console.log(JSON.stringify(await Promise.all([(${work})(url, 'main'), ...counts])));`;
  expect(await jsonFromNode(script, db)).toEqual([500, 500, 500, 500, 500]);
});

test.each(names)(
  'a worker that ends while %s leaves nothing behind, and the main thread carries on',
  async (moment) => {
    const script = `
      import { connect } from 'pqlane';
      import { excessOver, usage } from './test/safety/usage.mjs';
      import { endWorker } from './test/safety/workers.mjs';
      const conn = await connect(url);
      const baseline = ${counts} && usage();
      const options = ${JSON.stringify({ moment, url: db.url, silentPort: await silentServer() })};
      const endings = options.moment === 'inside the addon' ? [] : ['exit', 'throw'];
      await Promise.all(['terminate', ...endings].map((ending) => endWorker({ ...options, ending })));
      console.log(JSON.stringify([baseline && await excessOver(baseline), await conn.value('select 1')]));`;
    expect(await jsonFromNode(script, db)).toEqual([counts && { descriptors: 0, threads: 0 }, 1]);
    const others = `select count(*)::int from pg_stat_activity
      where datname = current_database() and backend_type = 'client backend' and pid <> pg_backend_pid()`;
    await expect.poll(() => db.admin.value(others), { timeout: 10_000 }).toBe(0);
  },
);

test('a worker that alone loaded the addon can end while its thread is still connecting', async () => {
  const script = `
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    const options = { moment: 'waiting to connect', url, silentPort: ${await silentServer()} };
    const workerData = { ...options, ending: 'exit', delayMs: 0 };
    const start = () => new Worker('./test/safety/workers.mjs', { workerData, execArgv: [] });
    console.log(JSON.stringify([await once(start(), 'exit'), await once(start(), 'exit')]));`;
  expect(await jsonFromNode(script, db)).toEqual([[7], [7]]);
});

test.each([
  ['the main thread', 'await moments[moment](url, silentPort)'],
  [
    'workers',
    `const workerData = { moment, url, silentPort, ending: 'terminate' };
     await once(new Worker('./test/safety/workers.mjs', { workerData, execArgv: [] }), 'message')`,
  ],
])('process.exit keeps its status with %s at every such moment', async (where, reach) => {
  const chosen = names.filter((name) => where === 'workers' || name !== 'inside the addon');
  const script = `
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    import { moments } from './test/safety/moments.mjs';
    const silentPort = ${await silentServer()};
    await Promise.all(${JSON.stringify(chosen)}.map(async (moment) => { ${reach}; }));
    process.exit(7);`;
  expect(await runNode(script, db)).toMatchObject({ exit: 7, stderr: '' });
});
