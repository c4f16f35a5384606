import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { STEPS, sandboxes } from '../migrate/support';
import { range, useDatabase } from '../support/database';
import { directoryOf } from '../support/files';

const database = useDatabase();
const sandbox = sandboxes(database);
const cli = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

async function project(files: Record<string, string>) {
  const { schema, created } = await sandbox();
  const env = { ...process.env, DATABASE_URL: database.url, PGOPTIONS: `-c search_path=${schema}` };
  const cwd = directoryOf(files);
  const pqlane = (...args: string[]) =>
    new Promise<{ exit: unknown; stdout: string; stderr: string }>((resolve) => {
      execFile(process.execPath, [cli, ...args], { cwd, env }, (error, stdout, stderr) =>
        resolve({ exit: error?.code ?? 0, stdout, stderr }),
      );
    });
  return { pqlane, created };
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
  expect(racers.map(({ exit, stdout }) => `${exit} ${stdout}`).sort()).toEqual([
    '0 1 up\n2 up\nMigrated from version 0 to 2.\n',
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
    stderr: `pqlane: migrations/1/up.sql:2: version 1 up failed: column "nope" does not exist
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
    [['migrate', database.url], 'give the connection with --url\n'],
  ] as const) {
    expect(await pqlane(...args)).toMatchObject({
      exit: 2,
      stderr: expect.stringContaining(message),
    });
  }
});
