import assert from 'node:assert/strict';
import postgres from '@fastify/postgres';
import fastify from 'fastify';

export default async function scenario(connectionString) {
  const app = fastify();
  await app.register(postgres, { connectionString });
  await app.pg.query('create table notes (id int primary key)');
  app.post('/:id', { pg: { transact: true } }, async (request) => {
    const text = 'insert into notes values ($1) returning id';
    return (await request.pg.query(text, [request.params.id])).rows;
  });
  const post = async () => (await app.inject({ method: 'POST', url: '/7' })).json();
  const [created, repeated] = [await post(), await post()];
  const { rows } = await app.pg.transact((client) => client.query('table notes'));
  await app.close();
  assert.deepEqual([created, repeated.code, rows], [[{ id: 7 }], '23505', [{ id: 7 }]]);
  return [created, repeated, rows];
}
