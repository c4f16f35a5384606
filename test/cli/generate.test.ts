import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { useDatabase } from '../support/database';
import { directoryOf } from '../support/files';

const database = useDatabase();
const cli = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const env = { ...process.env, DATABASE_URL: database.url };
const query = (sql: string) => `-- name: q\nselect ${sql};\n`;

function project(files: Record<string, string>) {
  const cwd = directoryOf(files);
  const pqlane = (...args: string[]) =>
    new Promise<{ exit: unknown; stdout: string; stderr: string }>((resolve) => {
      execFile(
        process.execPath,
        [cli, 'generate', ...args],
        { cwd, env },
        (error, stdout, stderr) => resolve({ exit: error?.code ?? 0, stdout, stderr }),
      );
    });
  const at = (name: string) => join(cwd, name);
  return {
    pqlane,
    cwd,
    at,
    read: (name: string) => (existsSync(at(name)) ? readFileSync(at(name), 'utf8') : ''),
  };
}

test('it checks, writes and reports errors, each with its exit status', {
  timeout: 90_000,
}, async () => {
  const { pqlane, at, read } = project({ 'a.sql': query('1::int8 as big_one') });
  const flags = ['--camel-case', '--types', 'int8=number,date=date'];
  expect(await pqlane('--check')).toEqual({
    exit: 1,
    stdout: 'Out of date: a.sql.ts\n',
    stderr: '',
  });
  expect(read('a.sql.ts')).toBe('');
  expect(await pqlane('a.sql', '--url', database.url, ...flags)).toEqual({
    exit: 0,
    stdout: 'Wrote a.sql.ts\n',
    stderr: '',
  });
  expect(read('a.sql.ts')).toContain('bigOne: number;');
  expect(await pqlane('--check', ...flags)).toMatchObject({
    exit: 0,
    stdout: 'Everything is up to date.\n',
  });

  writeFileSync(at('a.sql'), query('nope'));
  const { exit, stderr } = await pqlane();
  expect(exit).toBe(1);
  expect(stderr).toContain(
    'a.sql:2: column "nope" does not exist\nLINE 2: select nope;\n               ^\n',
  );
});

test.each([
  [['--types', 'int8'], '--types takes choices'],
  [['--types', 'int8=big'], '"int8" must be one of'],
  [['--check', '--watch'], 'not both'],
  [['postgres://u:secret@127.0.0.1/d'], 'with --url'],
])('%j is a bad argument', async (args, message) => {
  const { exit, stderr } = await project({}).pqlane(...args);
  expect([exit, stderr]).toEqual([2, expect.stringContaining(message)]);
  expect(stderr).not.toContain('secret');
});

test('--watch follows saves and new folders, and survives errors', {
  timeout: 120_000,
}, async () => {
  const { cwd, at, read } = project({ 'a.sql': query('broken') });
  const child = spawn(process.execPath, [cli, 'generate', '--watch'], { cwd, env });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  let errors = '';
  child.stderr.on('data', (chunk) => {
    errors += chunk;
  });
  const soon = (get: () => string) => expect.poll(get, { timeout: 20_000 });

  await soon(() => errors).toContain('"broken" does not exist');
  writeFileSync(at('a.sql'), query('1 as first'));
  await soon(() => read('a.sql.ts')).toContain('first: number');
  writeFileSync(at('a.sql'), query('again'));
  await soon(() => errors).toContain('"again" does not exist');
  expect(read('a.sql.ts')).toContain('first: number');

  await database.admin.query('create table later (second text not null)');
  writeFileSync(at('saving'), query('second from later'));
  renameSync(at('saving'), at('a.sql'));
  await soon(() => read('a.sql.ts')).toContain('second: string');
  mkdirSync(at('new/deep'), { recursive: true });
  writeFileSync(at('new/deep/b.sql'), query('true as third'));
  await soon(() => read('new/deep/b.sql.ts')).toContain('third: boolean');
});

test('the core loads none of the generator', async () => {
  const loaded = await jsonFromNode(`
    import { createRequire } from 'node:module';
    await import('pqlane');
    console.log(JSON.stringify(Object.keys(createRequire(process.cwd() + '/').cache)));`);
  expect(loaded.length).toBeGreaterThan(0);
  expect(loaded.filter((path: string) => /dist[\\/](?:shared[\\/])?generate/.test(path))).toEqual(
    [],
  );
});
