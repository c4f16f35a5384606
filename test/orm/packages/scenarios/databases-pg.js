import assert from 'node:assert/strict';
import databases from '@databases/pg';

export default async function scenario(connectionString) {
  const { sql } = databases;
  const db = (databases.default ?? databases)({ connectionString, bigIntMode: 'bigint' });
  await db.query(sql`create table people (id int primary key, visits int8)`);
  const insert = (target, id) => target.query(sql`insert into people values (${id}, 9)`);
  await db.tx((tx) => Promise.all([insert(tx, 1), insert(tx, 2)]));
  const { code } = await insert(db, 1).catch((error) => error);
  assert.deepEqual(await db.query(sql`select * from people where id = ${2}`), [
    { id: 2, visits: 9n },
  ]);
  const streamed = [];
  for await (const row of db.queryStream(sql`select id from people order by id`))
    streamed.push(row);
  streamed.push(...(await db.queryNodeStream(sql`select id from people order by id`).toArray()));
  await db.dispose();
  assert.equal(streamed.length, 4);
  return { code, streamed };
}
