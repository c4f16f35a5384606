import { migrate, status } from 'pqlane/migrate';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, useDatabase } from '../support/database';
import { sandboxes, states } from './support';

const database = useDatabase();
const sandbox = sandboxes(database);
const textOf = (...steps: string[]) =>
  steps.map((body, index) => `-- ${index + 1} up\n${body}\n`).join('');

const SEEN = `create table seen as select current_user::text, session_user::text,
  current_setting('app.tenant') as tenant, current_setting('work_mem') as work_mem,
  current_setting('check_function_bodies') as checks, nullif(current_setting('app.new', true), '')`;

test.each([
  "select pg_catalog.set_config('search_path', '', false)",
  'set local search_path = public',
  "set work_mem = '1MB'; set check_function_bodies = off",
  "set app.tenant = 'other'; select set_config('app.new', 'x', true)",
  "do $$ begin execute 'set work' || '_mem = 2048'; end $$",
  'reset all',
  'set role pg_monitor',
  'set session authorization pg_monitor',
  'create temp table seen (id serial); create temp view v as table seen',
])('%j reaches neither the next step nor the connection', async (body) => {
  for (const prefix of ['', '-- no-transaction\n']) {
    const { schema } = await sandbox();
    const connection = await database.connect();
    await connection.script(`set search_path = ${schema}; set app.tenant = 'own';
      set work_mem = '7MB'; create temp table own (); ${SEEN}; alter table seen rename to before`);
    await migrate(connection, { text: textOf(prefix + body, SEEN, prefix + body) });
    await connection.query(SEEN.replace('seen', 'after'));
    const before = await connection.one('table before');
    expect(await connection.one('table seen')).toEqual(before);
    expect(await connection.one('table after')).toEqual(before);
    expect(await connection.all('table own')).toEqual([]);
  }
});

test('a step that fails without a transaction leaves the settings as they were', async () => {
  const { schema } = await sandbox();
  const connection = await database.connect({ settings: { search_path: schema } });
  const text = textOf('-- no-transaction\nset search_path = public; select 1 / 0');
  await expect(migrate(connection, { text })).rejects.toThrow('division by zero');
  expect(await connection.value('show search_path')).toBe(schema);
});

const TREE = 'create table a (id int primary key, parent int references a initially deferred);';
const CHILD_FIRST = 'insert into a values (3, 4); insert into a values (4, null);';

test.each([
  [`${TREE} insert into a values (1, 1)`, 'alter table a add name text', CHILD_FIRST],
  [`${TREE} set constraints all immediate`, CHILD_FIRST, 'alter table a add name text'],
  [
    "create type mood as enum ('sad'); create table a (mood mood)",
    "alter type mood add value 'glad'",
    "alter table a alter mood set default 'glad'",
  ],
])('steps that work one at a time work together: %s', async (...steps) => {
  const { db, created } = await sandbox();
  expect((await migrate(db, { text: textOf(...steps) })).to).toBe(3);
  expect(await created()).toEqual(['a']);
});

test('a failure says which reported steps were rolled back', async () => {
  const { db, created } = await sandbox();
  const onStep = vi.fn();
  const text = textOf(
    "create type mood as enum (); alter type mood add value 'glad'; create table a ()",
    'select pg_sleep(0.02)',
    'select 1 / 0',
  );
  await expect(migrate(db, { text, onStep })).rejects.toThrow('from version 1 on was rolled back');
  const steps = onStep.mock.calls.flat();
  expect(steps).toMatchObject([{ version: 1, direction: 'up' }, { version: 2 }]);
  expect(steps[1].durationMs).toBeGreaterThan(15);
  expect(await created()).toEqual([]);
});

test('it reports a wait for the lock once, and goes on when that is free', async () => {
  const { db } = await sandbox();
  const rival = await database.connect();
  await rival.query('select pg_advisory_lock(123632451939941)');
  const text = textOf('select 1');
  const onWait = vi.fn();
  await expect(migrate(db, { text, onWait, lockTimeoutMs: 100 })).rejects.toThrow('lockTimeoutMs');
  expect(onWait).toHaveBeenCalledOnce();
  expect((await migrate(db, { text, onWait: () => void rival.close() })).to).toBe(1);
});

test("lockTimeoutMs limits the wait for a table, whatever an earlier step's own limit", async () => {
  const { db } = await sandbox();
  await db.query('create table busy ()');
  const reader = await db.begin();
  onTestFinished(() => reader.rollback());
  await reader.query('table busy');
  const text = textOf('set lock_timeout = 0', 'drop table busy');
  const error = await failure(migrate(db, { text, lockTimeoutMs: 100 }));
  expect(error).toMatchObject({ version: 2, cause: { condition: 'lock_not_available' } });
  expect(states(await status(db, { text }))).toEqual(['1 pending', '2 pending']);
});
