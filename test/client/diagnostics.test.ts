import { readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import {
  ConnectionError,
  escapeIdentifier,
  escapeLiteral,
  formatTable,
  parseConninfo,
  pingServer,
  UsageError,
} from 'pqlane';
import { connectSync } from 'pqlane/sync';
import { expect, test } from 'vitest';
import { freePort } from '../../scripts/lib/cluster.mjs';
import { jsonFromNode } from '../support/child';
import { failure, useDatabase } from '../support/database';
import { directoryOf } from '../support/files';
import { hasFileModes } from '../support/platform';
import { serve } from '../support/proxy';

const database = useDatabase();
const { admin } = database;

test('parseConninfo marks secrets, and keeps them out of logs', () => {
  const parsed = parseConninfo('postgres://app:hunter%402@db:5433/shop?sslpassword=hunter3');
  expect(Object.entries(parsed).map(([name, { value, secret }]) => [name, value, secret])).toEqual([
    ['user', 'app', false],
    ['password', 'hunter@2', true],
    ['dbname', 'shop', false],
    ['host', 'db', false],
    ['port', '5433', false],
    ['sslpassword', 'hunter3', true],
  ]);
  expect(inspect(parsed) + JSON.stringify(parsed)).not.toContain('hunter');
  expect(() => parseConninfo('colour=red')).toThrow(UsageError);
});

test('connectionDefaults shows what the environment and libpq supply', async () => {
  const source = `import { connectionDefaults } from 'pqlane';
    const { port, password } = connectionDefaults();
    console.log(JSON.stringify([port, password, password.value]));`;
  expect(await jsonFromNode(source, { env: { PGPORT: '6000', PGPASSWORD: 'hunter2' } })).toEqual([
    {
      value: '6000',
      secret: false,
      label: 'Database-Port',
      environmentVariable: 'PGPORT',
      builtIn: '5432',
    },
    { secret: true, label: 'Database-Password', environmentVariable: 'PGPASSWORD' },
    'hunter2',
  ]);
});

const libpq = { sslmode: 'disable', gssencmode: 'disable' };

test('pingServer tells a ready server from one that is starting, silent or absent', async () => {
  const ping = (port: number, more?: object) =>
    pingServer({ host: '127.0.0.1', port, libpq, ...more });
  expect(await pingServer(database.url, { user: 'nobody at all' })).toBe('accepting');
  const starting = Buffer.from('E\0\0\0\x17SFATAL\0C57P03\0Mno\0\0');
  expect(await ping(await serve((socket) => socket.once('data', () => socket.end(starting))))).toBe(
    'rejecting',
  );
  expect(await ping(await freePort())).toBe('no-response');
  const silent = await serve(() => undefined);
  expect(await ping(silent, { timeoutMs: 50 })).toBe('no-response');
  expect((await failure(ping(silent, { signal: AbortSignal.timeout(20) }))).name).toBe(
    'TimeoutError',
  );
  await expect(ping(silent, { libpq: { sslmode: 'maybe' } })).rejects.toThrow(UsageError);
});

test('pingServer sends no password, even if it is asked for one that it has', async () => {
  let heard: Promise<string> | undefined;
  const port = await serve((socket) => {
    socket.once('data', () => {
      socket.write(Buffer.from('R\0\0\0\x08\0\0\0\x03'));
      heard = socket.toArray().then((chunks) => chunks.join(''));
    });
  });
  const url = `postgres://app:hunter2@127.0.0.1:${port}/shop`;
  expect(await pingServer(url, { libpq })).toBe('accepting');
  expect(await heard).not.toContain('hunter2');
});

test.each(['on', 'off'])(
  'escaped text survives standard_conforming_strings = %s',
  async (setting) => {
    const db = await database.connect({ settings: { standard_conforming_strings: setting } });
    const text = `it's "a" \\' é; --`;
    expect(await db.one(`select ${escapeLiteral(text)} as ${escapeIdentifier(text)}`)).toEqual({
      [text]: text,
    });
  },
);

test('trace appends each session to a private file, from after the login until it closes', async () => {
  const directory = directoryOf();
  const options = {
    trace: join(directory, 'wire-%p.log'),
    password: new URL(database.url).password || 'hunter2',
  };
  for (const db of [await database.connect(options), connectSync(database.url, options)]) {
    const pid = await db.value('select pg_backend_pid(), $1::text', ['marker']);
    const path = join(directory, `wire-${pid}.log`);
    expect(readFileSync(path, 'utf8')).toMatch(/\tF\t\d+\tBind\t.*'marker'.*\tB\t\d+\tDataRow/s);
    await db.close();
    expect(readFileSync(path, 'utf8')).toMatch(/Terminate\n$/);
    expect(readFileSync(path, 'utf8')).not.toMatch(/Authentication|BackendKeyData/);
    if (hasFileModes) expect(statSync(path).mode & 0o777).toBe(0o600);
  }
  const error = await failure(database.connect({ trace: join(directory, 'no/such') }));
  expect(error).toBeInstanceOf(ConnectionError);
  expect(error.message).toContain(`could not open the trace file ${join(directory, 'no/such')}`);
});

// Only Linux lists a process's descriptors.
test.runIf(process.platform === 'linux')('a trace file is closed with its session', async () => {
  const trace = join(directoryOf(), 'wire.log');
  const isOpen = () =>
    readdirSync('/proc/self/fd').some((fd) => {
      try {
        return readlinkSync(`/proc/self/fd/${fd}`) === trace;
      } catch {
        return false;
      }
    });
  const db = await database.connect({ trace });
  expect(isOpen()).toBe(true);
  await db.close();
  expect(isOpen()).toBe(false);
});

test('an error shows its line with a caret, and logging it does not show the statement', async () => {
  const text = "select 'hunter2',\r\n\t'日本😀', rellname\nfrom pg_class";
  const error = await failure(admin.query(text));
  expect(error.format().split('\n')).toEqual([
    'ERROR: column "rellname" does not exist',
    "LINE 2:  '日本😀', rellname",
    '                   ^',
    'HINT: Perhaps you meant to reference the column "pg_class.relname".',
  ]);
  expect(error.statement).toBe(text);
  expect(inspect(error) + JSON.stringify(error)).not.toContain('hunter2');
});

test('the caret finds the end of the input, a long line, a batch and a nested query', async () => {
  const shown = async (work: Promise<unknown>) => (await failure(work)).format().split('\n');
  expect((await shown(admin.script('select 1; select (')))[2]).toBe(`${' '.repeat(26)}^`);
  const [, line, caret] = await shown(
    admin.query(`select ${'1, '.repeat(99)}nope${', 1'.repeat(99)}`),
  );
  expect(line).toMatch(/^LINE 1: \.\.\..{120}\.\.\.$/);
  expect(line.indexOf('nope')).toBe(caret.indexOf('^'));
  expect(await shown(admin.batch(['select 1', 'select nope']))).toContain('LINE 1: select nope');
  const nested = "do $$ begin execute 'select nope'; end $$";
  expect(await shown(admin.query(nested))).toContain('LINE 1: select nope');
  expect(await shown(admin.query('select 1 / 0'))).toEqual(['ERROR: division by zero']);
});

test('formatTable aligns wide text and numbers, and spells out control characters', async () => {
  const text = `select * from (values ('日本😀', 1.5, '\\x00ff'::bytea, 5), (E'e\\u0301\\n\\x1b', 10.25, null, 6))
    as v(label_text, n, bytes, "2024")`;
  const lines = [
    '-----------+-------+--------+------',
    ' 日本😀    |   1.5 | \\x00ff |    5',
    ' e\u0301\\n\\x1b   | 10.25 | NULL   |    6',
    '(2 rows)',
  ];
  expect(formatTable(await database.pool({ camelCase: true }).query(text)).split('\n')).toEqual([
    ' labelText |     n | bytes  | 2024',
    ...lines,
  ]);
  const twice = await admin.query('select 1 as a, array[2] as a', [], { rowMode: 'array' });
  expect(formatTable(twice)).toBe(' a | a\n---+-------\n 1 | [ 2 ]\n(1 row)');
  expect(formatTable(await admin.query('select 1 as a where false'))).toBe(' a\n---\n(0 rows)');
  expect(formatTable([{ at: new Date(0) }])).toContain(' 1970-01-01T00:00:00.000Z\n(1 row)');
  expect(() => formatTable(Promise.resolve(twice) as any)).toThrow(UsageError);
});
