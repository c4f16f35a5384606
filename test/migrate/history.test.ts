import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { baseline, migrate, repair, status } from 'pqlane/migrate';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database';
import { directoryOf } from '../support/files';
import { moves, STEPS, sandboxes, states } from './support';

const database = useDatabase();
const sandbox = sandboxes(database);

/** Files that release 0.1.0 applied, with the tables that it left and the rows that it wrote. */
const RELEASED: any[] = JSON.parse(
  readFileSync(new URL('histories-0.1.0.json', import.meta.url), 'utf8'),
);

function sourceOf(files: Record<string, string>) {
  const directory = directoryOf(files);
  const file = join(directory, 'steps.sql');
  return existsSync(file) ? { file } : { directory };
}

async function restore({ tables, rows }: any) {
  const box = await sandbox();
  await box.db.script(`${tables.map((name: string) => `create table ${name} ();`).join('')}
    create table pqlane_migrations (name text not null, version bigint not null,
      checksum text not null, applied_at timestamptz not null default now(),
      format smallint not null, primary key (name, version))`);
  await box.db.query(
    'insert into pqlane_migrations select * from json_populate_recordset(null::pqlane_migrations, $1::text::json)',
    [JSON.stringify(rows)],
  );
  return box;
}

test.each(RELEASED)('a history of 0.1.0 opens whole: $name', async (history) => {
  const { db, created } = await restore(history);
  const source = sourceOf(history.files);
  const versions: number[] = history.rows.map(({ version }: any) => version);
  const last = versions.at(-1);
  expect(await status(db, source)).toEqual({
    current: last,
    latest: last,
    steps: history.rows.map(({ version, applied_at }: any) => ({
      version,
      state: 'applied',
      appliedAt: new Date(applied_at),
    })),
  });
  expect(await migrate(db, source)).toEqual({ from: last, to: last, steps: [] });
  expect(await migrate(db, { ...source, to: versions[0], dryRun: true })).toMatchObject({
    to: versions[0],
    steps: { length: versions.length - 1 },
  });
  await migrate(db, { ...source, to: 0 });
  expect(await db.all('table pqlane_migrations')).toEqual([]);
  expect(await created()).toEqual([]);
});

test('a step that was recorded by its year is told from others of that year', async () => {
  const { db, created } = await restore(RELEASED[0]);
  const files = {
    ...RELEASED[0].files,
    '2024-01-01-090000_early/up.sql': 'create table early ()',
    '2024-03-01-120000_posts/up.sql': 'create table posts ()',
  };
  const directory = directoryOf(files);
  expect(states(await status(db, { directory }))).toEqual([
    '2023 applied',
    '20240101090000 skipped',
    '2024 applied',
    '20240301120000 pending',
  ]);
  await migrate(db, { directory, outOfOrder: true });
  expect(await created()).toEqual(['early', 'posts', 'teams', 'users']);
  const edited = directoryOf({ ...files, '2024-01-01-120000_users/up.sql': 'select 1' });
  expect((await repair(db, { directory: edited })).steps).toMatchObject([{ version: 2024 }]);
  expect((await migrate(db, { directory: edited })).steps).toEqual([]);
});

test('on a new database, dated folders keep the order and the targets of 0.1.0', async () => {
  const [dated, mixed] = [await sandbox(), await sandbox()];
  await migrate(dated.db, { ...sourceOf(RELEASED[0].files), to: 2023 });
  expect(await dated.created()).toEqual(['teams']);
  const result = await migrate(mixed.db, sourceOf(RELEASED[1].files));
  expect(moves(result)).toEqual(['1 up', '2024 up', '2025 up']);
});

test('only a version with dots takes the table to format 2, and its rows are kept', async () => {
  const { db } = await restore(RELEASED[0]);
  const set = { name: 'flyway', directory: directoryOf({ 'V1__a.sql': '', 'V1.1__b.sql': '' }) };
  const table = () => db.column('select to_jsonb(m) from pqlane_migrations m order by applied_at');
  await migrate(db, { ...set, to: 1 });
  const before = await table();
  expect(Object.keys(before[2] as object)).toHaveLength(5);
  expect((await migrate(db, { ...set, to: '1.1' })).steps).toMatchObject([
    { version: 1, dotted: '1.1' },
  ]);
  expect(await table()).toMatchObject([...before, { version: 1, subversion: '.1', format: 2 }]);
  expect(states(await status(db, sourceOf(RELEASED[0].files)))).toEqual([
    '2023 applied',
    '2024 applied',
  ]);
  await db.query('update pqlane_migrations set format = 3');
  await expect(status(db, set)).rejects.toThrow('is in format 3');
});

test('a baseline records steps without running them', async () => {
  const { db, created } = await sandbox();
  const text = STEPS;
  const recorded = { from: 0, to: 2, steps: [{ version: 1 }, { version: 2 }] };
  await expect(baseline(db, { text } as any)).rejects.toThrow('baseline needs "to"');
  await expect(baseline(db, { text, to: 3 })).rejects.toThrow('there is no version 3');
  expect(await baseline(db, { text, to: 2, dryRun: true })).toEqual(recorded);
  expect(await baseline(db, { text, to: 2 })).toEqual(recorded);
  expect(await baseline(db, { text, to: 1 })).toEqual({ from: 2, to: 2, steps: [] });
  expect(moves(await migrate(db, { text }))).toEqual(['10 up']);
  expect(await created()).toEqual(['c']);
});

test('a step of version 0 can be a baseline, and is undone last', async () => {
  const { db } = await sandbox();
  const both = '-- migrate:up\n-- migrate:down';
  const directory = directoryOf({ '0_a.sql': both, '1_b.sql': both });
  expect((await baseline(db, { directory, to: 0 })).steps).toEqual([{ version: 0 }]);
  expect(moves(await migrate(db, { directory }))).toEqual(['1 up']);
  for (const expected of [['1 down'], ['0 down'], []]) {
    expect(moves(await migrate(db, { directory, direction: 'down' }))).toEqual(expected);
  }
  expect(moves(await migrate(db, { directory, direction: 'up', to: 0 }))).toEqual(['0 up']);
});

test('a direction refuses to go the other way', async () => {
  const { db } = await sandbox();
  const text = STEPS;
  await migrate(db, { text, to: 2 });
  await expect(migrate(db, { text, direction: 'up', to: 1 })).rejects.toThrow('cannot go up to 1');
  await expect(migrate(db, { text, direction: 'down', to: 10 })).rejects.toThrow('cannot go down');
});

test('a late step is applied with outOfOrder, and never undone unless it was', async () => {
  const { db, created } = await sandbox();
  await migrate(db, { text: STEPS });
  const text = `${STEPS}-- 5 up\ncreate table e ()\n-- 5 down\ndrop table e`;
  await expect(migrate(db, { text })).rejects.toThrow('outOfOrder: true');
  const late = { text, outOfOrder: true };
  expect(moves(await migrate(db, { ...late, to: 2, dryRun: true }))).toEqual(['10 down']);
  expect(await migrate(db, { ...late, direction: 'down', dryRun: true })).toMatchObject({ to: 2 });
  expect(await migrate(db, late)).toMatchObject({ from: 10, to: 10, steps: [{ version: 5 }] });
  expect(await created()).toEqual(['a', 'b', 'c', 'e']);
});

test('repair accepts an edit, says what it changed, and runs nothing', async () => {
  const { db } = await sandbox();
  await migrate(db, { text: STEPS, to: 2 });
  const stored = () => db.value('select checksum from pqlane_migrations where version = 1');
  const previousChecksum = await stored();
  const text = STEPS.replace('values (1)', 'values (2)');
  await expect(migrate(db, { text })).rejects.toThrow('accept the edit with repair');
  const preview = await repair(db, { text, dryRun: true });
  expect(await repair(db, { text })).toEqual(preview);
  expect(preview.steps).toEqual([
    { version: 1, file: '<text>', previousChecksum, checksum: await stored() },
  ]);
  expect(states(await status(db, { text }))).toEqual(['1 applied', '2 applied', '10 pending']);
  expect(await db.column('table a')).toEqual([1]);
});
