import assert from 'node:assert/strict';
import { promisify } from 'node:util';
import connectPg from 'connect-pg-simple';
import session from 'express-session';

export default async function scenario(conString) {
  const Store = connectPg(session);
  const store = new Store({ conString, createTableIfMissing: true, pruneSessionInterval: false });
  const call = (method, ...args) => promisify(store[method]).apply(store, args);
  const data = { cookie: { maxAge: 60_000 }, user: 'zoë' };
  await call('set', 'id', data);
  await call('touch', 'id', data);
  const seen = [await call('get', 'id'), await call('get', 'id')];
  await call('destroy', 'id');
  seen.push(await call('get', 'id'));
  await store.close();
  assert.deepEqual(seen, [data, data, undefined]);
  return seen;
}
