import { describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../../support/database';

const database = useDatabase();

const PREAMBLE = `set statement_timeout = 0; set row_security = off; set app.tenant = 'other';
  select pg_catalog.set_config('search_path', '', false);`;
const STATE = `select pg_backend_pid(), current_setting('search_path') as path,
  current_setting('statement_timeout') as deadline, current_setting('row_security') as security,
  current_setting('app.tenant') as tenant`;

describe("a script leaves a pool's session as it found it", () => {
  test.each([
    ['when it succeeds', (db) => db.script(PREAMBLE)],
    ['when it resets everything', (db) => db.script('reset all')],
    ['when a function changes the path', (db) => db.script('select public.lose_path()')],
    [
      'when it fails after a commit',
      (db) => failure(db.script(`${PREAMBLE} commit; begin; select 1 / 0`)),
    ],
    ['when it leaves a transaction open', (db) => failure(db.script(`${PREAMBLE} commit; begin`))],
    [
      'when it times out',
      (db) => failure(db.script(`${PREAMBLE} commit; select pg_sleep(30)`, { timeoutMs: 500 })),
    ],
    ['when it has a longer deadline', (db) => db.script(PREAMBLE, { timeoutMs: 60_000 })],
  ])('%s', async (_name, run) => {
    await database.admin.query(`create or replace function lose_path() returns text
      language sql as $$ select set_config('search_path', '', false) $$`);
    const db = database.pool({
      max: 1,
      timeoutMs: 20_000,
      settings: { 'app.tenant': 'mine' },
      onConnect: (conn) => conn.query('set search_path to "My App", public'),
    });
    const before = await db.one(STATE);
    await run(db);
    expect(await db.one(STATE)).toEqual(before);
  });
});

test('on a connection, what a script sets stays', async () => {
  const conn = await database.connect();
  await conn.script(PREAMBLE);
  expect(await conn.one(STATE)).toMatchObject({ path: '', tenant: 'other' });
});
