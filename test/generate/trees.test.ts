// What the generator does to a database, and what it does where it cannot have the server's tree.
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { failure, modes, useDatabase } from '../support/database';
import { generated, propertiesOf } from './support';

const database = useDatabase();
const { admin } = database;
beforeAll(() =>
  admin.script(`
    create table items (id serial primary key, grid int[][]);
    create sequence calls;
    create function loud() returns int immutable language plpgsql as 'begin return nextval(''calls''); end';
    create procedure act(out done int) language sql as 'select loud()';
    create function audit() returns event_trigger language plpgsql as 'begin perform loud(); end';
    create event trigger audit on ddl_command_start when tag in ('CREATE FUNCTION') execute function audit()`),
);

const ITEMS = '-- name: q\nselect id, 1 as "one!", grid from items';
const UNPROVED = { id: 'number | null', one: 'number', grid: '(number | null)[][] | null' };

test.each(modes)('it runs nothing and leaves nothing behind, $name', async ({ options }) => {
  const db = await database.connect(options);
  const state = () =>
    db.one(`select (select count(*) from items) as items, (select is_called from calls) as called,
      (select is_called from items_id_seq) as numbered, (select count(*) from pg_proc) as functions,
      pg_my_temp_schema() as temporary, current_setting('session_replication_role') as role`);
  const before = await state();
  const statements = [
    'select loud()',
    'insert into items default values returning id',
    'with gone as (delete from items returning id) table gone',
    'call act(null)',
    'explain analyze insert into items default values',
    'select 1 as v into copied',
    'drop table items',
    'select 2',
  ];
  const { code, warnings } = await generated(
    db,
    statements.map((sql, index) => `-- name: q${index}\n${sql};\n`).join(''),
  );
  expect(await state()).toEqual(before);
  expect(db.info.transactionStatus).toBe('idle');
  expect(warnings.map(({ line }) => line)).toEqual([7, 9]);
  expect(propertiesOf(code, 'Q3Row')).toEqual({ done: 'number | null' });
  expect(Object.values(propertiesOf(code, 'Q7Row'))).toEqual(['number']);
});

test("it does not end a transaction of the caller's", async () => {
  const db = await database.connect();
  await db.query('begin');
  expect((await failure(generated(db, ITEMS))).message).toContain('transaction');
  expect(db.info.transactionStatus).not.toBe('idle');
});

async function expectUnproved(db: Parameters<typeof generated>[0], reason: string) {
  const { code, warnings } = await generated(db, ITEMS);
  expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining(reason)]);
  expect(propertiesOf(code, 'QRow')).toEqual(UNPROVED);
}

test('on a read-only session it says so, and types the columns as nullable', async () => {
  await expectUnproved(database.pool({ readOnly: true }), 'read-only transaction');
});

test('so it does without the TEMP privilege', async () => {
  const role = `${database.name}_reader`;
  await admin.script(`create role ${role}; revoke temp on database ${database.name} from public;
    alter event trigger audit disable`);
  onTestFinished(
    async () => void (await admin.script(`drop role ${role}; alter event trigger audit enable`)),
  );
  await expectUnproved(database.pool({ settings: { role } }), 'permission denied');
});

test('so it does on a major version that is untested', async () => {
  await admin.script(`alter function pg_catalog.current_setting(text) rename to real_setting;
    create function pg_catalog.current_setting(text) returns text
      return case $1 when 'server_version_num' then '990001' else real_setting($1) end`);
  await expectUnproved(database.pool(), 'PostgreSQL 99 is untested');
});
