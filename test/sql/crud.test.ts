import fc from 'fast-check';
import { ConversionError, sql, t, UsageError } from 'pqlane';
import { expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database';

const database = useDatabase();
const { admin: db } = database;

async function people() {
  const table = await database.table(
    "id int primary key, name text default 'anon', tags text[], data jsonb",
  );
  await db.query(
    sql.insert(table, [
      { id: 1, name: 'ann', tags: ['a'], data: { $gt: 0 } },
      { id: 2, name: null },
      { id: 3, data: [1] },
    ]),
  );
  const ids = (where: any) => db.column(sql.select(table, { columns: 'id', where, orderBy: 'id' }));
  return { table, ids };
}

test('insert gives a column its default where a row lacks it or asks for it', async () => {
  const { table } = await people();
  expect(await db.all(sql.select(table, { orderBy: 'id' }))).toEqual([
    { id: 1, name: 'ann', tags: ['a'], data: { $gt: 0 } },
    { id: 2, name: null, tags: null, data: null },
    { id: 3, name: 'anon', tags: null, data: [1] },
  ]);
  const row = { id: sql`2 + ${2}::int -- four`, name: sql.default };
  expect(await db.one(sql.insert(table, row, { returning: ['id', 'name'] }))).toEqual({
    id: 4,
    name: 'anon',
  });
  const serial = await database.table('id serial, other int');
  expect(await db.column(sql.insert(serial, [{}, {}], { returning: '*' }))).toEqual([1, 2]);
});

test('onConflict skips, takes the new row, or sets values', async () => {
  const { table } = await people();
  const upsert = (onConflict: any) =>
    db.column(sql.insert(table, { id: 1, name: 'new' }, { onConflict, returning: 'name' }));
  expect(await upsert('ignore')).toEqual([]);
  expect(await upsert({ columns: 'id' })).toEqual([]);
  expect(await upsert({ columns: ['id'], update: ['name'] })).toEqual(['new']);
  expect(await upsert({ constraint: `${table}_pkey`, update: { name: 'set' } })).toEqual(['set']);
  expect(await upsert(sql`(id) do update set name = ${'own'}`)).toEqual(['own']);
});

test('a condition matches a value, null, any of an array, or a fragment', async () => {
  const { ids } = await people();
  expect(await ids({ name: 'ann', id: 1 })).toEqual([1]);
  expect(await ids({ name: 'ann', id: 2 })).toEqual([]);
  expect(await ids({ name: null })).toEqual([2]);
  expect(await ids({ id: [1, 3, 9] })).toEqual([1, 3]);
  expect(await ids({ id: [] })).toEqual([]);
  expect(await ids({ name: ['ann', null], id: [1, 3] })).toEqual([1]);
  expect(await ids({ name: [null] })).toEqual([2]);
  expect(await ids({ tags: t.array(t.text).param(['a']) })).toEqual([1]);
  expect(await ids({ id: sql`select 1 + 1` })).toEqual([2]);
  expect(await ids(sql`id < ${2} or id > ${2} -- not two`)).toEqual([1, 3]);
  expect(await ids({})).toEqual([1, 2, 3]);
});

test('data never becomes an operator or SQL', async () => {
  const { table, ids } = await people();
  expect(await ids({ data: { $gt: 0 } })).toEqual([1]);
  expect(await ids({ name: "' or true --" })).toEqual([]);
  for (const value of [{ $ne: null }, { text: 'id', values: [] }]) {
    expect(await failure(ids({ id: value }))).toBeInstanceOf(ConversionError);
  }
  expect((await failure(ids({ 'id > 0 or id': 1 }))).condition).toBe('undefined_column');
  expect(() => sql.select(table, { orderBy: { id: 'desc; select 1' as any } })).toThrow(UsageError);
  expect(() => sql.select(table, { limit: '1; select 1' as any })).toThrow('"limit"');
});

test('select orders, limits and skips', async () => {
  const { table } = await people();
  const ids = (options: object) => db.column(sql.select(table, { columns: ['id'], ...options }));
  expect(await ids({ orderBy: { id: 'desc' }, limit: 1, offset: 1 })).toEqual([2]);
  expect(await ids({ orderBy: [{ tags: 'asc nulls first' }, sql`-id`] })).toEqual([3, 2, 1]);
  expect(await ids({ limit: 0 })).toEqual([]);
});

test('update and delete touch the matching rows alone', async () => {
  const { table, ids } = await people();
  const changes = { name: sql.default, id: sql`id + ${10}` };
  expect(
    await db.all(sql.update(table, changes, { id: 1 }, { returning: ['id', 'name'] })),
  ).toEqual([{ id: 11, name: 'anon' }]);
  expect(await db.column(sql.delete(table, { name: null }, { returning: 'id' }))).toEqual([2]);
  expect(await ids(undefined)).toEqual([3, 11]);
  expect((await db.query(sql.delete(table, sql`true`))).rowCount).toBe(2);
});

test.each([
  undefined,
  null,
  {},
  { id: undefined },
  { id: 1, name: undefined },
  [],
  'id = 1',
  new Map([['id', 1]]),
  sql.empty,
  sql` -- later`,
])('update and delete refuse the condition %o', (where: any) => {
  expect(() => sql.update('a', { b: 1 }, where)).toThrow(UsageError);
  expect(() => sql.delete('a', where)).toThrow(UsageError);
});

test('skipUndefined leaves those columns alone, but never weakens the condition', async () => {
  const { table } = await people();
  const options = { skipUndefined: true, returning: ['name', 'tags'] };
  const patch = { name: undefined, tags: null };
  expect(await db.one(sql.update(table, patch, { id: 1 }, options))).toEqual({
    name: 'ann',
    tags: null,
  });
  expect(() => sql.update(table, patch, { id: 1 })).toThrow('"name" is undefined');
  expect(() => sql.update(table, patch, { id: undefined }, options)).toThrow('"id" is undefined');
  expect(() => sql.update(table, { name: undefined }, { id: 1 }, options)).toThrow(
    'name no column',
  );
});

test('other mistakes are named', () => {
  expect(() => sql.insert('a', [])).toThrow('no rows');
  expect(() => sql.insert('a', [{ b: 1 }, { b: undefined }])).toThrow('"b" is undefined in row 2');
  expect(() => sql.insert('a', [[1]])).toThrow('must be an object');
  expect(() => sql.insert('a', {}, { onConflict: { update: ['b'] } })).toThrow('needs columns');
  expect(() => sql.update('a', {}, { b: 1 })).toThrow('name no column');
  expect(() => sql.select('a', { columns: [] })).toThrow('cannot be empty');
  expect(() => sql.select('a', { filter: {} } as any)).toThrow(
    'unknown sql.select option "filter"',
  );
});

test('one query suits clients with and without camelCase, also as a fragment', async () => {
  const table = await database.table('"userId" int, user_id int unique, _last_seen_at int');
  const camel = database.pool({ camelCase: true });
  await db.query(sql.insert(table, { userId: 1 }));
  const onConflict = { columns: 'userId', update: ['_lastSeenAt'] };
  const insert = sql.insert(
    table,
    { userId: 2, _lastSeenAt: 3 },
    { onConflict, returning: 'userId' },
  );
  expect(await camel.one(insert)).toEqual({ userId: 2 });
  await camel.query(sql.update(table, { _lastSeenAt: 4 }, { userId: 2 }));
  expect(
    await db.value(sql.select(table, { columns: '_last_seen_at', where: { user_id: 2 } })),
  ).toBe(4);

  const inner = sql.select(table, {
    columns: 'userId',
    where: { userId: [1, 2] },
    orderBy: 'userId',
  });
  const outer = sql.named('select (:inner) * :ten + (:inner)', { inner: sql`${inner}`, ten: 10 });
  expect([await db.value(outer), await camel.value(outer)]).toEqual([11, 22]);

  const bare = sql.select(table, { columns: 'userId', orderBy: 'userId' });
  expect((await camel.script(bare))[0].rows[0]).toEqual({ userId: 2 });
  expect((await camel.describe(bare)).fields).toMatchObject([{ name: 'user_id' }]);
});

test('any text can name a schema, table or column', async () => {
  const name = fc.string({
    unit: fc.constantFrom(...'aZ"\'.$1 ;-\\é😀*'),
    minLength: 1,
    maxLength: 9,
  });
  const property = fc.asyncProperty(name, name, name, async (schema, table, column) => {
    await using tx = await db.begin();
    await tx.query(sql`create schema ${sql.identifier(schema)}
      create table ${sql.identifier(table)} (${sql.identifier(column)} text)`);
    await tx.query(sql.insert([schema, table], { [column]: column }));
    const options = { columns: [column], where: { [column]: column }, orderBy: column };
    expect(await tx.all(sql.select([schema, table], options))).toEqual([{ [column]: column }]);
  });
  await fc.assert(property, { seed: 7, numRuns: 25 });
});
