import { pipeline } from 'node:stream/promises';
import postgres from 'postgres';
import { copyText } from '../data.mjs';
import { READING_COLUMNS } from '../values.mjs';
import { DEADLINE_MS } from '../workloads.mjs';
import { conditions, taggedQueries } from './tagged.mjs';

/** postgres.js, which prepares and pipelines by default. It streams by `cursor` or by `forEach`. */
export function open({ url, connections, variant }) {
  const sql = postgres(url, {
    max: connections,
    // It has deadlines only for a whole pool.
    query_timeout: variant === 'query_timeout' ? DEADLINE_MS / 1000 : 0,
    types: { int8: { from: [20], parse: (text) => text } },
  });
  const copyIn = async (source) => pipeline(source, await sql`copy loaded from stdin`.writable());
  const queries = taggedQueries(sql);
  return {
    ...queries,
    signalledPoint: (id, signal) => queries.point(id).signal(signal),
    signalledRange: (from, to, signal) => queries.range(from, to).signal(signal),
    signalledTransaction: (work, signal) => queries.transaction(work).signal(signal),
    timedPoint: queries.point,
    sameDocument: (body, id) => sql`select body = ${body} as same from documents where id = ${id}`,
    total: (ids) => sql`select sum(n)::float8 as total from unnest(${ids}::int4[]) n`,
    insertRows: (rows) =>
      sql`insert into readings ${sql(rows, READING_COLUMNS)}`.then((result) => result.count),
    aggregate: (from, to) =>
      sql`select json_agg(i order by id) as items from items i where id >= ${from} and id < ${to}`.then(
        (rows) => rows[0].items,
      ),
    members: (from, to) =>
      sql`select * from members where id >= ${from} and id < ${to} order by id`,
    search: ({ table, columns, order, ...filters }) => sql`select ${sql(columns)} from ${sql(table)}
        where ${conditions(sql, filters)} order by ${sql(order)}`,
    byText: (text, id) => sql.unsafe(text, [id], { prepare: true }),
    blob: () => sql`select * from blobs`,
    sameBlob: (body, data) => sql`select body = ${body} and data = ${data} as same from blobs`,
    load: (items) => copyIn(copyText(items)),
    async stream(text, onBatch, onRow) {
      if (variant === 'forEach') await sql.unsafe(text, [], { prepare: true }).forEach(onRow);
      else
        for await (const rows of sql.unsafe(text, [], { prepare: true }).cursor(1000))
          await onBatch(rows);
    },
    async sumReadings() {
      let sum = 0;
      for (const row of await sql`select * from samples`) sum += row.reading;
      return sum;
    },
    copyOut: (text) => sql.unsafe(text).readable(),
    copyIn,
  };
}
