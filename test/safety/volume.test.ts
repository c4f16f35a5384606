// Answers from a real server that are far larger, or far smaller, than they look.
import { ConversionError, UsageError } from 'pqlane';
import { expect, test } from 'vitest';
import { failure, range, useDatabase } from '../support/database';

const db = useDatabase();

/** Ten bytes in binary, and 131,072 digits as text. */
const HUGE = '1e131071::numeric';

test('numerics count against maxResultBytes at the length of their text', async () => {
  const conn = await db.connect({ maxResultBytes: 4 << 20 });
  const ask = (count: number) => conn.column(`select ${HUGE} from generate_series(1, $1)`, [count]);
  for (const _ of range(2)) {
    expect(await ask(20)).toEqual(range(20).map(() => '1'.padEnd(131_072, '0')));
  }
  expect(await failure(ask(100_000))).toBeInstanceOf(UsageError);
  expect(await conn.value('select 1')).toBe(1);
});

test('one row whose numerics would fill the heap is refused', async () => {
  const conn = await db.connect();
  const ask = (count: number) => conn.value(`select array_fill(${HUGE}, array[$1::int])`, [count]);
  await ask(1);
  expect(await failure(ask(100_000))).toBeInstanceOf(ConversionError);
  expect(await ask(2)).toHaveLength(2);
});

test('notices do not count against maxResultBytes', async () => {
  let notices = 0;
  const conn = await db.connect({ maxResultBytes: 1000, onNotice: () => notices++ });
  await conn.query(`do $$ declare line text := repeat('x', 20000); begin
    for i in 1..4000 loop raise notice '%', line; end loop; end $$`);
  expect(notices).toBe(4000);
});

test('answers that libpq reads while it is writing are not left in its buffer', async () => {
  const conn = await db.connect();
  const large = Buffer.alloc(3 << 20, 1);
  const echo = (n: number) =>
    conn.value<Buffer>('select $1::bytea', [n % 2 ? large : Buffer.of(n)]);
  const lengths = (await Promise.all(range(9).map(echo))).map(({ length }) => length);
  expect(lengths).toEqual(range(9).map((n) => (n % 2 ? large.length : 1)));
});

test.each([0, 3, 32, 33, 64])('%i rows that arrive in chunks keep their tag', async (count) => {
  const conn = await db.connect();
  const text = `select generate_series(1, ${count})`;
  const results = [await conn.query(text), ...(await conn.script(`${text}; ${text}`))];
  expect(results).toMatchObject(
    range(3).map(() => ({ command: 'SELECT', rowCount: count, fields: [{ typeOid: 23 }] })),
  );
});
