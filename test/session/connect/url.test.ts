import { inspect } from 'node:util';
import { connect, createPool, parseConninfo, pingServer, UsageError } from 'pqlane';
import { connectSync } from 'pqlane/sync';
import { expect, test } from 'vitest';
import { closing, failure, range, useDatabase } from '../../support/database';

const db = useDatabase();
const pool = (query: string, options = {}) => closing(createPool(`${db.url}?${query}`, options));
const keywordsOf = (text: string | URL) =>
  Object.fromEntries(Object.entries(parseConninfo(text)).map(([name, { value }]) => [name, value]));

test.each([
  'supa=base-pooler.x',
  'workaround=supabase-pooler.vercel',
  'uselibpqcompat=true&sslmode=disable',
  'ssl=0&sslnegotiation=postgres',
  'ssl=false&',
  'pgbouncer=false&pool_timeout=0&schema=',
])('?%s connects', async (query) => {
  expect(await pool(query).value('select current_database()')).toBe(db.name);
});

test('white space around a URL is dropped', async () => {
  const conn = closing(await connect(`\ufeff ${db.url} \r\n`));
  expect(conn.info.database).toBe(db.name);
});

test('every way in takes connectionString, as text or as a URL', async () => {
  for (const connectionString of [db.url, new URL(db.url)]) {
    using blocking = connectSync({ connectionString });
    const clients = [
      closing(createPool({ connectionString })),
      closing(await connect({ connectionString })),
      blocking,
    ];
    for (const client of clients)
      expect(await client.value('select current_database()')).toBe(db.name);
    expect(await pingServer({ connectionString })).toBe('accepting');
  }
  expect(() => createPool(db.url, { connectionString: db.url })).toThrow(/once/);
});

test('spaces that searchParams wrote as a plus are spaces', async () => {
  const url = new URL(db.url);
  url.searchParams.set('options', '-c app.sum=1+1 -c app.two=2');
  url.searchParams.set('application_name', 'my shop');
  const shown = "select current_setting('app.sum') || ' ' || current_setting('app.two')";
  for (const given of [url, url.href])
    expect(await closing(createPool(given)).value(shown)).toBe('1+1 2');
  expect(await closing(createPool(url)).value('show application_name')).toBe('my shop');
});

test.each([
  ['postgres://h/d?password=a+b', { password: 'a+b' }],
  ['postgres://h/d?options=-c%20timezone%3DUTC+3', { options: '-c timezone=UTC+3' }],
  ['postgres://h/d?options=-c search_path=app', { options: '-c search_path=app' }],
  ['postgres://u:a?b@h/d?schema=x', { password: 'a?b', host: 'h', dbname: 'd' }],
  ['postgres://u@server:p@h/d', { user: 'u@server', password: 'p', host: 'h' }],
  ['pg://h:1,[::1]:2/d', { host: 'h,::1', port: '1,2' }],
  ['socket:/run/db?db=shop&encoding=utf8', { host: '/run/db', dbname: 'shop' }],
  ['/run/db shop', { host: '/run/db', dbname: 'shop' }],
  ['postgres://h/d?schema=app&sslcert=ca.pem', { sslrootcert: 'ca.pem' }],
  ['postgres://h/d?schema=app&sslcert=me.pem&sslkey=me.key', { sslcert: 'me.pem' }],
])('%s is read as %j', (text, expected) => {
  expect(keywordsOf(text)).toMatchObject(expected);
});

test.each([
  ['ssl=true', 'require'],
  ['ssl=1', 'verify-full'],
  ['ssl=require', 'require'],
  ['sslmode=verify-full&ssl=true', 'verify-full'],
  ['sslmode=require&ssl=0', 'require'],
  ['ssl=true&sslmode=prefer', 'require'],
  ['sslmode=require&sslaccept=strict', 'verify-full'],
  ['sslmode=verify-full&sslaccept=accept_invalid_certs', 'verify-full'],
])('?%s is no weaker than %s', (query, sslmode) => {
  expect(keywordsOf(`postgres://h/d?${query}`).sslmode).toBe(sslmode);
});

test('schema is one name, and an option overrides it', async () => {
  await db.admin.query('create schema "My, ""App"""');
  const query = `schema=${encodeURIComponent('My, "App"')}`;
  expect(await pool(query).value('select current_schema()')).toBe('My, "App"');
  expect(await pool('schema=public').value('show search_path')).toBe('public');
  expect(await pool(query, { settings: { search_path: 'x' } }).value('show search_path')).toBe('x');
});

test('timeouts are honoured', async () => {
  const timed = pool('statement_timeout=5000&lock_timeout=2000');
  expect(await timed.value('show statement_timeout')).toBe('5s');
  expect(await timed.value('show lock_timeout')).toBe('2s');
  const error = await failure(pool('query_timeout=200').query('select pg_sleep(20)'));
  expect(error.name).toBe('TimeoutError');
});

test('connection_limit is the size of a pool, unless an option says otherwise', () => {
  expect(pool('connection_limit=3').stats.max).toBe(3);
  expect(pool('connection_limit=3', { max: 5 }).stats.max).toBe(5);
});

test('pgbouncer=true prepares nothing', async () => {
  const client = pool('pgbouncer=true&connection_limit=1');
  for (const n of range(10)) await client.value('select $1::int', [n]);
  expect(await client.value('select count(*)::int from pg_prepared_statements')).toBe(0);
});

test.each([
  ['shema=app', /"shema"/],
  ['constructor=x', /"constructor"/],
  ['ssl=hunter2', /"ssl" must be one of/],
  ['pgbouncer=hunter2', /"pgbouncer" must be one of/],
  ['connection_limit=0', /"connection_limit" must be a whole number from 1/],
  ['schema=%hunter2', /"schema" must be percent-encoded/],
  ['schema=a%00b', /NUL/],
  ['sslidentity=me.p12&sslpassword=hunter2', /PKCS #12/],
])('?%s is an error that names the parameter, and not its value', async (query, message) => {
  const error = await failure(connect(`${db.url}?${query}`));
  expect(error).toBeInstanceOf(UsageError);
  expect(error.message).toMatch(message);
  expect(inspect(error)).not.toContain('hunter2');
});
