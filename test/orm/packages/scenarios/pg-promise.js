import assert from 'node:assert/strict';
import pgPromise from 'pg-promise';
import QueryStream from 'pg-query-stream';

export default async function scenario(url) {
  const pgp = pgPromise();
  const db = pgp(url);
  const born = new Date(Date.UTC(2000, 0, 2, 3, 4, 5, 678));
  await db.none('create table people (id int primary key, born timestamptz, tags text[])');
  const insert = (task, id) =>
    task.none('insert into people values ($1, $2, $3)', [id, born, ['a']]);
  await db.tx(async (tx) => {
    await insert(tx, 1);
    await tx.tx((nested) => insert(nested, 1)).catch(() => insert(tx, 2));
  });
  const byId = new pgp.PreparedStatement({
    name: 'id',
    text: 'select * from people where id = $1',
  });
  const found = [await db.one(byId, [1]), await db.one(byId, [2])];
  assert.deepEqual(found[1], { id: 2, born, tags: ['a'] });
  const streamed = [];
  await db.stream(new QueryStream('table people'), (rows) =>
    rows.on('data', (row) => streamed.push(row)),
  );
  assert.deepEqual(streamed, found);
  const { code, constraint } = await insert(db, 1).catch((error) => error);
  const several = await db.multi('select 1 a; select 2 b');
  await db.$pool.end();
  return { found, code, constraint, several };
}
