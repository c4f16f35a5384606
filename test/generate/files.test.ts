import {
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join, relative } from 'node:path';
import { pathToFileURL } from 'node:url';
import { UsageError } from 'pqlane';
import { GenerateError, type GenerateOptions, generate } from 'pqlane/generate';
import { expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database';
import { directoryOf, savedForms } from '../support/files';
import { hasLinks } from '../support/platform';
import { errorsOf, generated } from './support';

const db = useDatabase().admin;
const ONE = '-- name: one\nselect 1 as n;\n';

function project(files: Record<string, string | Buffer>) {
  const directory = directoryOf(files);
  const at = (name: string) => join(directory, name);
  const run = async (options?: GenerateOptions) => {
    const { files } = await generate(db, { paths: [directory], ...options });
    return files.map(
      ({ output, status }) => `${status} ${relative(directory, output).replaceAll('\\', '/')}`,
    );
  };
  return { directory, at, run, read: (name: string) => readFileSync(at(name), 'utf8') };
}

test('a folder gives its files that name queries, and no others', async () => {
  const { run, at } = project({
    'a.sql': ONE,
    'deep/b.SQL': ONE,
    'migrations/1.sql': 'create table t ()',
    'dump.sql': Buffer.from('-- Name: t; Type: TABLE\n-- caf\xe9', 'latin1'),
    'node_modules/c.sql': ONE,
    '.hidden/d.sql': ONE,
  });
  expect(await run()).toEqual(['written a.sql.ts', 'written deep/b.SQL.ts']);
  expect(await run({ paths: [pathToFileURL(at('a.sql')), at('a.sql'), at('a.sql.ts')] })).toEqual([
    'unchanged a.sql.ts',
  ]);
  const { problems } = await failure(
    run({ paths: ['migrations/1.sql', 'dump.sql', 'none.sql'].map(at) }),
  );
  expect(problems.map(({ message }: Error) => message)).toEqual([
    expect.stringContaining('dump.sql:2: the bytes are not valid UTF-8'),
    expect.stringContaining('it names no query'),
    'there is no such file or folder',
  ]);
});

test('check writes nothing, and finds what is missing, changed or left over', async () => {
  const { run, at, read, directory } = project({
    'a.sql': ONE,
    'b.sql': ONE,
    'c.sql': ONE,
    'd.sql': ONE,
  });
  await run();
  const { mtimeMs } = statSync(at('a.sql.ts'));
  writeFileSync(at('b.sql'), ONE.replace('1', "'1'"));
  rmSync(at('c.sql'));
  writeFileSync(at('d.sql.ts'), read('d.sql.ts').replaceAll('\n', '\r\n'));
  writeFileSync(at('e.sql'), ONE);
  const snapshot = () => readdirSync(directory).map((name) => [name, read(name)]);
  const before = snapshot();
  expect(await run({ check: true })).toEqual([
    'unchanged a.sql.ts',
    'stale b.sql.ts',
    'stale c.sql.ts',
    'unchanged d.sql.ts',
    'stale e.sql.ts',
  ]);
  expect(snapshot()).toEqual(before);
  expect(await run()).toEqual([
    'unchanged a.sql.ts',
    'written b.sql.ts',
    'removed c.sql.ts',
    'unchanged d.sql.ts',
    'written e.sql.ts',
  ]);
  expect([existsSync(at('c.sql.ts')), statSync(at('a.sql.ts')).mtimeMs]).toEqual([false, mtimeMs]);
});

test('it neither replaces nor removes a file that it did not write', async () => {
  const own = {
    'a.sql.ts': '// mine',
    'b.sql.ts': '',
    'c.sql.ts/inside': 'x',
    'lone.sql.ts': '// mine',
  };
  const { run, read } = project({ 'a.sql': ONE, 'b.sql': ONE, 'c.sql': ONE, ...own });
  const { problems } = await failure(run());
  expect(problems.map(({ message }: Error) => message)).toEqual(
    new Array(3).fill(expect.stringContaining('did not write this file')),
  );
  expect(Object.keys(own).map(read)).toEqual(Object.values(own));
});

test.runIf(hasLinks)('it does not write through a link', async () => {
  const { run, at } = project({ 'a.sql': ONE });
  symlinkSync(at('elsewhere'), at('a.sql.ts'));
  expect((await failure(run())).message).toContain('did not write this file');
  expect(existsSync(at('elsewhere'))).toBe(false);
});

test('all errors come in one run, and only files without one are written', async () => {
  const { run, at, read } = project({ 'a.sql': ONE, 'b.sql': ONE, 'c.sql': ONE });
  await run();
  const before = read('a.sql.ts');
  writeFileSync(
    at('a.sql'),
    `${ONE}-- name: two\nselect '😀', :first::int,\n  :second::int + nope;\n-- name: three\nselect (`,
  );
  writeFileSync(at('b.sql'), ONE.replace('one', 'other'));
  writeFileSync(at('c.sql'), '-- name: four\ntable missing');
  const error = await failure(run());
  expect(error).toBeInstanceOf(GenerateError);
  expect(error.message).toBe(`${at('a.sql')}:5: column "nope" does not exist
LINE 5:   :second::int + nope;
                         ^

${at('a.sql')}:7: syntax error at end of input
LINE 7: select (
                ^

${at('c.sql')}:2: relation "missing" does not exist
LINE 2: table missing
              ^`);
  expect(error.problems[0]).toMatchObject({ file: at('a.sql'), line: 5, cause: { code: '42703' } });
  expect(error.result.files).toMatchObject([{ source: at('b.sql'), status: 'written' }]);
  expect(read('a.sql.ts')).toBe(before);
});

test.each([
  [`${ONE}${ONE}`, '3: two queries are named "one"'],
  [`${ONE}-- name: One\nselect 1`, '3: "one" and "One" would both have the type OneRow'],
  ['-- name: q\nselect 1 as a, 2 as "a!"', '2: two columns are named "a"'],
  [`select 1;\n${ONE}`, '1: this SQL has no "-- name:" line'],
  [`${ONE}select 2`, '3: a query is one statement'],
  ['-- name: q :one\nselect 1', "1: a query's name is one JavaScript identifier"],
  ['-- name: delete\nselect 1', '1: "delete" is reserved'],
  [`-- name: q\n;\n${ONE}`, '1: the query "q" has no SQL'],
  ['-- name: q\nselect $1::int, :a', '2: syntax error at or near ":"'],
  ['-- name: q\nselect $0', '2: there is no parameter $0'],
  ['-- name: q\nselect :a::int,\n:b is null', '3: could not determine data type of parameter $2'],
  [
    '-- name: q\n-- @nullable b\nselect :a::int as b',
    '2: @nullable: the query has no parameter "b"',
  ],
  ['-- name: q\n-- @nullable\nselect 1', '2: write @nullable as in'],
  ['-- name: q\n-- @nullable a[]\nselect :a::int', '2: @nullable: "a" is not an array'],
  ['-- name: q\n-- @type a Foo\nselect 1 a', '2: @type is for JSON, but "a" is int4'],
  ['-- name: q\n-- @type a A\n-- @type a B\nselect null::json a', '3: "a" is given a type twice'],
  ['-- name: q\n-- @type a any>(), x: f<any\nselect null::json a', '2: write @type as in'],
  ['-- name: q\n-- @schema a f() from "x"\nselect null::json a', '2: write @schema as in'],
  ['-- name: q\nselect :a::int\n-- @nullable a\n', '3: @nullable belongs before the SQL'],
  ['-- name: q\ncopy (select 1) to stdout', '2: this COPY cannot be a statement'],
])('it refuses %j', async (text, expected) => {
  expect(await errorsOf(db, text)).toEqual([expect.stringContaining(expected)]);
});

test('only a comment line of its own begins a query', async () => {
  const { load } = await generated(
    db,
    `/*\n-- name: no\n*/\n--name:a\nselect '\n-- name: no\n' as s, $$\n-- name: no\n$$ as d -- name: no\n\t-- name : b \n/* c */ select ';' as s;;`,
  );
  const module = await load();
  expect(Object.keys(module)).toEqual(['a', 'b']);
  expect(await db.one(module.a())).toEqual({ s: '\n-- name: no\n', d: '\n-- name: no\n' });
});

test.each(savedForms)('a file saved as %s gives the same output', async (_, save) => {
  const text = `-- name: q\n-- Café 😀\nselect 'a\nb' as "é";\n${ONE}`;
  expect((await generated(db, save(text))).code).toBe((await generated(db, text)).code);
});

test('bad arguments are refused', async () => {
  for (const options of [{ paths: 'a.sql' }, { types: { int8: 'int' } }, { watch: true }]) {
    expect(await failure(generate(db, options as any))).toBeInstanceOf(UsageError);
  }
  expect(await failure(db.transaction((tx) => generate(tx as any)))).toBeInstanceOf(UsageError);
});
