import { execFile } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { STEPS, sandboxes } from '../migrate/support';
import { range, useDatabase } from '../support/database';
import { directoryOf } from '../support/files';

const database = useDatabase();
const sandbox = sandboxes(database);
const cli = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

const untimed = (output: string) => output.replace(/\(\d+ ms\)/g, '(ms)');

async function project(files: Record<string, string | Buffer>) {
  const { schema, created } = await sandbox();
  const env = { ...process.env, DATABASE_URL: database.url, PGOPTIONS: `-c search_path=${schema}` };
  const cwd = directoryOf(files);
  const pqlane = (...args: string[]) =>
    new Promise<{ exit: unknown; stdout: string; stderr: string }>((resolve) => {
      execFile(process.execPath, [cli, ...args], { cwd, env }, (error, stdout, stderr) =>
        resolve({ exit: error?.code ?? 0, stdout, stderr }),
      );
    });
  return { pqlane, created, cwd };
}

test('it previews, applies once among racing processes, reports and undoes', {
  timeout: 120_000,
}, async () => {
  const edited = STEPS.replace('(1)', '(2)');
  const { pqlane, created } = await project({ 'migrations.sql': STEPS, 'edited.sql': edited });
  expect((await pqlane('migrate', '--dry-run', '--to', '1')).stdout).toBe(`-- 1 up
create table a (id int primary key);
insert into a values (1);
-- This would migrate from version 0 to 1.\n`);
  expect(await created()).toEqual([]);

  const racers = await Promise.all(range(3).map(() => pqlane('migrate', '--to=2')));
  expect(racers.map(({ exit, stdout }) => `${exit} ${untimed(stdout)}`).sort()).toEqual([
    '0 1 up (ms)\n2 up (ms)\nMigrated from version 0 to 2.\n',
    '0 Already at version 2.\n',
    '0 Already at version 2.\n',
  ]);
  expect(await pqlane('migrate', 'status')).toMatchObject({
    exit: 0,
    stdout: expect.stringMatching(/2 \| applied \| 2.*10 \| pending.*version 2; the latest is 10/s),
  });
  expect(await pqlane('migrate', 'status', 'edited.sql')).toMatchObject({
    exit: 1,
    stdout: expect.stringContaining('1 | edited'),
  });
  await pqlane('migrate', '--to', '0', '--url', database.url);
  expect(await created()).toEqual([]);
});

test('a failure shows the line and no stack', async () => {
  const { pqlane } = await project({ 'migrations/1/up.sql': 'select 1;\nselect nope;' });
  expect(await pqlane('migrate')).toEqual({
    exit: 1,
    stdout: '',
    stderr: `pqlane: ${join('migrations/1/up.sql')}:2: version 1 up failed: column "nope" does not exist
LINE 2: select nope;
               ^\n`,
  });
});

test('help exits with 0, and bad arguments with 2', async () => {
  const { pqlane } = await project({});
  expect(await pqlane('migrate', '--help')).toMatchObject({
    exit: 0,
    stdout: expect.stringContaining('--dry-run'),
  });
  for (const [args, message] of [
    [['migrate'], 'found neither'],
    [['migrate', '--to', '1.5'], '--to takes a version'],
    [['migrate', '--force'], "'--force'"],
    [['migrate', 'baseline'], '"baseline" needs --to'],
    [['migrate', 'new', '?'], 'needs a letter or a digit'],
    [['migrate', '.', '--lock-timeout', 'soon'], '--lock-timeout takes a time'],
    [['migrate', database.url], 'give the connection with --url\n'],
  ] as const) {
    expect(await pqlane(...args)).toMatchObject({
      exit: 2,
      stderr: expect.stringContaining(message),
    });
  }
});

test('it adopts a database, repairs, applies a late step and undoes one', {
  timeout: 120_000,
}, async () => {
  const { pqlane, created, cwd } = await project({
    'migrations/V1__a.sql': 'select 1 / 0',
    'migrations/V1.10__c.sql': 'create table c ()',
    'migrations/U1.10__c.sql': 'drop table c',
  });
  const said = async (...args: string[]) => {
    const { exit, stdout, stderr } = await pqlane('migrate', ...args);
    return `${exit} ${untimed(stdout)}${stderr}`;
  };
  expect(await said('baseline', '--to', '1')).toBe(
    '0 1 is recorded, without being run\nThe database is at version 1.\n',
  );
  expect(await said('up', '--to', '1.10')).toBe(
    '0 1.10 up (ms)\nMigrated from version 1 to 1.10.\n',
  );
  writeFileSync(join(cwd, 'migrations/V1__a.sql'), 'select 1');
  writeFileSync(join(cwd, 'migrations/V1.2__b.sql'), 'create table b ()');
  expect(await said('status')).toMatch(/^1 .*pqlane migrate repair.*--out-of-order/s);
  expect(await said('repair')).toMatch(
    /^0 1 \(.*V1__a.sql\): checksum changed from \w{64} to \w{64}/,
  );
  expect(await said('--out-of-order')).toBe(
    '0 1.2 up (ms)\nDone. The database is at version 1.10.\n',
  );
  expect(await said('down')).toBe('0 1.10 down (ms)\nMigrated from version 1.10 to 1.2.\n');
  expect(await created()).toEqual(['b']);
});

test('it says that it waits for the lock, and gives up when told to', async () => {
  const { pqlane } = await project({ 'migrations.sql': STEPS });
  const rival = await database.connect();
  await rival.query('select pg_advisory_lock(123632451939941)');
  expect(await pqlane('--lock-timeout', '0.1s', 'migrate')).toEqual({
    exit: 1,
    stdout: '',
    stderr: expect.stringMatching(/^Waiting for another process.*\npqlane: timed out after 100 ms/),
  });
});

test('a directory that has the name of an action is still a path', async () => {
  const { pqlane, created } = await project({ 'baseline/1/up.sql': 'create table a ()' });
  await pqlane('migrate', 'baseline');
  expect(await created()).toEqual(['a']);
});

test('new needs neither a database nor a directory', async () => {
  const { pqlane, cwd } = await project({});
  const { stdout } = await pqlane('migrate', 'new', 'add users');
  const folder = join('migrations', '001_add_users');
  expect(stdout).toBe(`${join(folder, 'up.sql')}\n${join(folder, 'down.sql')}\n`);
  expect(readdirSync(join(cwd, folder)).sort()).toEqual(['down.sql', 'up.sql']);
});

test('new appends to a file in its own encoding', async () => {
  const saved = (text: string) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const { pqlane, cwd } = await project({ 'migrations.sql': saved(STEPS) });
  await pqlane('migrate', 'new', 'één');
  expect(readFileSync(join(cwd, 'migrations.sql'))).toEqual(
    saved(`${STEPS}\n-- 11 up: één\n\n-- 11 down\n`),
  );
});
