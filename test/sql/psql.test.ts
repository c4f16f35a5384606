import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { connect, UsageError } from 'pqlane';
import { migrate } from 'pqlane/migrate';
import { connectSync } from 'pqlane/sync';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Cluster } from '../../scripts/lib/cluster.mjs';
import { serverDirectory } from '../../scripts/lib/setup.mjs';
import { closing, failure, useDatabase } from '../support/database';
import { directoryOf } from '../support/files';

const database = useDatabase();

describe.each([
  ['a connection', () => database.connect()],
  ['a blocking connection', async () => closing(connectSync(database.url))],
])('a script on %s', (_, open) => {
  const scripter = async () => {
    const db = await open();
    return async (text: string) => (await db.script(text)).flatMap(({ rows }) => rows);
  };

  test('passes over \\restrict, and keeps the positions of errors', async () => {
    const script = await scripter();
    expect(await script('\\restrict 0aE9\r\nselect 1 as n;\r\n\\unrestrict 0aE9')).toEqual([
      { n: 1 },
    ]);
    expect(await failure(script('\\restrict k\nselect nope'))).toMatchObject({ position: '20' });
  });

  test('leaves backslashes alone in strings, names and comments', async () => {
    const script = await scripter();
    const text = "select $$\n\\restrict k\n$$ as \"\\i\", E'\\'' as stdin -- \\q\n/*\n\\q */";
    expect(await script(text)).toEqual([{ '\\i': '\n\\restrict k\n', stdin: "'" }]);
    await script('set standard_conforming_strings = off');
    expect(await script("select 'it\\'s\\n' as s")).toEqual([{ s: "it's\n" }]);
  });

  test.each([
    ['\\connect other', 'line 2 of the script: \\connect is a psql command'],
    ['select 1 \\gset', '\\gset is a psql command'],
    ['\\restrict k \\i more.sql', '\\restrict is a psql command'],
    ["select 'C:\\';\n\\set x 1", 'line 3 of the script: \\set is a psql command'],
    ["COPY a (b) FROM stdin;\nit's\n\\.", 'line 2 of the script: COPY FROM STDIN with its data'],
    ['copy a from stdin (format csv);\n\\.', 'use copyFrom'],
  ])('refuses %j before anything runs', async (text, message) => {
    const script = await scripter();
    const error = await failure(script(`create temp table a (b text); commit;\n${text}`));
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toContain(message);
    expect(await script("select to_regclass('a')::text as a")).toEqual([{ a: null }]);
  });
});

// The server builds that the matrix downloads come without pg_dump.
test.runIf(existsSync(join(serverDirectory() ?? '', 'pg_dump')))(
  'a dump of a migrated database loads as a script and as a first step',
  { timeout: 120_000 },
  async () => {
    const cluster = await Cluster.create();
    onTestFinished(() => cluster.remove());
    const urlOf = (name: string) => cluster.url.replace(/postgres$/, name);
    const dump = (name: string) => cluster.tool('pg_dump', ['--schema-only', urlOf(name)]);
    const keyless = (text: string) => text.replace(/^\\(?:un)?restrict .*/gm, '');
    await using origin = await connect(cluster.url);
    const text = `-- 1 up
      create table users (id serial primary key, down text check (down like 'a\\_%'));
      create function app.down() returns int language sql begin atomic select 1; end`;
    await migrate(origin, { text, schema: 'app' });
    const schema = dump('postgres');

    for (const name of ['scripted', 'migrated']) await origin.query(`create database ${name}`);
    await using scripted = await connect(urlOf('scripted'));
    await scripted.script(schema);
    expect(keyless(dump('scripted'))).toBe(keyless(schema));

    await using migrated = await connect(urlOf('migrated'));
    const directory = directoryOf({ '1_dump.sql': schema, '2_use.sql': 'table users' });
    await migrate(migrated, { directory, schema: 'app' });
    expect(keyless(dump('migrated'))).toBe(keyless(schema));
    expect((await migrate(migrated, { directory, schema: 'app' })).from).toBe(2);
  },
);
