import { dropSlot } from 'pqlane/replication';
import { describe, expect, test } from 'vitest';
import { failure, range, useDatabase } from '../support/database';
import { eventually, published } from './support';

const db = useDatabase();
const snapshot = true;
const ROWS = 20_000;

const serverVersion = async () => (await db.connect()).info.serverVersion;
const summary = (changes: any[]) => changes.map(({ kind, row }) => row?.id ?? kind);

describe('the first copy', () => {
  test('gives the rows as inserts, then the changes with no gap or overlap', async () => {
    const { follow, insert, slots, name } = await published(db);
    await insert(0, 2999);
    let written = 3000;
    let writing = true;
    const writer = (async () => {
      while (writing) await insert(written++);
    })();
    const { batches, ids } = await follow({ snapshot });
    const copy = await batches();
    writing = false;
    await writer;
    await insert(written++);

    expect(copy.length).toBeGreaterThan(1);
    for (const batch of copy)
      expect(batch).toMatchObject({ snapshot, xid: null, commitTime: null });
    const seen = summary(copy.flatMap(({ changes }) => changes));
    while (seen.at(-1) !== written - 1) seen.push(...(await ids()));
    expect(seen).toEqual(range(written));
    await eventually(async () => expect(await slots()).toEqual([name]));
  });

  test('of empty tables is one empty batch', async () => {
    const { next } = await (await published(db)).follow({ snapshot });
    expect(await next()).toMatchObject({ changes: [], snapshot, final: true });
  });

  test('is not taken again once it is confirmed', async () => {
    const { follow, insert } = await published(db);
    await insert(1);
    const first = await follow({ snapshot });
    await first.batches();
    const pending = first.iterator.next();
    await first.feed.close();
    expect(await pending).toEqual({ done: true, value: undefined });
    await insert(2);
    expect(await (await follow({ snapshot })).next()).toMatchObject({
      snapshot: false,
      changes: [{ row: { id: 2 } }],
    });
  });

  test('does not lose what is confirmed by hand along with it', async () => {
    const { follow, insert } = await published(db);
    const first = await follow({ snapshot, confirm: 'manual' });
    await first.next();
    await insert(1);
    await insert(2);
    first.feed.confirm(await first.next());
    await first.feed.close();
    expect(await (await follow({ snapshot })).ids()).toEqual([2]);
  });

  test.each(['next', 'batches'] as const)(
    'that was left after %s() starts again, with a truncate',
    async (step) => {
      const { follow, open, insert, run, slots } = await published(db);
      await insert(1, ROWS);
      const first = await follow({ snapshot });
      await first[step]();
      await first.feed.close();
      await eventually(async () => expect(await slots()).toEqual([expect.stringMatching('unfin')]));
      await run('delete from @ where id > 2');
      await expect(open()).rejects.toThrow('was not finished');
      expect(summary(await (await follow({ snapshot })).changes())).toEqual(['truncate', 1, 2]);
    },
  );

  test('is forgotten by dropSlot, but only once it has been left', async () => {
    const { open, name, slots } = await published(db);
    const feed = await open({ snapshot });
    expect(await failure(dropSlot(db.admin, name))).toMatchObject({ reason: 'busy' });
    await feed.close();
    await dropSlot(db.admin, name);
    await eventually(async () => expect(await slots()).toEqual([]));
  });

  test.each([false, true])('starts again if it is cut (temporary: %s)', async (temporary) => {
    const { follow, insert, run, cut } = await published(db);
    await insert(1, ROWS);
    const { next, changes, ids } = await follow({ snapshot, temporary });
    await next();
    await run('delete from @ where id > 2');
    await cut();
    expect(summary(await changes()).slice(-3)).toEqual(['truncate', 1, 2]);
    await insert(3);
    expect(await ids()).toEqual([3]);
  });

  test('counts as finished only when it is confirmed by hand, though changes follow', async () => {
    const { follow, insert, slots, name } = await published(db);
    const { feed, next, ids } = await follow({ snapshot, confirm: 'manual' });
    const copy = await next();
    await insert(1, 5000);
    const begun = await next();
    expect(await slots()).not.toContain(name);
    feed.confirm(copy);
    expect([...summary(begun.changes), ...(await ids())]).toEqual(range(5001).slice(1));
    await eventually(async () => expect(await slots()).toEqual([name]));
  });

  test.each([
    ['rewritten', 'alter table @_z alter id type int8', [1n]],
    ['stripped of a column', 'alter table @_z drop body', [1]],
    ['dropped', 'drop table @_z', []],
  ])('starts again if a table is %s before it is read', async (_, change, expected) => {
    const { follow, insert, run, name } = await published(db);
    await insert(1, ROWS);
    await run(`create table @_z (like @ including all); insert into @_z values (1);
      alter publication @ add table @_z`);
    const retries: string[] = [];
    const { changes } = await follow({ snapshot, onRetry: ({ message }) => retries.push(message) });
    await run(change);
    const rows = (await changes()).filter(({ table, row }) => table === `${name}_z` && row);
    expect(summary(rows)).toEqual(expected);
    expect(retries[0]).toContain('during the first copy');
  });

  test('outlasts the time limits of its role', async () => {
    const { follow, insert } = await published(db);
    await insert(1, ROWS);
    const settings = { idle_in_transaction_session_timeout: 1000 };
    const { next, ids } = await follow({ snapshot, settings });
    const { changes } = await next();
    await db.admin.query('select pg_sleep(1.3)');
    expect(changes.length + (await ids()).length).toBe(ROWS);
  });

  test('can be aborted while its slot waits for a writer, and leaves nothing', async () => {
    const { open, slots, name } = await published(db);
    await using writer = await db.admin.begin();
    await writer.query(`insert into ${name} values (1)`);
    for (const options of [{ snapshot }, {}]) {
      const controller = new AbortController();
      const outcome = failure(open({ ...options, signal: controller.signal }));
      await eventually(async () => expect(await slots()).toHaveLength(1));
      controller.abort('enough');
      expect(await outcome).toBe('enough');
      await eventually(async () => expect(await slots()).toEqual([]));
    }
  });
});

describe('the first copy has what the stream would have', () => {
  /** Runs `fill` before and after the slot is made, and gives the rows, which must be the same. */
  async function both(define: string, fill: string, more: string[] = []) {
    const { follow, run, name } = await published(db);
    await run(`${define}; ${fill}`);
    const publications = [name, ...more.map((suffix) => name + suffix)];
    const { changes } = await follow({ snapshot, publications });
    const rows = async () =>
      (await changes())
        .filter(({ kind }) => kind === 'insert')
        .map(({ table, row }) => [table.replace(name, '@'), row]);
    const copied = await rows();
    await run(fill);
    expect(await rows()).toStrictEqual(copied);
    return copied;
  }

  test('under row filters and column lists', async ({ skip }) => {
    if ((await serverVersion()) < 150_000) skip();
    const define = `alter publication @ set table @ (id) where (id = 1);
      create publication @_b for table @ (id) where (id > 2 and id <> length('$1 ?'))`;
    const fill = `truncate @; insert into @ values (1, 'a'), (2, 'b'), (3, 'c')`;
    expect(await both(define, fill, ['_b'])).toEqual([
      ['@', { id: 1 }],
      ['@', { id: 3 }],
    ]);
  });

  test('if one of two publications has no filter', async ({ skip }) => {
    if ((await serverVersion()) < 150_000) skip();
    const define = 'create publication @_b for table @ where (id = 1)';
    expect(await both(define, 'truncate @; insert into @ values (2)', ['_b'])).toHaveLength(1);
  });

  test('with generated columns and inheritance', async () => {
    const define = `alter table @ add twice int generated always as (id * 2) stored;
      create table @_child (primary key (id)) inherits (@); alter publication @ add table @_child`;
    const fill = `truncate @; insert into @ values (1, 'a'); insert into @_child values (2, 'b')`;
    expect(await both(define, fill)).toEqual([
      ['@', { id: 1, body: 'a' }],
      ['@_child', { id: 2, body: 'b' }],
    ]);
  });

  test.each([
    [false, '@_leaf'],
    [true, '@_root'],
  ])('with partitions, publish_via_partition_root = %s', async (viaRoot, table) => {
    const define = `create table @_root (id int primary key) partition by range (id);
      create table @_leaf partition of @_root default; alter publication @ add table @_leaf;
      create publication @_b for table @_root with (publish_via_partition_root = ${viaRoot})`;
    const fill = 'truncate @_root; insert into @_root values (1)';
    expect(await both(define, fill, ['_b'])).toEqual([[table, { id: 1 }]]);
  });
});
