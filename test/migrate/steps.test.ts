import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { migrate, status } from 'pqlane/migrate';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database';
import { directoryOf, fileOf, savedForms } from '../support/files';
import { STEPS, sandboxes } from './support';

const database = useDatabase();
const sandbox = sandboxes(database);

test('however a file is saved, its steps and checksums are the same', async () => {
  const { db } = await sandbox();
  await migrate(db, { text: `\ufeff${STEPS.replaceAll('\n', '\r\n')}` });
  expect(await db.value('insert into b default values returning label')).toBe('één\ntwo');
  for (const [, save] of savedForms) {
    const { steps } = await status(db, { file: fileOf(save(STEPS)) });
    expect(steps.map(({ state }) => state)).toEqual(['applied', 'applied', 'applied']);
  }
  const file = fileOf(Buffer.from(STEPS, 'latin1'));
  await expect(migrate(db, { file })).rejects.toThrow(`${file}:10: the bytes are not valid UTF-8`);
});

test('folders run in the order of their numbers', async () => {
  const { db, created } = await sandbox();
  const directory = directoryOf({
    '2/up.sql': 'create table a ()',
    '2/down.sql': 'drop table a',
    '10_rename/UP.SQL': Buffer.from('\ufeffalter table a rename to b', 'utf16le'),
    '10_rename/down.sql': '\nalter table nope rename to a',
    'README.md': 'Notes.',
    '2/._up.sql': '\0',
  });
  await migrate(db, { directory: pathToFileURL(directory) });
  expect(await created()).toEqual(['b']);
  await expect(migrate(db, { directory, to: 0 })).rejects.toThrow(
    `${join(directory, '10_rename/down.sql')}:2: version 10 down failed`,
  );
});

test('markers and semicolons inside strings, comments and bodies are left alone', async () => {
  const { db } = await sandbox();
  const text = `-- 1 up
    -- 2 up-to-date views, 3 downloads
    create table t (atomic int, "end" text default '
-- 2 up
;');
    /* Once:
-- 1 down
    */
    create function f() returns text language sql as $$ select 1;
-- no-transaction
-- 3 up
      select 'f' $$;
    create function g(int) returns int language sql begin atomic
      select 1 as end; select case when $1 > 0 then 1 else 2 end;
    end;;
    create rule r as on delete to t do also (notify a; notify b);
    insert into t values (g(0))`;
  const { steps } = await migrate(db, { text });
  expect(steps).toMatchObject([{ version: 1, transactional: true, statements: { length: 5 } }]);
  expect(await db.one('select *, f() from t')).toEqual({ atomic: 2, end: '\n-- 2 up\n;', f: 'f' });
});

test.each([
  ['', 'there are no migrations'],
  ['\ncreate table a ();\n-- 1 up', ':2: this SQL belongs to no step'],
  ['-- 1 up\n-- 01 up', ':2: version 1 has a second up step'],
  ['-- 1 up\n-- 2 down', ':2: version 2 has no up step'],
  ['-- 0 up', ':1: a version must be from 1'],
  ['-- 1 up\nselect 1;\n-- 1 down drop it\ndrop table a', ':3: this may be a marker or a comment'],
  ['-- 1 up\ncopy pqlane_migrations from stdin', ':2: version 1 up failed: COPY FROM STDIN'],
])('the text %j is refused', async (text, message) => {
  await expect(migrate(database.admin, { text })).rejects.toThrow(message);
});

test.each([
  [['1/up.sql', '2.sql'], '2.sql: a migration must be named'],
  [['1/up.sql', '1/donw.sql'], 'donw.sql: a migration must be named'],
  [['v1/up.sql'], 'up.sql: a migration must be named'],
  [['1/up.sql.txt'], 'the folder has no up.sql'],
  [['1/up.sql', '01/up.sql'], 'a second up step'],
])('a directory of %j is refused', async (names, message) => {
  const directory = directoryOf(Object.fromEntries(names.map((name) => [name, 'select 1'])));
  await expect(migrate(database.admin, { directory })).rejects.toThrow(message);
});
