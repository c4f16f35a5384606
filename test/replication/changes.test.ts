import { t } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { failure, range, useDatabase } from '../support/database';
import { position, published, unique } from './support';

const db = useDatabase();

/** Text that does not compress, and so is stored out of line. */
const LARGE = `(select string_agg(md5(n::text), '') from generate_series(1, 300) n)`;

describe('changes', () => {
  test('come in order, each with its kind, table, row and old key', async () => {
    const { name, follow, run } = await published(db);
    const { changes } = await follow();
    await run(`insert into @ values (1, 'é'), (2, null); update @ set body = 'b' where id = 1;
      update @ set id = 3 where id = 2; delete from @ where id = 1; truncate @`);
    const on = { schema: 'public', table: name, unchanged: [] };
    expect(await changes()).toStrictEqual([
      { ...on, kind: 'insert', row: { id: 1, body: 'é' }, old: null },
      { ...on, kind: 'insert', row: { id: 2, body: null }, old: null },
      { ...on, kind: 'update', row: { id: 1, body: 'b' }, old: null },
      { ...on, kind: 'update', row: { id: 3, body: null }, old: { id: 2 } },
      { ...on, kind: 'delete', row: null, old: { id: 1 } },
      { ...on, kind: 'truncate', row: null, old: null },
    ]);
  });

  test('an unchanged TOAST value is named, and is not null', async () => {
    const table = await published(db, 'id int primary key, n int, big_text text, empty text');
    const { changes } = await table.follow({ camelCase: true });
    await table.run(`insert into @ values (1, 1, ${LARGE}, null)`);
    const [{ row: inserted }] = await changes();
    await table.run('update @ set n = 2; alter table @ replica identity full; update @ set n = 3');
    const [plain, full] = await changes();
    expect([plain.row, plain.unchanged]).toStrictEqual([{ id: 1, n: 2, empty: null }, ['bigText']]);
    expect([full.row, full.unchanged]).toStrictEqual([{ id: 1, n: 3, empty: null }, ['bigText']]);
    expect(full.old).toStrictEqual({ ...inserted, n: 2 });
  });

  test('follow the shape that the table had at the time', async () => {
    const { follow, run, open, name } = await published(db);
    await (await open()).close();
    await run(`insert into @ values (1, 'a')`);
    await run(`alter table @ add n int; insert into @ values (2, 'b', 2);
      alter table @ drop body; alter table @ alter n type text; alter table @ rename to @_2;
      insert into @_2 values (3, 'c')`);
    const next = (await follow()).changes;
    const changes = [...(await next()), ...(await next())];
    expect(changes.map(({ table, row }) => [table, row])).toStrictEqual([
      [name, { id: 1, body: 'a' }],
      [name, { id: 2, body: 'b', n: 2 }],
      [`${name}_2`, { id: 3, n: 'c' }],
    ]);
  });

  test('messages come in their transaction, or alone, unless they are turned off', async () => {
    const [table, other] = [await published(db), await published(db)];
    const [{ next }, deaf] = [await table.follow(), await other.follow({ messages: false })];
    await table.run(`insert into @ values (1); select pg_logical_emit_message(false, 'now', 'é');
      select pg_logical_emit_message(true, 'outbox', '\\x00ff'::bytea)`);
    expect(await next()).toMatchObject({
      changes: [{ kind: 'message', table: null, prefix: 'now', content: Buffer.from('é') }],
      xid: null,
      final: true,
    });
    expect((await next()).changes).toMatchObject([
      { kind: 'insert' },
      { kind: 'message', prefix: 'outbox', content: Buffer.from([0, 255]) },
    ]);
    await other.insert(7);
    expect(await deaf.ids()).toEqual([7]);
  });

  test('names stay text', async () => {
    const { follow, run, name } = await published(db);
    const odd = `${name} "A",'b'\\ é`;
    const quoted = `"${odd.replaceAll('"', '""')}"`;
    await run(`create schema ${quoted}; create table ${quoted}.${quoted} ("__proto__" int primary key);
      create publication ${quoted} for table ${quoted}.${quoted};
      insert into ${quoted}.${quoted} values (1)`);
    const { changes } = await follow({ publications: [odd], snapshot: true });
    await run(`insert into ${quoted}.${quoted} values (2)`);
    for (const value of [1, 2]) {
      const [{ schema, table, row }] = await changes();
      expect([schema, table, Object.entries(row)]).toEqual([odd, odd, [['__proto__', value]]]);
    }
  });
});

describe('batches', () => {
  test('follow the order of commits, and never span transactions', async () => {
    const { follow, name, insert, run } = await published(db);
    const { next } = await follow();
    const tx = await db.admin.begin();
    await tx.query(`insert into ${name} values (1)`);
    const xid = await tx.value('select pg_current_xact_id()::xid::text::int8');
    await insert(2);
    await run('begin; insert into @ values (9); rollback; create table @_unpublished as select 1');
    const before = await db.admin.value<Date>('select clock_timestamp()');
    await tx.commit();
    const after = await db.admin.value<Date>('select clock_timestamp()');
    const [first, second] = [await next(), await next()];
    expect(first).toMatchObject({ changes: [{ row: { id: 2 } }], final: true, snapshot: false });
    expect(second).toMatchObject({ changes: [{ row: { id: 1 } }], xid: Number(xid) });
    expect(position(second.lsn)).toBeGreaterThan(position(first.lsn));
    expect(await db.admin.value('select $1::pg_lsn::text', [second.lsn])).toBe(second.lsn);
    expect(Number(second.commitTime)).toBeGreaterThanOrEqual(Number(before));
    expect(Number(second.commitTime)).toBeLessThanOrEqual(Number(after));
  });

  test.each([1000, 1001, 4000])('%i rows end in one final batch that has rows', async (count) => {
    const { follow, insert } = await published(db);
    const { batches } = await follow();
    await insert(0, count - 1);
    const all = await batches();
    expect(all.flatMap(({ changes }) => changes.map(({ row }) => row?.id))).toEqual(range(count));
    expect(all).toHaveLength(Math.ceil(count / 1000));
    expect(new Set(all.map(({ xid }) => xid)).size).toBe(1);
  });

  test('of large rows are cut by their bytes', async () => {
    const { follow, run } = await published(db);
    const { batches } = await follow();
    await run(`insert into @ select n, repeat('é', 500000) from generate_series(1, 3) n`);
    const lengths = (await batches()).map(({ changes }) => changes.map(({ row }) => row?.body));
    expect(lengths).toEqual(Array(3).fill(['é'.repeat(500_000)]));
  });
});

describe('values', () => {
  const VALUES = `true as a_bool, 1::int2, -2::int4, 9007199254740991::int8, 0.1::float4,
    0.30000000000000004::float8, '-0'::float8 as zero, 1.50::numeric, 'x'::char(3), '\\x00ff'::bytea,
    gen_random_uuid(), '{"a": [1]}'::json, '{"b": null}'::jsonb, '0044-03-15 BC'::date,
    '2024-02-29 07:00:00.123456'::timestamp, '1999-12-31 23:59:59.9995+05:30'::timestamptz,
    'infinity'::timestamptz as never, '12:00+05:30'::timetz, '1 mon -2 days 3.5 s'::interval,
    '{{1,NULL},{3,4}}'::int8[] as grid, '[1,5)'::int4range, '(1,2)'::point, '10.0.0.1'::inet,
    '{{1},{2}}'::text as braces, ''::text as blank, null::date as absent, 'ok'::@_mood as mood,
    '{ok}'::@_mood[] as moods, 5::@_count as count, row(1, 'ok')::@_pair as pair`;

  test.each([
    {},
    { camelCase: true, types: { int8: 'number', numeric: 'number', timestamp: 'string' } },
    { types: { int8: 'string', date: 'date', json: 'string', custom: [t.text.map((it) => [it])] } },
    {
      settings: {
        DateStyle: 'German',
        IntervalStyle: 'sql_standard',
        TimeZone: 'Asia/Kathmandu',
        bytea_output: 'escape',
        extra_float_digits: -3,
      },
    },
  ] as const)('are what a query gives under %j', async (options) => {
    const { follow, run, name } = await published(db);
    await run(`create type @_mood as enum ('ok'); create domain @_count as int8;
      create type @_pair as (first_part int8, mood @_mood);
      create table @_all as select ${VALUES}; alter table @_all replica identity full;
      alter publication @ set table @_all`);
    const expected = await (await db.connect(options)).one(`table ${name}_all`);
    const { changes } = await follow({ ...options, snapshot: true });
    expect((await changes())[0].row).toStrictEqual(expected);
    await run('update @_all set a_bool = true');
    const [{ row, old }] = await changes();
    expect([row, old]).toStrictEqual([expected, expected]);
  });

  test('of a type that is made, altered or dropped while the feed runs', async () => {
    const { follow, run } = await published(db);
    const { changes } = await follow();
    await run(`create type @_pair as (a int); alter table @ add pair @_pair;
      insert into @ (id, pair) values (1, row(1))`);
    expect((await changes())[0].row.pair).toEqual({ a: 1 });
    await run('alter type @_pair add attribute b int');
    await run('insert into @ (id, pair) values (2, row(1, 2))');
    expect((await changes())[0].row.pair).toEqual({ a: 1, b: 2 });
    await run(`create domain @_list as int[]; create type @_mood as enum ('ok');
      alter table @ add list @_list, add mood @_mood; insert into @ values (3, '', null, '{4}', 'ok');
      drop type @_list, @_mood cascade`);
    expect((await changes())[0].row).toMatchObject({ list: [4], mood: 'ok' });
  });

  test('of a composite from before it was altered are refused, and can be read as text', async () => {
    const { open, follow, run, name } = await published(db);
    await (await open()).close();
    await run(`create type @_pair as (a int); alter table @ add pair @_pair;
      insert into @ (id, pair) values (1, row(1)); alter type @_pair add attribute b int`);
    await expect(follow().then(({ next }) => next())).rejects.toThrow('has been altered');
    const custom = [t.custom({ name: `${name}_pair`, decode: String })];
    expect((await (await follow({ types: { custom } })).changes())[0].row.pair).toBe('(1)');
  });

  test('that cannot be converted end the feed after the batches before, and are kept', async () => {
    const { follow, run, insert, name } = await published(db, 'id int primary key, n int8');
    const { next, ids } = await follow({ types: { int8: 'number' } });
    await insert(1);
    await run('insert into @ values (2, 9007199254740993)');
    expect(await ids()).toEqual([1]);
    const error = await failure(next());
    expect(error).toMatchObject({ name: 'ConversionError', column: 'n' });
    expect(error.message).toContain(name);
    expect((await (await follow()).changes())[0].row).toEqual({ id: 2, n: 9007199254740993n });
  });
});

describe('a trait', () => {
  const Doc = t.object({ id: t.int4.map(String), body: t.text });

  test('reads the first copy, whole rows, and the parts of rows', async () => {
    const { follow, run, name } = await published(db, 'id int primary key, body text, n int');
    await run(`insert into @ values (1, 'a')`);
    const traits = { [`public.${name}`]: Doc };
    const { changes, feed } = await follow({ snapshot: true, traits });
    const [copied] = await changes();
    expect(copied.row).toStrictEqual({ id: '1', body: 'a' });
    expect([feed.isFrom(copied, `public.${name}`), feed.isFrom(copied, 'x')]).toEqual([
      true,
      false,
    ]);
    await run(`update @ set body = ${LARGE}; update @ set n = 1; delete from @`);
    const [whole, partial, deleted] = await changes();
    expect(whole.row).toStrictEqual({ id: '1', body: expect.stringMatching(/^c4ca/) });
    expect([partial.row, partial.unchanged]).toStrictEqual([{ id: '1' }, ['body']]);
    expect(deleted.old).toStrictEqual({ id: '1' });
  });

  test.each([
    ['does not fit', t.object({ id: t.bool }), /column "id".*expected bool/],
    ['is mapped as a whole', Doc.map(({ id }) => id), /plain t.object/],
    ['is no object', t.int4, /plain t.object/],
  ])('that %s is refused before a slot is made', async (_, trait, message) => {
    const { open, name, slots } = await published(db);
    await expect(open({ traits: { [name]: trait } })).rejects.toThrow(message);
    expect(await slots()).toEqual([]);
  });

  test('must name a published table', async () => {
    const { open } = await published(db);
    await expect(open({ traits: { [unique('t')]: Doc } })).rejects.toThrow('no table of the');
  });
});
