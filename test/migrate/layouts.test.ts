import { indexes } from 'pqlane/catalog';
import { migrate, status } from 'pqlane/migrate';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database';
import { directoryOf, savedForms } from '../support/files';
import { moves, sandboxes, states } from './support';

const database = useDatabase();
const sandbox = sandboxes(database);

const A = 'create table a (id int);\n';
const INDEX = 'create index concurrently a_id on a (id);\n';
const UNDO_A = 'drop table a;\n';
const UNDO_INDEX = 'drop index concurrently a_id;\n';
const journal = (...tags: string[]) =>
  JSON.stringify({ entries: tags.map((tag, idx) => ({ idx, tag })) });

/** Each creates a table, and then an index without a transaction. */
const LAYOUTS: [name: string, versions: string, undoes: boolean, files: Record<string, string>][] =
  [
    [
      'numbered files',
      '9 10',
      false,
      { '9_a.sql': A, '10-index.sql': `-- no-transaction\n${INDEX}` },
    ],
    [
      'numbered files with our markers',
      '1 2',
      true,
      {
        '001_a.sql': `-- 1 up\n${A}-- 1 down\n${UNDO_A}`,
        '002_index.sql': `-- no-transaction\n-- 2 up\n${INDEX}-- 2 down\n${UNDO_INDEX}`,
      },
    ],
    [
      'golang-migrate',
      '1 2',
      true,
      {
        '000001_a.up.sql': `BEGIN;\n${A}COMMIT;\n`,
        '000001_a.down.sql': UNDO_A,
        '000002_index.up.sql': INDEX,
        '000002_index.down.sql': UNDO_INDEX,
      },
    ],
    [
      'dbmate',
      '20240101000000 20240102000000',
      true,
      {
        '20240101000000_a.sql': `-- migrate:up\ncreate table a ();\n-- migrate:down\n${UNDO_A}
-- migrate:up\nalter table a add id int\n-- migrate:down\nalter table a drop id;`,
        '20240102000000_index.sql': `-- migrate:up transaction:false\n${INDEX}
-- migrate:down transaction:false\n${UNDO_INDEX}`,
      },
    ],
    [
      'goose',
      '1 2',
      true,
      {
        '00001_a.sql': `-- +goose Up\n-- +goose StatementBegin\n${A}-- +goose StatementEnd
-- +goose Down\n${UNDO_A}`,
        '00002_index.sql': `-- +goose Up\n${INDEX}-- +goose Down\n-- +goose NO TRANSACTION\n${UNDO_INDEX}`,
        'embed.go': 'package migrations',
      },
    ],
    [
      'Prisma',
      '0 20240102000000',
      false,
      {
        '0_init/migration.sql': `-- CreateTable\ncreate table a ();\nBEGIN;\nselect 1;\nCOMMIT;`,
        '20240102000000_index/migration.sql': `alter table a add id int;\n${INDEX}`,
        'migration_lock.toml': 'provider = "postgresql"',
      },
    ],
    [
      'Drizzle',
      '0 1',
      false,
      {
        '0000_a.sql': `select 1\n--> statement-breakpoint\nselect 2;--> statement-breakpoint\n${A}`,
        '0001_index.sql': INDEX,
        'meta/_journal.json': journal('0000_a', '0001_index'),
        'meta/0000_snapshot.json': '{}',
      },
    ],
    [
      'Flyway',
      '1.2 1.10',
      true,
      {
        'V1.2__a.sql': `${A}comment on table a is '$\{plain}';`,
        'V1.2__a.sql.conf': '# Text.\nplaceholderReplacement=false\nexecuteInTransaction = false\n',
        'U1.2__a.sql': UNDO_A,
        '2024/01/V1_10__index.sql': `set lock_timeout = '1min';\n${INDEX}`,
        '2024/01/U1_10__index.sql': UNDO_INDEX,
      },
    ],
    [
      'Diesel',
      '0 20240101120000 20240101120000.1',
      true,
      {
        '00000000000000_diesel_initial_setup/up.sql': 'create table b ()',
        '00000000000000_diesel_initial_setup/down.sql': 'drop table b',
        '2024-01-01-120000-0000_a/up.sql': `drop table b;\n${A}`,
        '2024-01-01-120000-0000_a/down.sql': `create table b ();\n${UNDO_A}`,
        '2024-01-01-120000-0001_index/up.sql': INDEX,
        '2024-01-01-120000-0001_index/down.sql': UNDO_INDEX,
        '2024-01-01-120000-0001_index/metadata.toml': 'run_in_transaction = false\n',
        '.diesel_lock': '',
      },
    ],
  ];

test.each(LAYOUTS)('the layout of %s is read as it is', async (_, list, undoes, files) => {
  const { db, created } = await sandbox();
  const versions = list.split(' ');
  const directory = directoryOf({ ...files, 'README.md': '# Notes', '.DS_Store': '\0' });
  expect(moves(await migrate(db, { directory }))).toEqual(versions.map((each) => `${each} up`));
  expect(await created()).toEqual(['a']);
  expect(await indexes(db, 'a')).toMatchObject([{ name: 'a_id', valid: true }]);

  for (const [, save] of savedForms) {
    const saved = Object.entries(files).map(([name, text]) => [name.toUpperCase(), save(text)]);
    expect(states(await status(db, { directory: directoryOf(Object.fromEntries(saved)) }))).toEqual(
      versions.map((each) => `${each} applied`),
    );
  }
  if (!undoes) await expect(migrate(db, { directory, to: 0 })).rejects.toThrow('no down step');
  else await migrate(db, { directory, to: 0 });
  expect(await created()).toEqual(undoes ? [] : ['a']);
});

test.each([
  ['1_a.up.sql', `begin;\n${A}select 1 / 0;\ncommit;`, []],
  ['1_a.up.sql', `${A}begin;\nselect 1 / 0;\ncommit;`, []],
  ['1_a.up.sql', `begin;\n${A}commit;\ncreate table b ();\nselect 1 / 0;`, ['a']],
  [
    '1_a.sql',
    `-- +goose NO TRANSACTION\n-- +goose Up\n${A}-- +goose StatementBegin
create table b ();\nselect 1 / 0;\n-- +goose StatementEnd`,
    ['a'],
  ],
])('in %s, the statements %j fail together as under its own tool', async (name, text, left) => {
  const { db, created } = await sandbox();
  const directory = directoryOf({ [name]: text });
  await expect(migrate(db, { directory })).rejects.toThrow('division by zero');
  expect(await created()).toEqual(left);
  expect(states(await status(db, { directory }))).toEqual(['1 pending']);
});

test.each([
  [{ '1_a.sql': A, 'seed.sql': '' }, 'seed.sql: a migration must be named'],
  [{ '1_a.sql': A, 'old/2_b.sql': '' }, '2_b.sql: a migration must be named'],
  [{ '1_a.sql': A, '2.undo.b.sql': '' }, '2.undo.b.sql: a migration must be named'],
  [{ '1_a.sql': A, 'V2__b.sql': '' }, 'V2__b.sql: a migration must be named like the others'],
  [{ '1_a.sql': A, '01_b.sql': '' }, /1_a.sql:1: version 1 has a second up step, after .*01_b.sql/],
  [{ 'V1__a.sql': A, 'V1.0__b.sql': '' }, 'version 1 has a second up step'],
  [{ '1_a.up.sql': A, '2_b.down.sql': '' }, 'version 2 has no up step'],
  [{ '1_a.sql': A, '2_b.go': '' }, '2_b.go: migrations written as code are not supported'],
  [{ 'V1__a.sql': A, 'x/V2__b.java': '' }, 'V2__b.java: migrations written as code'],
  [{ '1_a.sql': A, '2_b.sql': 'select 1;\n-- migrate:up' }, ':1: this SQL belongs to no step'],
  [{ '1_a.sql': A, '2_b.sql': '-- migrate:up lock:none' }, ':1: write "-- migrate:up"'],
  [{ '1_a.sql': A, '2_b.sql': '-- +goose Up\n-- +goose ENVSUB ON' }, ":2: goose's ENVSUB"],
  [{ '1_a.sql': A, '2_b.sql': '-- +goose ENVSUB ON\n-- +goose Up' }, ":1: goose's ENVSUB"],
  [{ '1_a.sql': A, '2_b.sql': '-- +goose Up\n-- +goose StatementBegin' }, ':2: StatementBegin and'],
  [{ '1_a.sql': `-- +goose Up\n${A}${INDEX}` }, /transaction block\n.*no-transaction/],
  [{ '1_a.sql': INDEX, '2_b.sql': 'select 1;\n\\i more.sql' }, ':2: \\i is a psql command'],
  [{ '1_a.sql': `${A}copy a from stdin;\nit's\n\\.` }, ':2: COPY FROM STDIN with its data'],
  [{ 'V1__a.sql': A, 'R__views.sql': '' }, 'repeatable migrations are not supported'],
  [{ 'V1__a.sql': A, 'B1__all.sql': '' }, 'baseline migrations are not supported'],
  [{ 'V1__a.sql': A, 'afterMigrate.sql': '' }, 'callbacks are not supported'],
  [{ 'V1__a.sql': `${A}select '$\{who}'` }, ":2: Flyway's placeholders are not supported"],
  [{ 'V1__a.sql': A, 'V1__a.sql.conf': '\nshouldExecute=false' }, '.conf:2: the setting'],
  [{ '1/up.sql': A, '1/metadata.toml': 'run_in_transaction = no' }, '.toml:1: the setting'],
  [{ '0_a.sql': A, '1_b.sql': '', 'meta/_journal.json': journal('0_a') }, 'does not list this'],
  [{ '0_a.sql': A, 'meta/_journal.json': journal('0_a', '1_b') }, '1_b.sql, but there is no such'],
  [
    { '0_a.sql': A, '1_b.sql': '', 'meta/_journal.json': journal('1_b', '0_a') },
    'out of the order',
  ],
  [{ '0_a.sql': A, 'meta/_journal.json': '<<<<<<<' }, 'the journal cannot be read'],
  [{ '1704110400000000000_a.up.sql': A }, 'a version must be from'],
])('the directory %j is refused, and nothing is left of it', async (files, message) => {
  const { db, created } = await sandbox();
  await expect(migrate(db, { directory: directoryOf(files) })).rejects.toThrow(message);
  expect(await created()).toEqual([]);
});
