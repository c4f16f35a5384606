import { createHash } from 'node:crypto';
import { DatabaseError, UsageError } from 'pqlane';
import { columns, indexes, tables } from 'pqlane/catalog';
import { MigrationError, migrate, status } from 'pqlane/migrate';
import { expect, test } from 'vitest';
import { failure, range, useDatabase } from '../support/database';
import { fileOf } from '../support/files';
import { moves, STEPS, sandboxes, states } from './support';

const database = useDatabase();
const sandbox = sandboxes(database);

test.each([
  {},
  { camelCase: true, prepare: false, types: { int8: 'string', timestamp: 'string' } },
])('it goes up and down to any version, with the options %j', async (options: any) => {
  const { db, created } = await sandbox(options);
  const text = STEPS;
  expect(moves(await migrate(db, { text, to: 2 }))).toEqual(['1 up', '2 up']);
  expect(await status(db, { text })).toEqual({
    current: 2,
    latest: 10,
    steps: [
      { version: 1, state: 'applied', appliedAt: expect.any(Date) },
      { version: 2, state: 'applied', appliedAt: expect.any(Date) },
      { version: 10, state: 'pending', appliedAt: undefined },
    ],
  });
  expect(await migrate(db, { text })).toMatchObject({ from: 2, to: 10 });
  expect(await migrate(db, { text })).toEqual({ from: 10, to: 10, steps: [] });
  expect(await created()).toEqual(['a', 'b', 'c']);
  expect(moves(await migrate(db, { text, to: 1 }))).toEqual(['10 down', '2 down']);
  expect(await db.column('table a')).toEqual([1]);
  await migrate(db, { text, to: 0 });
  expect(await created()).toEqual([]);
});

test('status and a dry run create nothing', async () => {
  const { db, schema } = await sandbox({ readOnly: true });
  expect((await status(db, { text: STEPS })).current).toBe(0);
  expect((await migrate(db, { text: STEPS, to: 1, dryRun: true })).steps).toEqual([
    {
      version: 1,
      direction: 'up',
      transactional: true,
      statements: ['create table a (id int primary key)', 'insert into a values (1)'],
    },
  ]);
  expect(await tables(db, { schema })).toEqual([]);
});

test.each([
  ["select '😀😀😀😀😀😀',\nnope\n,1", 19, 'undefined_column'],
  ['select 1;\n\ninsert into a\nvalues (1);', 20, 'unique_violation'],
  [
    'create table d (n int unique initially deferred); insert into d values (1), (1)',
    18,
    'unique_violation',
  ],
  ['create index concurrently on a (id)', 18, 'active_sql_transaction'],
])(
  'a failure undoes every step, and names the file and line: %j',
  async (body, before, condition) => {
    const { db, created } = await sandbox();
    const file = fileOf(`${STEPS}-- 11 up\n${body}\n-- 12 up\nselect 1`);
    const error = await failure(migrate(db, { file }));
    expect(error).toBeInstanceOf(MigrationError);
    expect(error).toMatchObject({ file, line: before + 1, version: 11, cause: { condition } });
    expect(error.cause).toBeInstanceOf(DatabaseError);
    expect(error.message).toContain(`${file}:${before + 1}: version 11 up failed: `);
    expect(await created()).toEqual([]);
    expect((await status(db, { file })).current).toBe(0);
  },
);

test('files that disagree with the database are refused, and status says how', async () => {
  const { db, created } = await sandbox();
  await migrate(db, { text: STEPS });
  const without = (version: number, next: string) =>
    STEPS.replace(new RegExp(`-- ?${version} up.*?(?=${next})`, 'is'), '');
  for (const [text, message, state] of [
    [STEPS.replace('values (1)', 'values (2)'), '<text>:2: version 1 has been edited', '1 edited'],
    [without(10, '$'), 'at version 10, ahead of the migrations, which end at 2', '10 missing'],
    [without(2, '-- 10 up'), 'version 2 was applied, but is no longer', '2 missing'],
    [`${STEPS}-- 5 up\ncreate table e ()`, 'version 5 was never applied', '5 skipped'],
  ]) {
    await expect(migrate(db, { text })).rejects.toThrow(message);
    expect(states(await status(db, { text }))).toContain(state);
  }
  const noDown = STEPS.replace('-- 1 down\ndrop table a;', '');
  await expect(migrate(db, { text: noDown, to: 0 })).rejects.toThrow('version 1 has no down step');
  await expect(migrate(db, { text: STEPS, to: 3 })).rejects.toThrow('there is no version 3');
  await expect(migrate(db, { text: `${STEPS}-- 11 up\ndrop table c;\ncommit;` })).rejects.toThrow(
    '<text>:20: version 11 already runs in a transaction',
  );
  expect(await created()).toEqual(['a', 'b', 'c']);
});

test('new comments and layout are not edits', async () => {
  const { db } = await sandbox();
  await migrate(db, { text: '-- 1 up\nselect 1' });
  const text = '-- 1 up\nselect /* one */ \n  1;\n\n-- More.\n-- 2 up\n-- 2 down';
  expect(moves(await migrate(db, { text }))).toEqual(['2 up']);
  expect(moves(await migrate(db, { text, to: 1 }))).toEqual(['2 down']);
});

test('sets have versions of their own, and a schema can hold the table', async () => {
  const { db, schema, created } = await sandbox();
  await migrate(db, { text: STEPS });
  await migrate(db, { text: '-- 1 up\ncreate table x ()', name: "it's" });
  const elsewhere = { text: '-- 1 up\ncreate table y ()', schema: `${schema} "too"` };
  await migrate(db, elsewhere);
  expect(await created()).toEqual(['a', 'b', 'c', 'x', 'y']);
  expect(states(await status(db, elsewhere))).toEqual(['1 applied']);
});

const CONCURRENT = `-- 1 up
create table runs (step int); insert into runs values (1); select pg_sleep(0.05);
-- 2 up
-- no-transaction
create index concurrently first on runs (step);
begin; insert into runs values (2); commit;
create index concurrently second on runs (step);
-- 3 up
insert into runs values (3);`;

test.each([
  ['in one transaction', CONCURRENT.replace(/-- no-transaction|concurrently|begin;|commit;/g, '')],
  ['around CREATE INDEX CONCURRENTLY', CONCURRENT],
])('rivals on a first run apply each step once, %s', async (_, text) => {
  const settings = { default_transaction_isolation: 'serializable' };
  const { db, pool } = await sandbox({ settings });
  const results = await Promise.all(range(6).map(() => migrate(pool(), { text })));
  expect(results.flatMap(moves)).toEqual(['1 up', '2 up', '3 up']);
  expect(await db.column('select step from runs order by 1')).toEqual([1, 2, 3]);
  expect(await indexes(db, 'runs')).toMatchObject([{ valid: true }, { valid: true }]);
});

test.each([
  ['begin; select 1 / 0', 'division by zero'],
  ['begin; create table lost ()', 'left a transaction open'],
])(
  'a failed step without a transaction keeps the earlier ones, and frees the lock',
  async (body, why) => {
    const { schema, created } = await sandbox();
    const connection = await database.connect({ settings: { search_path: schema } });
    const text = `-- 1 up\ncreate table a ()\n-- 2 up\n-- no-transaction\ncreate table b ();\n${body}`;
    const { message } = await failure(migrate(connection, { text }));
    expect(message).toMatch(new RegExp(`^<text>:6: .*${why}.*\\n.*was not undone`));
    expect(await created()).toEqual(['a', 'b']);
    expect(states(await status(connection, { text }))).toEqual(['1 applied', '2 pending']);
    const locks = "select from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()";
    expect(await connection.all(locks)).toEqual([]);
  },
);

test("a step's settings reach neither the history nor the pool, nor its rows the client's types", async () => {
  const { db, schema } = await sandbox({ max: 1, types: { int8: 'number' } });
  const text = `-- 1 up\nselect set_config('search_path', '', false), 9007199254740993\n-- 2 up`;
  await migrate(db, { text });
  expect(await db.value('show search_path')).toBe(schema);
  expect((await status(db, { text })).current).toBe(2);
});

test('the table has the documented format, and a later format is refused', async () => {
  const { db } = await sandbox();
  const text = "-- 20240101120000 up\n-- One.\nselect 1; -- Two.\nselect 2, \n\t' a  b';\n";
  await migrate(db, { text });
  expect((await columns(db, 'pqlane_migrations')).map(({ type }) => type)).toEqual([
    'text',
    'bigint',
    'text',
    'timestamp with time zone',
    'smallint',
  ]);
  expect(await db.one('table pqlane_migrations')).toEqual({
    name: 'default',
    version: 20240101120000n,
    checksum: createHash('sha256').update("select 1; select 2, ' a  b'").digest('hex'),
    applied_at: expect.any(Date),
    format: 1,
  });
  await db.query('update pqlane_migrations set format = 2');
  await expect(migrate(db, { text })).rejects.toThrow('is in format 2');
});

test('wrong arguments are usage errors', async () => {
  const { db } = await sandbox();
  for (const options of [
    undefined,
    { text: STEPS, file: 'a' },
    { text: STEPS, to: -1 },
    { dir: 'a' },
  ]) {
    expect(await failure(migrate(db, options as any))).toBeInstanceOf(UsageError);
  }
  await using tx = await db.begin();
  await expect(migrate(tx as any, { text: STEPS })).rejects.toThrow('a pool or a connection');
});
