import { finished, pipeline } from 'node:stream/promises';
import pg from 'pg';
import copyStreams from 'pg-copy-streams';
import QueryStream from 'pg-query-stream';
import { copyText, TEXT } from '../data.mjs';

const rows = (result) => result.rows;
const count = (result) => result.rowCount;

function statements(query) {
  const named = (name, values) => query({ name, text: TEXT[name], values });
  return {
    point: (id) => named('point', [id]).then(rows),
    range: (from, to) => named('range', [from, to]).then(rows),
    posts: (from, to) => named('posts', [from, to]).then(rows),
    insert: (...values) => named('insert', values).then(count),
    balance: (id) => named('balance', [id]).then(rows),
    adjust: (amount, id) => named('adjust', [amount, id]).then(count),
  };
}

/** Clients in pipeline mode, each query going to the least busy. pg's pool does not pipeline. */
async function pipelined({ Client }, url, connections) {
  const lanes = Array.from({ length: connections }, () => ({
    client: new Client({ connectionString: url, pipeline: true }),
    pending: 0,
  }));
  await Promise.all(lanes.map(({ client }) => client.connect()));
  const query = async (config) => {
    let lane = lanes[0];
    for (const other of lanes) if (other.pending < lane.pending) lane = other;
    lane.pending++;
    const result = await lane.client.query(config);
    lane.pending--;
    return result;
  };
  return {
    ...statements(query),
    close: () => Promise.all(lanes.map(({ client }) => client.end())),
  };
}

/** A pool from any module with pg's interface, using named statements. */
export function pooled({ Pool }, url, connections) {
  const pool = new Pool({ connectionString: url, max: connections, idleTimeoutMillis: 0 });
  const withClient = async (work) => {
    const client = await pool.connect();
    try {
      return await work(client);
    } finally {
      client.release();
    }
  };
  const copyIn = (source) =>
    withClient((client) => pipeline(source, client.query(copyStreams.from(TEXT.copyIn))));
  return {
    ...statements((config) => pool.query(config)),
    transaction: (work) =>
      withClient(async (client) => {
        await client.query('begin');
        const value = await work(statements((config) => client.query(config)));
        await client.query('commit');
        return value;
      }),
    load: (items) => copyIn(copyText(items)),
    stream: (text, _, onRow) =>
      withClient((client) =>
        finished(client.query(new QueryStream(text, [], { batchSize: 1000 })).on('data', onRow)),
      ),
    async sumReadings() {
      let sum = 0;
      for (const row of (await pool.query(TEXT.samples)).rows) sum += row.reading;
      return sum;
    },
    async copyOut(text) {
      const client = await pool.connect();
      return client.query(copyStreams.to(text)).once('end', () => client.release());
    },
    copyIn,
    close: () => pool.end(),
  };
}

/** pg or pg-native, through its pool or in pipeline mode. */
export function open({ url, connections, variant }) {
  const module = variant.startsWith('native') ? pg.native : pg;
  return (variant.endsWith('pipeline') ? pipelined : pooled)(module, url, connections);
}
