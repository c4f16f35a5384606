import { expect, test } from 'vitest';
import { isPlainRead } from '../../lib/session/statements/policy';
import { classify } from '../../lib/sql/classifier';

test.each([
  ['select update, delete, insert, merge, key from t', 'read'],
  ['select 1 as into, t.into from t', 'read'],
  ['select * from t for no key update', 'read'],
  ['with update as (select 1) select * from update', 'read'],
  ['with recursive delete(insert) as not materialized (select 1) table delete', 'read'],
  ['((values (1)))', 'read'],
  ['/* update */ select "delete", $$insert$$ -- merge', 'read'],
  ['with w as (select key from kv where key = key) update kv set n = 1', 'write'],
  ['with a as (select 1), b as (delete from t returning *) select * from b', 'write'],
  ['(with b as (insert into t default values returning 1) select 1)', 'write'],
  [
    'with recursive r as (select 1) search depth first by a, b set o cycle a set c using p delete from t',
    'write',
  ],
  ['select 1 into other', 'write'],
  ['start transaction', 'begin'],
  ['rollback work', 'end'],
  ["prepare transaction 'x'", 'end'],
  ['prepare transaction as select 1', 'other'],
  ['rollback to s', 'other'],
  ["commit prepared 'x'", 'other'],
  ['copy (select 1 from stdin) to stdout', 'copy'],
  ["copy stdin (stdout) from '/file'", 'other'],
  ['CALL p()', 'routine'],
  ['with', 'read'],
  ['', 'other'],
])('%s is of the kind %s', (text, kind) => {
  expect(classify(text).kind).toBe(kind);
});

test.each([
  [
    'select count(*), lower(a), a::varchar(3), now() from t where a in (1) and exists (select)',
    true,
  ],
  ['with c(a) as (select 1) select * from c, (values (1)) v(b), unnest($1::int[]) as u(d)', true],
  ["select advisory, pg_sleep, set_config, 'for update', t.for from t;", true],
  ['select pg_catalog.max(a) from t', true],
  ['select mine(1)', false],
  ['select app.lower(a) from t', false],
  ['select * from "lower"(1)', false],
  ['select * from t for key share', false],
  ['select pg_try_advisory_lock(1)', false],
  ["select nextval('s')", false],
  ['select 1; select 2', false],
])('that %s is a plain read is %s', (text, expected) => {
  expect(isPlainRead(classify(text))).toBe(expected);
});

test.each([
  ['select count(*), a * b, 2 * $1 from t', false],
  ['select distinct on (a) * from t', true],
  ['select (r).* from t', true],
  ['delete from t returning a, *', true],
  ['select a from (table t) s', true],
])('that %s expands columns is %s', (text, expected) => {
  expect(classify(text).expandsColumns).toBe(expected);
});

test.each([
  ['select $1::int[], $2::timestamptz, $2::timestamptz', [1007, 1184]],
  ['select $1::timestamp with time zone, $2::text.mine, $3::"char", $4::char', [-1, -1, -1, -1]],
  ['select $1::int, $1, $3::bigint', [0, 0, 20]],
])('%s fixes the types %j', (text, casts) => {
  expect(classify(text).casts).toEqual(casts);
});
