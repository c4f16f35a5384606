import { COLUMNS, TEXT } from '../data.mjs';
import { requireFrom } from './build.mjs';
import { conditions } from './tagged.mjs';

const itemTrait = (t) =>
  t.object({
    id: t.int4,
    big: t.int8.string(),
    name: t.text,
    email: t.text,
    active: t.bool,
    score: t.float8,
    created: t.timestamptz,
    token: t.uuid,
    price: t.numeric,
  });

const types = { int8: 'string' };

/** pqlane with its defaults, or as one of its labelled variants. */
export function open({ url, connections, variant, build }) {
  const { createPool, sql, t } = requireFrom(build)('pqlane');
  const Item = itemTrait(t);
  const point = (id) => sql`select * from items where id = ${id}`;
  const coalescing = variant === 'coalesce' ? { readOnly: true, coalesce: true } : {};
  const db = createPool(url, { max: connections, types, ...coalescing });
  const range = (from, to) =>
    sql`select * from items where id >= ${from} and id < ${to} order by id`;
  const statements = (on) => ({
    insert: (account, kind, amount, at) =>
      on.query(sql`insert into events values (${account}, ${kind}, ${amount}, ${at})`).then(count),
    balance: (id) => on.all(sql`select balance from accounts where id = ${id}`),
    adjust: (amount, id) =>
      on.query(sql`update accounts set balance = balance + ${amount} where id = ${id}`).then(count),
  });
  const count = (result) => result.rowCount;
  return {
    point: (id) => db.all(point(id)),
    range: (from, to) => db.all(variant === 'traits' ? range(from, to).as(Item) : range(from, to)),
    posts: (from, to) =>
      db.all(sql`select * from posts where id >= ${from} and id < ${to} order by id`),
    insert: statements(db).insert,
    transaction: (work) => db.transaction((tx) => work(statements(tx))),
    signalledPoint: (id, signal) => db.all(point(id), { signal }),
    signalledRange: (from, to, signal) => db.all(range(from, to), { signal }),
    signalledTransaction: (work, signal) =>
      db.transaction((tx) => work(statements(tx)), { signal }),
    timedPoint: (id, timeoutMs) => db.all(point(id), { timeoutMs }),
    sameDocument: (body, id) =>
      db.all(sql`select body = ${body} as same from documents where id = ${id}`),
    total: (ids) => db.all(sql`select sum(n)::float8 as total from unnest(${ids}::int4[]) n`),
    insertRows: (rows) => db.query(sql.insert('readings', rows)).then(count),
    aggregate: (from, to) => db.value(TEXT.aggregate, [from, to]),
    members: (from, to) =>
      db.all(sql`select * from members where id >= ${from} and id < ${to} order by id`),
    search({ table, columns, order, ...filters }) {
      const names = sql.join(columns.map((name) => sql.identifier(name)));
      return db.all(sql`select ${names} from ${sql.identifier(table)}
        where ${conditions(sql, filters)} order by ${sql.identifier(order)}`);
    },
    byText: (text, id) => db.all(text, [id]),
    blob: () => db.all(sql`select * from blobs`),
    sameBlob: (body, data) =>
      db.all(sql`select body = ${body} and data = ${data} as same from blobs`),
    load: (items) => db.copyRows('loaded', COLUMNS, items),
    async stream(text, onBatch) {
      for await (const rows of db.stream(text).batches()) await onBatch(rows);
    },
    async sumReadings() {
      const { columns } = await db.columns(TEXT.samples);
      let sum = 0;
      for (const reading of columns.reading.values) sum += reading;
      return sum;
    },
    copyOut: (text) => db.copyTo(text),
    copyIn: (source) => db.copyFrom(TEXT.copyIn, source),
    close: () => db.close(),
  };
}
