// The benchmark's tables, and the same rows computed in JavaScript to check every driver against.
import { createHash } from 'node:crypto';
import { blob, documents } from './values.mjs';

export const ROWS = 100_000;
export const BULK_ROWS = 1_000_000;
export const ACCOUNTS = 10_000;
export const COLUMNS = [
  'id',
  'big',
  'name',
  'email',
  'active',
  'score',
  'created',
  'token',
  'price',
];

const ITEM_COLUMNS = `big int8, name text, email text, active bool, score float8,
  created timestamptz, token uuid, price numeric(12, 2)`;

const SCHEMA = `
create table items (id int4 primary key, ${ITEM_COLUMNS});
insert into items
select n, n * 1000003::int8, 'item number ' || n, 'user' || n || '@example.com', n % 3 = 0,
  n / 8.0, timestamptz '2024-01-01 00:00Z' + n * interval '61.003 seconds', md5(n::text)::uuid,
  n % 10000 + n % 100 / 100.0
from generate_series(1, ${ROWS}) n;

create table posts (id int4 primary key, title text, author text, body text, note text,
  tags text[], ratings int4[], meta jsonb, published timestamptz);
insert into posts
select n, 'Überraschung für Zoë, № ' || n, case when n % 2 = 0 then '山田 太郎' else 'Ann Lee' end,
  repeat(case when n % 4 = 0 then 'Naïve café — ' else 'Plain words, ' end, 20 + n % 40),
  case when n % 3 = 0 then 'note ' || n end, array['news', 'tag' || n % 50, 'café'],
  array[n % 5, n % 7, n % 11, n], jsonb_build_object('views', n, 'draft', false, 'path', '/p/' || n),
  case when n % 5 > 0 then timestamptz '2024-01-01 00:00Z' + n * interval '1 minute' end
from generate_series(1, ${ROWS}) n;

create table accounts (id int4 primary key, balance int4 not null) with (fillfactor = 50);
insert into accounts select n, 0 from generate_series(1, ${ACCOUNTS}) n;
create table events (account int4, kind text, amount float8, at timestamptz);
create extension if not exists citext;
create table members (id int4 primary key, ${ITEM_COLUMNS}, login citext, address inet);
insert into members select *, 'User' || id, inet '10.0.0.0' + id from items;

create table documents (id int4 primary key, body jsonb);
create table readings (sensor int4, label text, value float8, valid bool, at timestamptz);
create table blobs (body text, data bytea);
create table loaded (id int4, ${ITEM_COLUMNS});
analyze;`;

/** Creates and fills the tables of the query workloads. */
export async function fillTables(db) {
  await db.script(SCHEMA);
  for (const body of documents)
    await db.query('insert into documents values ($1, $2)', [body.id, JSON.stringify(body)]);
  await db.query('insert into blobs values ($1, $2)', [blob.body, blob.data]);
}

/** The tables that only the bulk workloads need. */
export const BULK_SCHEMA = `
create table many_items as select items.* from generate_series(1, ${BULK_ROWS / ROWS}), items;
create table samples as select n as id, n % 1000 as sensor, n / 8.0::float8 as reading,
  n / 3.0::float8 as mean from generate_series(1, ${BULK_ROWS}) n;
analyze many_items, samples;`;

const START = Date.UTC(2024, 0, 1);

/** Row `n` of `items`, with int8 as a string. */
export function item(n) {
  const hash = createHash('md5').update(String(n)).digest('hex');
  return {
    id: n,
    big: String(n * 1_000_003),
    name: `item number ${n}`,
    email: `user${n}@example.com`,
    active: n % 3 === 0,
    score: n / 8,
    created: new Date(START + n * 61_003),
    token: hash.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
    price: `${n % 10_000}.${String(n % 100).padStart(2, '0')}`,
  };
}

/** Row `n` of `items` as the server writes it in JSON. */
export function itemAsJson(n) {
  const row = item(n);
  const created = row.created.toISOString().replace(/\.?0*Z/, '+00:00');
  return { ...row, big: Number(row.big), created, price: Number(row.price) };
}

/** Row `n` of `members`. */
export function member(n) {
  return { ...item(n), login: `User${n}`, address: `10.${n >> 16}.${(n >> 8) & 255}.${n & 255}` };
}

/** Row `n` of `posts`. */
export function post(n) {
  return {
    id: n,
    title: `Überraschung für Zoë, № ${n}`,
    author: n % 2 === 0 ? '山田 太郎' : 'Ann Lee',
    body: (n % 4 === 0 ? 'Naïve café — ' : 'Plain words, ').repeat(20 + (n % 40)),
    note: n % 3 === 0 ? `note ${n}` : null,
    tags: ['news', `tag${n % 50}`, 'café'],
    ratings: [n % 5, n % 7, n % 11, n],
    meta: { views: n, draft: false, path: `/p/${n}` },
    published: n % 5 > 0 ? new Date(START + n * 60_000) : null,
  };
}

/** The statements, for drivers that take text. Those with a template tag spell out the same. */
export const TEXT = {
  point: 'select * from items where id = $1',
  range: 'select * from items where id >= $1 and id < $2 order by id',
  posts: 'select * from posts where id >= $1 and id < $2 order by id',
  members: 'select * from members where id >= $1 and id < $2 order by id',
  aggregate: 'select json_agg(i order by id) as items from items i where id >= $1 and id < $2',
  sameDocument: 'select body = $1 as same from documents where id = $2',
  total: 'select sum(n)::float8 as total from unnest($1::int4[]) n',
  blob: 'select * from blobs',
  sameBlob: 'select body = $1 and data = $2 as same from blobs',
  insert: 'insert into events values ($1, $2, $3, $4)',
  balance: 'select balance from accounts where id = $1',
  adjust: 'update accounts set balance = balance + $1 where id = $2',
  samples: 'select * from samples',
  copyIn: 'copy loaded from stdin',
  copyOut: 'copy many_items to stdout',
  /** A million rows for each of `millions`. */
  stream: (millions) => new Array(millions).fill('select * from many_items').join(' union all '),
};

const escapeText = (text) =>
  /[\\\t\n\r]/.test(text) ? JSON.stringify(text).slice(1, -1).replaceAll('\\"', '"') : text;

/** Items as COPY text in large chunks, as someone who cared for speed would write it by hand. */
export function* copyText(items) {
  let chunk = '';
  for (const { id, big, name, email, active, score, created, token, price } of items) {
    chunk += `${id}\t${big}\t${escapeText(name)}\t${escapeText(email)}\t${active ? 't' : 'f'}\t${score}\t${created.toISOString()}\t${token}\t${price}\n`;
    if (chunk.length < 65_536) continue;
    yield chunk;
    chunk = '';
  }
  yield chunk;
}
