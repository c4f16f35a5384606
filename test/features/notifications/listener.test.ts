import { ConnectionError, UsageError } from 'pqlane';
import { expect, onTestFinished, test, vi } from 'vitest';
import { jsonFromNode } from '../../support/child';
import { failure, useDatabase } from '../../support/database';

const database = useDatabase();
const { admin } = database;

const listening = () =>
  admin.column(`select pid from pg_stat_activity
    where datname = current_database() and query ~ '^(un)?listen'`);

function inbox() {
  const payloads: string[] = [];
  return {
    handler: (payload: string) => payloads.push(payload),
    holds: (...expected: string[]) =>
      expect.poll(() => payloads, { timeout: 10_000 }).toEqual(expected),
  };
}

test.each(['pool', 'connect'])(
  'on a %s, many handlers share one session until the last closes',
  async (kind) => {
    const db = await database[kind]();
    const [first, second, other] = [inbox(), inbox(), inbox()];
    const subscriptions = await Promise.all([
      db.listen('a', first.handler),
      db.listen('a', second.handler),
      db.listen('b', other.handler),
    ]);
    await expect.poll(listening).toHaveLength(1);
    await db.notify('a', 'één');
    await first.holds('één');
    await subscriptions[0].close();
    await db.notify('a');
    await db.notify('b', 'other');
    await Promise.all([first.holds('één'), second.holds('één', ''), other.holds('other')]);
    for (const subscription of subscriptions) await subscription.close();
    await expect.poll(listening).toEqual([]);
  },
);

test('any channel name works, and one that the server would cut short is refused', async () => {
  const db = database.pool();
  for (const channel of [
    'Mixed Case',
    'a"; drop table x; --',
    'a.b',
    '__proto__',
    '雪'.repeat(21),
  ]) {
    const handler = vi.fn();
    await using _ = await db.listen(channel, handler);
    await db.notify(channel, "it's \\ text");
    const source = { channel, processId: await db.value('select pg_backend_pid()') };
    await expect.poll(() => handler.mock.calls).toEqual([["it's \\ text", source]]);
  }
  for (const channel of ['', 'x'.repeat(64), 'a\0b']) {
    expect(await failure(db.listen(channel, () => {}))).toBeInstanceOf(UsageError);
  }
});

test('a notification is delivered at its commit, even while the listener is in a transaction', async () => {
  const conn = await database.connect();
  const { handler, holds } = inbox();
  await conn.listen('events', handler);
  await using _ = await conn.begin();
  await failure(admin.transaction((tx) => tx.notify('events', 'undone').then(() => tx.rollback())));
  await admin.transaction((tx) => tx.notify('events', 'committed'));
  await holds('committed');
});

test('a handler that throws or rejects becomes a warning, and harms no other', async () => {
  const db = database.pool();
  const { handler, holds } = inbox();
  await db.listen('events', () => {
    throw new Error('thrown');
  });
  await db.listen('events', () => Promise.reject(new Error('rejected')));
  await db.listen('events', handler);
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await db.notify('events', 'one');
  await db.notify('events', 'two');
  await holds('one', 'two');
  const reasons = warn.mock.calls.map(([message]) => String(message).split(': ')[1]);
  expect(reasons.toSorted()).toEqual(['rejected', 'rejected', 'thrown', 'thrown']);
});

test.each([
  ['its backend is killed', async () => database.kill((await listening())[0])],
  [
    'its socket goes silent',
    (proxy) => [...proxy.links].map((link) => Object.assign(link, { stalled: true })),
  ],
])('it listens again when %s', async (_, fault) => {
  await expect.poll(listening).toEqual([]);
  const proxy = await database.proxy();
  const db = database.pool(proxy.options);
  const { handler, holds } = inbox();
  const onReconnect = vi.fn();
  await db.listen('a', handler, { onReconnect, heartbeatMs: 400 });
  await db.listen('b', handler);
  await fault(proxy);
  await expect.poll(() => onReconnect.mock.calls.length, { timeout: 10_000 }).toBeGreaterThan(0);
  await admin.transaction((tx) => Promise.all([tx.notify('a', '1'), tx.notify('b', '2')]));
  await holds('1', '2');
});

test('listening fails if the server cannot be reached, or the client is closed', async () => {
  const db = database.pool({ database: 'no_such_database' });
  expect(await failure(db.listen('a', () => {}))).toMatchObject({ code: '3D000' });
  await db.close();
  expect(await failure(db.listen('a', () => {}))).toBeInstanceOf(ConnectionError);
});

test('a subscription keeps the process alive, and only until it is closed', async () => {
  const script = `import { createPool } from 'pqlane';
    const db = createPool(url);
    const subscription = await db.listen('wake', (payload) => {
      console.log(JSON.stringify(payload));
      subscription.close();
    }, { heartbeatMs: 0 });
    setTimeout(() => db.notify('wake', 'late'), 200).unref();`;
  expect(await jsonFromNode(script, { url: database.url })).toBe('late');
});
