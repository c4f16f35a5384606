// Follows docs/getting-started.md: saves its files, runs its commands, and uses the service.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../scripts/lib/cluster.mjs';
import { root } from '../../scripts/lib/process.mjs';
import { typecheck } from '../../scripts/lib/typecheck.mjs';
import { useDatabase } from '../support/database';
import { directoryOf } from '../support/files';
import { hasLinks } from '../support/platform';

const database = useDatabase();
const page = readFileSync(join(root, 'docs/getting-started.md'), 'utf8');
const blocks = [...page.matchAll(/^```(\w+)(?: title="(.+?)")?\n(.*?)^```$/gms)];
const linesOf = (language: string) =>
  blocks.filter((block) => block[1] === language).flatMap((block) => block[3].trim().split('\n'));

/** The guide's files, with the checkout's packages standing in for those that it installs. */
function project() {
  const files = blocks.filter((block) => block[2]).map((block) => [block[2], block[3]]);
  const directory = directoryOf({
    ...Object.fromEntries(files),
    'package.json': '{"type":"module"}',
  });
  mkdirSync(join(directory, 'node_modules/@types'), { recursive: true });
  const installs = linesOf('sh').filter((line) => line.startsWith('npm install'));
  for (const name of installs.flatMap((line) => line.split(' ').slice(2))) {
    if (name.startsWith('--')) continue;
    const source = name === 'pqlane' ? root : join(root, 'node_modules', name);
    symlinkSync(source, join(directory, 'node_modules', name), 'junction');
  }
  return directory;
}

/** The arguments for Node that do what `node …` or `npx pqlane …` does. */
function nodeArguments(command: string) {
  const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  return command
    .replace('npx pqlane', `node node_modules/pqlane/${bin.pqlane}`)
    .split(' ')
    .slice(1);
}

test.runIf(hasLinks)(
  'the guide leads to a service that works, passes its test and shuts down',
  async () => {
    const port = await freePort();
    const env = { ...process.env, DATABASE_URL: database.url, PORT: String(port) };
    const options = { cwd: project(), env };
    const serve = 'node dist/main.js';
    const commands = new Set(linesOf('sh').filter((line) => /^(npx|node) /.test(line)));
    expect(commands.delete(serve)).toBe(true);
    let printed = '';
    for (const command of commands) {
      if (command === 'npx tsc') {
        expect(typecheck('--project', options.cwd)).toEqual({ output: '', status: 0 });
        continue;
      }
      const run = promisify(execFile)(process.execPath, nodeArguments(command), options);
      printed = (await run.catch((error) => expect.fail(`${error.message}${error.stdout}`))).stdout;
    }
    expect(printed).toMatch(/pass 1\b/);

    const service = spawn(process.execPath, nodeArguments(serve), {
      ...options,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void service.kill('SIGKILL'));
    await once(service.stdout, 'data');
    const send = async (method: string, path: string, body?: string) => {
      const response = await fetch(`http://127.0.0.1:${port}${path}`, {
        method,
        body,
        headers: { connection: 'close' },
      });
      return response.ok ? response.json() : response.status;
    };

    const [curl, answer] = linesOf('console');
    const emma = curl.split("'")[1];
    expect(await send('POST', '/books', emma)).toEqual(JSON.parse(answer));
    expect(await send('POST', '/books', emma)).toBe(409);
    for (const bad of ['{', '{}', '{"title":"\\u0000"}']) {
      expect(await send('PATCH', '/books/1', bad)).toBe(400);
    }
    expect(await send('PATCH', '/books/1', '{"note":"worn"}')).toMatchObject({
      title: 'Emma',
      note: 'worn',
    });
    expect(await send('POST', '/books/2/loans', '{"reader":"Ann"}')).toBe(404);
    const { dueAt } = await send('POST', '/books/1/loans', '{"reader":"Ann"}');
    expect(await send('POST', '/books/1/loans', '{"reader":"Bo"}')).toBe(409);
    expect(await send('GET', '/books')).toMatchObject([{ copies: 0, onLoan: 1, nextDue: dueAt }]);
    if (process.platform === 'win32') return;

    // A request that waits for a lock is still in progress when the signal comes.
    await using tx = await database.admin.begin();
    await tx.query('select from books for update');
    const pending = send('PATCH', '/books/1', '{"note":null}');
    await expect.poll(() => database.running('update "books"'), { timeout: 4000 }).toBe(1);
    const exited = once(service, 'exit');
    service.kill('SIGTERM');
    await expect
      .poll(() => send('GET', '/').catch(() => 'refused'), { timeout: 4000 })
      .toBe('refused');
    await tx.commit();
    expect(await pending).toMatchObject({ note: null });
    expect(await exited).toEqual([0, null]);
  },
  120_000,
);
