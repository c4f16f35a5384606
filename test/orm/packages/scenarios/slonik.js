import assert from 'node:assert/strict';
import { createPool, sql, UniqueIntegrityConstraintViolationError } from 'slonik';

export default async function scenario(url) {
  const pool = await createPool(url);
  await pool.query(
    sql.unsafe`create table people (id int primary key, visits int8, at timestamptz)`,
  );
  const insert = (db, id) =>
    db.query(sql.unsafe`insert into people values (${id}, 9, '2000-01-02Z')`);
  await pool.transaction((tx) => insert(tx, 1));
  await insert(pool, 2);
  await assert.rejects(insert(pool, 1), UniqueIntegrityConstraintViolationError);
  const rows = await pool.any(sql.unsafe`select * from people order by id`);
  assert.deepEqual(rows[0], { id: 1, visits: 9n, at: Date.UTC(2000, 0, 2) });
  const streamed = [];
  await pool.stream(sql.unsafe`select id from people order by id`, (stream) =>
    stream.on('data', (row) => streamed.push(row)),
  );
  await pool.end();
  assert.equal(streamed.length, 2);
  return streamed;
}
