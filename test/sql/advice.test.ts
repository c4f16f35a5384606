import { createPool, DatabaseError, type Query, sql, statement, t } from 'pqlane';
import { Client } from 'pqlane/pg';
import { connectSync } from 'pqlane/sync';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { closing, failure, modes, useDatabase } from '../support/database';

const database = useDatabase();
const db = database.admin;
beforeAll(() => db.query('create table users (id int, name text, doc jsonb)'));

const inEachMode = modes.map(({ options }) => createPool(database.url, { ...options, max: 1 }));
afterAll(() => Promise.all(inEachMode.map((pool) => pool.close())));

const ids = [1, 2];
const term = 'a';
const LIST = /= any\(.*sql\.list/;
const QUOTED = /inside quotes is not a parameter/;
const NAME = /sql\.identifier/;
const typedIds = t.array(t.int4).param(ids);

/** A mistake, its advice, and the SQLSTATE if it gets as far as the server. */
const mistakes: [string, Query<any>, RegExp, string?][] = [
  ['an array in a list', sql`select from users where id in (${ids})`, LIST],
  ['strings in a list', sql`select from users where name not IN ( ${['a']} )`, LIST],
  ['a Set after =', sql`select from users where id = ${new Set(ids)}`, LIST],
  ['a typed array in a list', sql`select from users where id not in (${typedIds})`, LIST, '42883'],
  ['a joined list', sql`select from users where id in (${ids.join()})`, LIST, '22P02'],
  ['a list with no brackets', sql`select from users where id in ${ids}`, LIST, '42601'],
  ['a value in quotes', sql`select from users where name like '%${term}%'`, QUOTED],
  [
    'the same before another',
    sql`select from users where name like '%${term}%' limit ${1}`,
    QUOTED,
    '42P18',
  ],
  ['a number in quotes', sql`select from users where id = '${1}' limit ${1}`, QUOTED, '22P02'],
  ['a value in a DO block', sql`do $$ begin perform ${1}; end $$`, /dollar quotes/],
  ['a value in a comment', sql`select 1 -- where id = ${1}`, /inside a comment/],
  ['is null', sql.named('select from users where :term is null', { term }), /\$1::text/, '42P18'],
  [
    'an optional filter',
    sql.named('select from users where id = :id and (:term is null or name = :term)', {
      id: 1,
      term,
    }),
    /\$2::text/,
    '42P08',
  ],
  ['is null on an array', sql`select ${ids} is null`, /\$1::text/, '42P18'],
  ['an interval', sql`select now() - interval ${'1 day'}`, /\$1::interval/, '42601'],
  ['a table', sql`select '𝄞' from ${'users'}`, NAME, '42601'],
  ['a column', sql`update users set ${'name'} = ${term}`, NAME, '42601'],
  ['a qualifier', sql`select ${'users'}.id from users`, NAME, '42809'],
  ['a name in quotes', sql`select from "${'users'}"`, NAME],
  ['part of a name', sql`select from log_${2024}`, NAME],
  ['a keyword', sql`select from users order by id ${'desc'}`, /sql`desc`/, '42601'],
  ['a value in DDL', sql`create table z (a int default ${1})`, /escapeLiteral/, '42P18'],
  ['a comment', sql`comment on table users is ${term}`, /escapeLiteral/, '42601'],
  ['a name in DDL', sql`drop table ${'users'}`, NAME, '42601'],
  ['a setting', sql`set search_path to ${'app'}`, /set_config/, '42601'],
  ['several statements', sql`select 1; select 2`, /script\(\)/, '42601'],
  ['several with values', sql`select ${1}; select ${ids}`, /batch\(\)/, '42601'],
  ['a string for jsonb', sql.insert('users', { doc: 'abc' }), /sql\.json/, '22P02'],
];

function expectAdvice(error: any, advice: RegExp, code?: string) {
  expect(error.code).toBe(code);
  expect(code ? error.hint : error.stack).toMatch(advice);
  if (code) expect(error.message).not.toMatch(advice);
}

describe.each(mistakes)('%s', (_, query, advice, code) => {
  test('gets advice in every mode', async () => {
    for (const conn of inEachMode) {
      expectAdvice(await failure(conn.query(query)), advice, code);
      expect(await conn.value('select 1')).toBe(1);
    }
  });

  test('gets it from a batch and from pqlane/sync', async () => {
    expectAdvice(await failure(db.batch([query])), advice, code);
    const blocking = closing(connectSync(database.url));
    expectAdvice(await failure((async () => blocking.query(query))()), advice, code);
  });
});

test('a stream gets advice too', async () => {
  const rows = db.stream(sql`select from ${'users'}`)[Symbol.asyncIterator]();
  expectAdvice(await failure(rows.next()), NAME, '42601');
});

test("the server's message stays, its hint comes first, and pqlane/pg adds nothing", async () => {
  const client = new Client(database.url);
  await client.connect();
  onTestFinished(() => client.end());
  const text = 'select * from $1';
  const plain = await failure(client.query(text, ['users']));
  const advised = await failure(db.query(text, ['users']));
  expect(plain.hint).toBeUndefined();
  expect(advised).toBeInstanceOf(DatabaseError);
  expect([advised.message, advised.position]).toEqual([plain.message, plain.position]);
  expect(advised.format()).toMatch(/^HINT: .*sql\.identifier/m);
  const both = await failure(db.query(sql`select from users where id = ${typedIds}`));
  expect(both.hint).toMatch(/^No operator matches.* = any/);
});

test.each([
  sql`select from users where nmae = ${term}`,
  sql`select from users where name = ${term} and`,
  sql`select from users where id in (${'x'})`,
  sql`select 'abc'::jsonb, ${1}`,
  sql`select ${'abc'}::text::jsonb`,
  sql`select '$1', 1 / ${0}`,
  sql`select array[]`,
  sql`insert into users (id) values (${ids})`,
])('another mistake gets none: $text', async (query) => {
  const { message, hint } = await failure(db.query(query));
  expect(`${message} ${hint}`).not.toMatch(/sql\.|not a parameter|::text|script/);
});

test('placeholders of the wrong style, or in quotes, are explained', async () => {
  expect((await failure(db.query('select ?', [1]))).message).toContain('sql.positional');
  expect((await failure(db.query('select :a', [1]))).message).toContain('sql.named');
  expect(() => statement("select '%:term%'", { params: { term: t.text } })).toThrow(QUOTED);
  expect(() => statement("select '%$1%'", { params: [t.text] })).toThrow(QUOTED);
  expect(() => sql.positional("select '%?%'", [term])).toThrow(QUOTED);
  expect(() => statement("select ':terms'", { params: { term: t.text } })).toThrow(/:term$/);
});

test.each([
  [(db: any) => db.query({ text: 'select 1', values: [] }), 'pass text and values'],
  [(db: any) => db.query('select 1', () => {}), 'no callbacks'],
  [(db: any) => db.query('select :a', { a: 1 }), 'sql.named'],
  [(db: any) => db.all`select 1`, 'not a tag'],
  [(db: any) => db.begin(() => {}), 'use transaction('],
  [(db: any) => db.query('begin; select 1; commit'), 'script()'],
])("a call in another driver's style is explained: %#", async (call, advice) => {
  expect((await failure(call(db))).message).toContain(advice);
});

test('copyRows points to sql.json, which keeps a document that is a string', async () => {
  const error = await failure(db.copyRows('users', ['doc'], [['abc']]));
  expect(error.cause.hint).toContain('sql.json');
  await db.copyRows('users', ['doc'], [[sql.json('abc')]]);
  await db.query(sql.insert('users', { doc: sql.json('123') }));
  expect(await db.column('select doc from users order by 1')).toEqual(['123', 'abc']);
});

test.each([
  [{ idleTimeoutMillis: 1 }, 'use idleTimeoutMs'],
  [{ idle_timeout: 1 }, 'use idleTimeoutMs, in milliseconds'],
  [{ statement_timeout: 1 }, 'use timeoutMs'],
  [{ application_name: 'a' }, 'use settings: { application_name'],
  [{ ssl: 'require' }, 'libpq: { sslmode'],
  [{ username: 'a' }, 'use user'],
  [{ transform: {} }, 'use camelCase'],
  [{ allowExitOnIdle: true }, 'leave it out'],
  [{ types: { getTypeParser() {} } }, 't.custom'],
  [{ constructor: 1 }, 'the options are'],
])('the option %o of another driver is answered with "%s"', (options: any, advice) => {
  expect(() => createPool(database.url, options)).toThrow(advice);
});

test('an option is recommended only where it exists', () => {
  const options: any = { idleTimeoutMillis: 1 };
  expect(() => connectSync(database.url, options)).toThrow('the options are');
});
