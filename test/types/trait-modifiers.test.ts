import { sql, t, UsageError } from 'pqlane';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database';

const db = useDatabase().admin;

test('column() reads a key from a column of another name, through nullable and map', async () => {
  const row = t.object({
    total: t.int4.column('total!').map(String),
    note: t.text.column('a note').nullable(),
  });
  const query = sql`select null::text as "a note", 3 as "total!", 4 as total`;
  expect(await db.one(query.as(row))).toEqual({ total: '3', note: null });
});

test('inferred() leaves the type of a parameter to the server, and still checks the value', async () => {
  const address = t.text.inferred();
  expect(await db.value(sql`select inet '10.0.0.1' = ${address.param('10.0.0.1')}`)).toBe(true);
  expect(() => address.param(1 as any)).toThrow('expected a string');
  expect(() => t.tuple(t.int4).inferred()).toThrow(UsageError);
});
