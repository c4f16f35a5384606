import { finished, pipeline } from 'node:stream/promises';
import pg from 'pg';
import copyStreams from 'pg-copy-streams';
import QueryStream from 'pg-query-stream';
import { copyText, TEXT } from '../data.mjs';
import { READING_COLUMNS } from '../values.mjs';

const rows = (result) => result.rows;
const count = (result) => result.rowCount;

const names = new Map();

/** A name for each text that is built at run time, so that it too is prepared once. */
function nameOf(text) {
  if (!names.has(text)) names.set(text, `built${names.size}`);
  return names.get(text);
}

function insertText(rowCount) {
  const row = (_, index) =>
    `(${READING_COLUMNS.map((_, column) => `$${index * READING_COLUMNS.length + column + 1}`)})`;
  return `insert into readings (${READING_COLUMNS}) values ${Array.from({ length: rowCount }, row)}`;
}

function searchFor({ table, columns, order, id, leastScore, otherThan }) {
  const values = [id];
  let where = 'id = $1';
  if (leastScore !== undefined) where += ` and score >= $${values.push(leastScore)}`;
  if (otherThan !== undefined) where += ` and name <> $${values.push(otherThan)}`;
  const name = pg.escapeIdentifier;
  const text = `select ${columns.map(name)} from ${name(table)} where (${where}) order by ${name(order)}`;
  return [text, values];
}

const insertTexts = [];

function statements(query) {
  const named = (name, values) => query({ name, text: TEXT[name], values });
  const built = (text, values) => query({ name: nameOf(text), text, values });
  const point = (id) => named('point', [id]).then(rows);
  const range = (from, to) => named('range', [from, to]).then(rows);
  return {
    point,
    range,
    posts: (from, to) => named('posts', [from, to]).then(rows),
    insert: (...values) => named('insert', values).then(count),
    balance: (id) => named('balance', [id]).then(rows),
    adjust: (amount, id) => named('adjust', [amount, id]).then(count),
    // pg takes no signal, so it is spared that work.
    signalledPoint: point,
    signalledRange: range,
    timedPoint: (id, query_timeout) =>
      query({ name: 'point', text: TEXT.point, values: [id], query_timeout }).then(rows),
    sameDocument: (body, id) => named('sameDocument', [body, id]).then(rows),
    total: (ids) => named('total', [ids]).then(rows),
    insertRows(batch) {
      const values = [];
      for (const row of batch) for (const column of READING_COLUMNS) values.push(row[column]);
      insertTexts[batch.length] ??= insertText(batch.length);
      return built(insertTexts[batch.length], values).then(count);
    },
    aggregate: (from, to) => named('aggregate', [from, to]).then((result) => result.rows[0].items),
    members: (from, to) => named('members', [from, to]).then(rows),
    search: (form) => built(...searchFor(form)).then(rows),
    byText: (text, id) => built(text, [id]).then(rows),
    once: (text) => query(text).then(rows),
    blob: () => named('blob').then(rows),
    sameBlob: (body, data) => named('sameBlob', [body, data]).then(rows),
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
  const inClient = new WeakMap();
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
  const transaction = (work) =>
    withClient(async (client) => {
      await client.query('begin');
      if (!inClient.has(client))
        inClient.set(
          client,
          statements((config) => client.query(config)),
        );
      const value = await work(inClient.get(client));
      await client.query('commit');
      return value;
    });
  return {
    ...statements((config) => pool.query(config)),
    transaction,
    signalledTransaction: transaction,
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
