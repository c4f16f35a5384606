import { AsyncLocalStorage } from 'node:async_hooks';
import { tracingChannel } from 'node:diagnostics_channel';
import { sql } from 'pqlane';
import { expect, onTestFinished, test } from 'vitest';
import { failure, range, useDatabase } from '../support/database';

const database = useDatabase();
const caller = new AsyncLocalStorage<string>();

/** Records a channel's events, each with the async context that it ran in. */
function record(name: string) {
  const events: any[] = [];
  const note = (event: string) => (context: object) =>
    events.push({ event, caller: caller.getStore(), ...context });
  const handlers = {
    start: note('start'),
    asyncEnd: note('asyncEnd'),
    error: note('error'),
  } as any;
  tracingChannel(name).subscribe(handlers);
  onTestFinished(() => void tracingChannel(name).unsubscribe(handlers));
  return events;
}

test("pipelined queries are each traced in their caller's context, without values", async () => {
  const db = database.pool({ max: 1 });
  const events = record('pqlane:query');
  await Promise.all(
    range(3).map((n) => caller.run(`c${n}`, () => db.value(sql`select ${n}::int`))),
  );
  const common = { method: 'value', text: 'select $1::int' };
  expect(events).toEqual([
    ...range(3).map((n) => ({ event: 'start', caller: `c${n}`, ...common })),
    ...range(3).map((n) => ({ event: 'asyncEnd', caller: `c${n}`, ...common, result: n })),
  ]);
});

test('values are traced when asked for, and so are failures', async () => {
  const db = database.pool({ traceValues: true });
  const events = record('pqlane:query');
  const error = await failure(db.query('select 1 / $1::int', [0]));
  expect(events.map(({ event }) => event)).toEqual(['start', 'error', 'asyncEnd']);
  expect(events[1]).toMatchObject({ values: [0], error });
});

test("every method that runs a user's SQL is traced, and the driver's own statements are not", async () => {
  const name = await database.table('id int');
  const events = record('pqlane:query');
  await database.pool().transaction(async (tx) => {
    await tx.batch(['select 1', 'select 2']);
    await tx.script('select 3');
    await tx.columns('select 4');
    await tx.copyRows(name, ['id'], [[5]]);
    await tx.copyFrom(`copy ${name} from stdin`, '6\n');
    await tx.copyTo('select 7').toArray();
    for await (const _ of tx.stream('select 8')) break;
    await tx.cursor('select 9').read(2);
  });
  await expect
    .poll(() => events.filter(({ event }) => event === 'asyncEnd').map(({ method }) => method))
    .toEqual(['batch', 'script', 'columns', 'copyRows', 'copyFrom', 'copyTo', 'stream', 'cursor']);
  expect(events[0].text).toBe('select 1;\nselect 2');
});

test('connecting is traced, with where it led', async () => {
  const events = record('pqlane:connect');
  const conn = await caller.run('me', () => database.connect());
  const { port, backendPid } = conn.info;
  expect(events).toMatchObject([
    { event: 'start', caller: 'me' },
    { event: 'asyncEnd', caller: 'me', port, backendPid, database: database.name },
  ]);
});

test("a wait for the pool is traced in its caller's context until it is served or given up", async () => {
  const db = database.pool({ max: 1 });
  const held = await db.acquire();
  const events = record('pqlane:pool-wait');
  const served = caller.run('patient', () => db.ping());
  await caller.run('hasty', () => failure(db.acquire({ timeoutMs: 10 })));
  held.release();
  await served;
  expect(events.map((each) => `${each.caller} ${each.event} ${each.waiting}`)).toEqual([
    'patient start 0',
    'hasty start 1',
    'hasty error 1',
    'hasty asyncEnd 1',
    'patient asyncEnd 0',
  ]);
});
