import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import pg from 'pg';
import { createPostGraphileSchema, withPostGraphileContext } from 'postgraphile';

const { graphql } = createRequire(import.meta.resolve('postgraphile'))('graphql');

export default async function scenario(connectionString) {
  const pgPool = new pg.Pool({ connectionString, max: 1 });
  await pgPool.query(`create table people (id int primary key, name text);
    insert into people values (1, 'zoë')`);
  const schema = await createPostGraphileSchema(pgPool, 'public');
  const ask = (source) =>
    withPostGraphileContext({ pgPool }, (context) => graphql(schema, source, null, context));
  // It keeps 100 statements, and deallocates the others by their names. The last was dropped before.
  for (const n of [...Array(120).keys(), 0]) {
    const { data, errors } = await ask(`{ allPeople(first: ${n + 1}) { nodes { name } } }`);
    assert.deepEqual([errors, data.allPeople.nodes[0].name], [undefined, 'zoë']);
  }
  const created = await ask(
    'mutation { createPerson(input: { person: { id: 2 } }) { person { id } } }',
  );
  const { rows } = await pgPool.query('select name from pg_prepared_statements order by name');
  await pgPool.end();
  assert.equal(rows.length, 100);
  return { created, rows };
}
