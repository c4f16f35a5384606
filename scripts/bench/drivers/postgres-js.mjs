import { pipeline } from 'node:stream/promises';
import postgres from 'postgres';
import { copyText } from '../data.mjs';
import { taggedQueries } from './tagged.mjs';

/** postgres.js, which prepares and pipelines by default. It streams by `cursor` or by `forEach`. */
export function open({ url, connections, variant }) {
  const sql = postgres(url, {
    max: connections,
    types: { int8: { from: [20], parse: (text) => text } },
  });
  const copyIn = async (source) => pipeline(source, await sql`copy loaded from stdin`.writable());
  return {
    ...taggedQueries(sql),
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
