import assert from 'node:assert/strict';
import pg from 'pg';
import pgvector from 'pgvector/pg';

// The extension is not installed. The package needs only a type of that name with the same text.
const VECTOR = `create type vector;
  create function vector_in(cstring) returns vector language internal strict as 'textin';
  create function vector_out(vector) returns cstring language internal strict as 'textout';
  create type vector (input = vector_in, output = vector_out, like = text);
  create table items (embedding vector)`;

export default async function scenario(url) {
  const client = await new pg.Client(url).connect();
  await client.query(VECTOR);
  await pgvector.registerTypes(client);
  await client.query('insert into items values ($1)', [pgvector.toSql([1, 2.5, -3])]);
  const seen = [];
  for (let run = 0; run < 3; run++) seen.push(...(await client.query('table items')).rows);
  await client.end();
  assert.deepEqual(seen, Array(3).fill({ embedding: [1, 2.5, -3] }));
  return seen;
}
