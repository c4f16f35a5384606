import { connect as connectTcp } from 'node:net';
import { connect } from 'pqlane';
import { ReplicationError, subscribe } from 'pqlane/replication';
import { describe, expect, onTestFinished, test } from 'vitest';
import { pgbouncerVersion, startPgbouncer } from '../../scripts/lib/pgbouncer.mjs';
import { int32 } from '../safety/messages';
import { failure, useDatabase } from '../support/database';
import { serve } from '../support/proxy';
import { eventually, published, unique } from './support';

const db = useDatabase();

/** Expects an error whose message ends in SQL, and runs that. */
async function followAdvice(opening: Promise<unknown>, cause: RegExp) {
  const error = await failure(opening);
  expect(error).toBeInstanceOf(ReplicationError);
  expect(error).toMatchObject({ reason: 'setup', message: expect.stringMatching(cause) });
  await db.admin.script(error.message.split(/run: /i).at(-1));
}

describe('a wrong set-up is an error that says what to run', () => {
  test('a role that may not replicate, read, or see every row', async () => {
    const user = unique('Role');
    await db.admin.query(`create role "${user}" login password 'secret'`);
    onTestFinished(
      async () => void (await db.admin.script(`drop owned by "${user}"; drop role "${user}"`)),
    );
    const { open, follow, run, slots } = await published(db);
    await run('insert into @ values (1); alter table @ enable row level security');
    const options = { user, password: 'secret', snapshot: true };
    for (const cause of [/REPLICATION/, /GRANT SELECT/, /row security/]) {
      await followAdvice(open(options), cause);
    }
    expect(await slots()).toEqual([]);
    const { ids } = await follow(options);
    expect(await ids()).toEqual([1]);
    await run('insert into @ values (2)');
    expect(await ids()).toEqual([2]);
  });

  test.each([
    ['no key', 'alter table @ drop constraint @_pkey'],
    ['identity nothing', 'alter table @ replica identity nothing'],
    ['a deferrable key', 'alter table @ drop constraint @_pkey, add primary key (id) deferrable'],
    [
      'a partition with no key',
      `create table @_root (n int) partition by list (n); create table @_leaf partition of @_root default;
       alter publication @ set table @_root; alter publication @ set (publish_via_partition_root)`,
    ],
  ])('a table with %s', async (_, change) => {
    const { open, run, slots } = await published(db);
    await run(change);
    await followAdvice(open(), /no replica identity/);
    expect(await slots()).toEqual([]);
    await open();
  });

  test('but a table of which only inserts are published needs no key', async () => {
    const { follow, run, insert } = await published(db, 'id int');
    await run(`alter publication @ set (publish = 'insert')`);
    const { ids } = await follow();
    await insert(1);
    expect(await ids()).toEqual([1]);
  });

  test('a missing publication', async () => {
    const { open, name, slots } = await published(db);
    const opening = open({ publications: [name, 'Absent'] });
    await expect(opening).rejects.toThrow('CREATE PUBLICATION "Absent"');
    expect(await slots()).toEqual([]);
  });

  test.each([
    ['is physical', `pg_create_physical_replication_slot('@')`],
    ['when they are prepared', `pg_create_logical_replication_slot('@', 'pgoutput', false, true)`],
  ])('a slot that is of another kind: %s', async (cause, create) => {
    const { open, run } = await published(db);
    await run(`select ${create}`);
    await followAdvice(open(), new RegExp(cause));
    await open();
  });

  const plain = { host: '127.0.0.1', libpq: { sslmode: 'disable', gssencmode: 'disable' } };

  test('a pooler that refuses replication', async ({ skip }) => {
    // From 1.23, it passes replication through.
    if (Number(/1\.(\d+)/.exec(pgbouncerVersion())?.[1]) >= 23) skip();
    const { options } = await published(db);
    const pooler = await startPgbouncer(db.url);
    onTestFinished(() => pooler.stop());
    await eventually(async () => (await connect(pooler.url)).close());
    await expect(subscribe(pooler.url, options)).rejects.toThrow('Connect straight to the server');
  });

  test('a pooler that ignores the request for it', async () => {
    const port = await serve((client) =>
      client.once('data', (startup: Buffer) => {
        const text = startup.toString('latin1', 4).replace('replication\0database\0', '');
        const server = connectTcp({ host: db.host, port: db.port }).on('error', () => undefined);
        server.write(Buffer.concat([int32(text.length + 4), Buffer.from(text, 'latin1')]));
        client.pipe(server).pipe(client);
      }),
    );
    await expect((await published(db)).open({ ...plain, port })).rejects.toThrow('pooler');
  });
});

test.each([
  [{ publications: ['p'] }, '"slot"'],
  [{ slot: 's' }, '"publications"'],
  [{ slot: 'Upper', publications: ['p'] }, 'lower-case'],
  [{ slot: 's', publications: [1] }, "publication's name"],
  [{ slot: 's', publications: ['p'], from: '12' }, "a batch's lsn"],
  [{ slot: 's', publications: ['p'], snapshots: true }, 'snapshots'],
  [{ slot: 's', publications: ['p'], traits: { a: {} } }, 'must be a trait'],
  [{ slot: 's', publications: ['p'], types: { int8: 'x' } }, 'int8'],
  [{ publications: ['p'], temporary: true, failover: true }, 'failover'],
  [{ publications: ['p'], temporary: true, from: '0/1' }, 'from'],
])('the options %j are refused', async (options, message) => {
  expect(await failure(subscribe(db.url, options as any))).toMatchObject({
    name: 'UsageError',
    message: expect.stringContaining(message),
  });
});

test('failover marks the slot from version 17, and is refused before', async () => {
  const { open, follow, name, insert } = await published(db);
  if ((await db.connect()).info.serverVersion < 170_000) {
    return await expect(open({ failover: true })).rejects.toThrow('PostgreSQL 17');
  }
  const { next } = await follow({ failover: true, snapshot: true });
  await next();
  await insert(1);
  await next();
  const marked = 'select failover from pg_replication_slots where slot_name = $1';
  await eventually(async () => expect(await db.admin.value(marked, [name])).toBe(true));
});

describe('a gap is an error', () => {
  const isGap = (cause: string) => ({ reason: 'gap', message: expect.stringContaining(cause) });

  test.each([
    ['dropped', `select pg_drop_replication_slot('@')`, 'is gone'],
    ['advanced', `select pg_replication_slot_advance('@', pg_current_wal_flush_lsn())`, 'past'],
    [
      'made anew',
      `select pg_drop_replication_slot('@'); select pg_create_logical_replication_slot('@', 'pgoutput')`,
      'past',
    ],
  ])('when the slot is %s while the feed is away', async (_, change, cause) => {
    const { follow, run, insert, cut } = await published(db);
    const proxy = await db.proxy();
    const { next } = await follow(proxy.options);
    proxy.stalled = true;
    await cut();
    await insert(1);
    await run(change);
    proxy.stalled = false;
    expect(await failure(next())).toMatchObject(isGap(cause));
  });

  test('when a temporary slot loses its connection', async () => {
    const { follow, cut } = await published(db);
    const { next } = await follow({ temporary: true });
    await cut();
    expect(await failure(next())).toMatchObject(isGap('temporary'));
  });

  test('when a stored position has no slot, or is behind it, or beyond the server', async () => {
    const { open, slots } = await published(db);
    expect(await failure(open({ from: '0/1', snapshot: true }))).toMatchObject(isGap('is gone'));
    expect(await slots()).toEqual([]);
    await (await open()).close();
    expect(await failure(open({ from: '0/1' }))).toMatchObject(isGap('past'));
    expect(await failure(open({ from: 'FFFF/0' }))).toMatchObject(isGap('history'));
  });

  test('each time, when the publication was made after the slot', async () => {
    const { open, follow, run, insert } = await published(db);
    await (await open()).close();
    await run('drop publication @');
    await insert(1);
    await run('create publication @ for table @');
    await insert(2);
    for (const _ of [1, 2]) {
      const outcome = follow().then(({ next }) => next());
      expect(await failure(outcome)).toMatchObject(isGap('before the slot'));
    }
  });
});
