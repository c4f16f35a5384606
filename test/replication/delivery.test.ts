import { setTimeout as sleep } from 'node:timers/promises';
import { dropSlot, slotLag } from 'pqlane/replication';
import { describe, expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { failure, range, useDatabase } from '../support/database';
import { eventually, position, published } from './support';

const db = useDatabase();

const impatient = { settings: { wal_sender_timeout: 1000 } };
/** Far more than the sockets and the feed hold. */
const FLOOD = `insert into @ select n, repeat('x', 1500) from generate_series(0, 19999) n`;

const walEnd = async () => position(await db.admin.value('select pg_current_wal_lsn()::text'));

describe('confirming', () => {
  test("happens when the next batch is asked for, at the commit's end", async () => {
    const { follow, insert, confirmed } = await published(db);
    const { next } = await follow(impatient);
    await insert(1);
    await insert(2);
    const first = await next();
    await sleep(600);
    expect(await confirmed()).toBeLessThan(position(first.lsn));
    await next();
    await eventually(async () => expect(await confirmed()).toBe(position(first.lsn)));
  });

  test.each(['break', 'throw', 'close'])('a %s loses nothing, and repeats no more', async (how) => {
    const { open, follow, insert } = await published(db);
    const feed = await open();
    for (const id of [1, 2, 3]) await insert(id);
    const loop = async () => {
      for await (const { changes } of feed) {
        if (changes[0].row?.id !== 2) continue;
        if (how === 'break') break;
        if (how === 'throw') throw new Error('mine');
        await feed.close();
      }
    };
    await loop().catch((error) => expect(error.message).toBe('mine'));
    const { ids } = await follow();
    expect([await ids(), await ids()]).toEqual([[2], [3]]);
  });

  test('a transaction that was left half read comes again in full, and alone', async () => {
    const { follow, run, insert } = await published(db);
    const first = await follow();
    await insert(-1);
    await run(FLOOD);
    for (const _ of range(3)) await first.next();
    await first.feed.close();
    expect(await (await follow()).ids()).toEqual(range(20_000));
  });

  test('by hand covers all that came before, and nothing else', async () => {
    const { follow, insert } = await published(db);
    const first = await follow({ confirm: 'manual' });
    for (const id of [1, 2, 3, 4]) await insert(id);
    const batches = [await first.next(), await first.next(), await first.next()];
    first.feed.confirm(batches[1]);
    first.feed.confirm(batches[0].lsn);
    expect(() => first.feed.confirm('FF/0')).toThrow('has not given');
    expect(() => first.feed.confirm({} as any)).toThrow('takes a batch');
    await first.feed.close();
    expect(await (await follow()).ids()).toEqual([3]);
  });

  test('calls of next() that overlap confirm only what was given before them', async () => {
    const { follow, insert } = await published(db);
    const { next, feed } = await follow();
    const both = Promise.all([next(), next()]);
    for (const id of [1, 2]) await insert(id);
    expect((await both).map(({ changes }) => changes[0].row?.id)).toEqual([1, 2]);
    await feed.close();
    expect(await (await follow()).ids()).toEqual([1]);
  });

  test.each(['auto', 'manual'] as const)(
    'a quiet publication holds no WAL (%s)',
    async (confirm) => {
      const { open, run, confirmed } = await published(db);
      await open({ confirm });
      await run('create table @_other as select generate_series(1, 1000)');
      const end = await walEnd();
      await eventually(async () => expect(await confirmed()).toBeGreaterThanOrEqual(end));
    },
  );
});

describe('a stored position', () => {
  test('is where the feed goes on, though the slot is behind', async () => {
    const { follow, insert } = await published(db);
    const first = await follow({ from: null });
    await insert(1);
    await insert(2);
    let batch = await first.next();
    while (batch.changes.length === 0) batch = await first.next();
    await first.feed.close();
    expect(await (await follow({ from: batch.lsn })).ids()).toEqual([2]);
  });

  test('is not passed by the slot when part of a transaction is confirmed', async () => {
    const { follow, insert, cut } = await published(db);
    const first = await follow({ from: null });
    await insert(0);
    await insert(1, 3000);
    const stored = await first.next();
    await first.next();
    await first.next();
    await sleep(100);
    await cut();
    await first.next();
    await first.feed.close();
    expect(await (await follow({ from: stored.lsn })).ids()).toHaveLength(3000);
  });

  test('moves past quiet WAL by empty batches, and the slot never passes it', async () => {
    const { follow, run, confirmed } = await published(db);
    const { next } = await follow({ from: undefined, ...impatient });
    const start = await confirmed();
    await run('create table @_other as select 1');
    const batch = await next();
    expect(batch).toMatchObject({ changes: [], final: true, xid: null });
    await run('drop table @_other');
    await sleep(400);
    expect(await confirmed()).toBe(start);
    await next();
    await eventually(async () => expect(await confirmed()).toBe(position(batch.lsn)));
  });
});

describe('a slow consumer', () => {
  test('holds the server back, and is not timed out', async () => {
    const { follow, run, name } = await published(db);
    const retries: Error[] = [];
    const settings = { wal_sender_timeout: 2000 };
    const { next, ids } = await follow({ settings, onRetry: (error) => retries.push(error) });
    await run(FLOOD);
    const { changes } = await next();
    await sleep(3000);
    const waiting = `select wait_event from pg_stat_activity
      join pg_replication_slots on pid = active_pid where slot_name = $1`;
    await eventually(async () =>
      expect(await db.admin.value(waiting, [name])).toMatch(/WriteData/),
    );
    expect(changes.length + (await ids()).length).toBe(20_000);
    expect(retries).toEqual([]);
  });
});

describe('after a lost connection', () => {
  test('what was given but not confirmed is not given again', async () => {
    const { follow, insert, cut } = await published(db);
    const retries: any[] = [];
    const { ids } = await follow({ confirm: 'manual', onRetry: (error) => retries.push(error) });
    await insert(1);
    expect(await ids()).toEqual([1]);
    await cut();
    await insert(2);
    expect(await ids()).toEqual([2]);
    expect(retries[0]).toBeInstanceOf(Error);
  });

  test('a large transaction goes on where it was', async () => {
    const { follow, run } = await published(db);
    const proxy = await db.proxy();
    let retries = 0;
    const { next } = await follow({ ...proxy.options, onRetry: () => retries++ });
    await run(FLOOD);
    const seen: unknown[] = [];
    for (let count = 0, final = false; !final; count++) {
      const batch = await next();
      seen.push(...batch.changes.map(({ row }) => row?.id));
      final = batch.final;
      if (count === 3 || count === 100) proxy.cut();
    }
    expect(seen).toEqual(range(20_000));
    expect(retries).toBeGreaterThan(0);
  });

  test('that only fell silent, the feed takes the slot back', async () => {
    const { follow, insert } = await published(db);
    const proxy = await db.proxy();
    const { ids } = await follow({ ...proxy.options, ...impatient });
    for (const link of proxy.links) link.stalled = true;
    await insert(1);
    expect(await ids()).toEqual([1]);
  });

  test('a second feed takes over when the first lets go', async () => {
    const { open, follow, insert } = await published(db);
    const first = await open();
    const retries: any[] = [];
    const second = follow({ onRetry: (error) => retries.push(error) });
    await eventually(() => expect(retries[0]).toMatchObject({ reason: 'busy' }));
    await insert(1);
    await first.close();
    expect(await (await second).ids()).toEqual([1]);
  });
});

describe('ending', () => {
  test('a signal rejects the loop with its reason, and frees the slot', async () => {
    const { follow, open, name } = await published(db);
    const controller = new AbortController();
    const { next } = await follow({ signal: controller.signal });
    const outcome = failure(next());
    controller.abort('enough');
    expect(await outcome).toBe('enough');
    expect(await failure(open({ signal: controller.signal }))).toBe('enough');
    expect(await dropSlot(db.url, name)).toBe(true);
  });

  test('close does not wait for a server that is silent or away', async () => {
    const proxy = await db.proxy();
    const [silent, away] = [await published(db), await published(db)];
    let retries = 0;
    const options = { ...proxy.options, onRetry: () => retries++ };
    const feeds = [await silent.open(options), await away.open(options)];
    await away.cut();
    await eventually(() => expect(retries).toBeGreaterThan(0));
    proxy.stalled = true;
    await Promise.all(feeds.map((feed) => feed.close()));
    expect(proxy.links.size).toBeGreaterThan(0);
    proxy.cut();
  });

  test('a temporary slot goes with its feed', async () => {
    const { follow, insert } = await published(db);
    const { feed, ids } = await follow({ slot: undefined, temporary: true });
    await insert(1);
    expect(await ids()).toEqual([1]);
    expect(await slotLag(db.admin, feed.slot)).toMatchObject({ active: true });
    expect(() => feed[Symbol.asyncIterator]()).toThrow('only once');
    await feed.close();
    await eventually(async () => expect(await slotLag(db.admin, feed.slot)).toBeUndefined());
  });

  test('an open feed keeps the process alive, a closed one does not, and the core loads none', async () => {
    const { options, name } = await published(db);
    const script = `
      import { createRequire } from 'node:module';
      const db = (await import('pqlane')).createPool(url);
      const loaded = Object.keys(createRequire(import.meta.url).cache).filter((path) => /dist.replication/.test(path));
      const { subscribe } = await import('pqlane/replication');
      const feed = await subscribe(url, { ...${JSON.stringify(options)}, snapshot: true });
      setTimeout(() => db.query('insert into ${name} values (1)'), 300).unref();
      for await (const { changes } of feed) {
        if (changes.length === 0) continue;
        console.log(JSON.stringify([loaded, changes[0].row.id]));
        break;
      }`;
    expect(await jsonFromNode(script, { url: db.url })).toEqual([[], 1]);
  });
});

describe('the helpers', () => {
  test('show how far a slot is behind, and drop it only when it is free', async () => {
    const { open, insert, name } = await published(db);
    const feed = await open();
    expect(await failure(dropSlot(db.url, name))).toMatchObject({ reason: 'busy' });
    await feed.close();
    await insert(1, 1000);
    const client = await db.connect({ camelCase: true, types: { json: 'string' } });
    const lag = await eventually(async () => {
      const found = await slotLag(client, name);
      expect(found).toMatchObject({ active: false, lost: false });
      return found;
    });
    expect(lag?.lagBytes).toBeGreaterThan(50_000);
    expect(lag?.retainedBytes).toBeGreaterThanOrEqual(Number(lag?.lagBytes));
    expect([await dropSlot(client, name), await dropSlot(client, name)]).toEqual([true, false]);
    expect(await slotLag(db.url, name)).toBeUndefined();
    await expect(dropSlot(db.url, "x'")).rejects.toThrow('lower-case');
    await expect(slotLag(undefined as any, name)).rejects.toThrow('connection string');
  });
});
