// The query workloads. Each runs `step` over and over, `inFlight` at a time. A step checks its result
// cheaply, or value by value if `thorough`, as it is while warming up. One that makes few calls of
// each function or statement in a second has several `warmUps`, or it would measure their compiling.
import { deepStrictEqual, strictEqual } from 'node:assert';
import { ACCOUNTS, COLUMNS, item, itemAsJson, member, post, ROWS } from './data.mjs';
import { batches, blob, documents, idLists, manyTexts } from './values.mjs';

/** Keys that are spread over the table, and the same for every driver. */
export const keyOf = (n, most) => 1 + ((n * 7919) % most);

function check(rows, first, count, expected, thorough) {
  if (rows.length !== count || rows[0].id !== first || rows[count - 1].id !== first + count - 1) {
    throw new Error(`wrong rows for key ${first}`);
  }
  if (!thorough) return;
  for (const [index, row] of rows.entries()) deepStrictEqual({ ...row }, expected(first + index));
}

const oneRow = (read) => async (driver, n, thorough) => {
  const id = keyOf(n, ROWS);
  check(await read(driver, id, n), id, 1, item, thorough);
};

const point = oneRow((driver, id) => driver.point(id));
const pick = (values, n) => values[n % values.length];
const inTurn = (texts) => oneRow((driver, id, n) => driver.byText(pick(texts, n), id));

const pageOf = (method, count, expected) => async (driver, n, thorough) => {
  const first = keyOf(n, ROWS - count);
  check(await driver[method](first, first + count), first, count, expected, thorough);
};

function expectOne(count) {
  if (count !== 1) throw new Error(`expected one row, got ${count}`);
}

/** Long enough never to pass. */
export const DEADLINE_MS = 30_000;

const AT = new Date('2024-06-01T12:00:00Z');

const insertOf = (amount) => async (driver, n) =>
  expectOne(await driver.insert(n % ACCOUNTS, 'deposit', amount(n), AT));

function transfer(driver, n) {
  const from = keyOf(n, ACCOUNTS - 1);
  return driver.transaction(async (tx) => {
    expectOne((await tx.balance(from)).length);
    expectOne(await tx.adjust(-5, from));
    expectOne(await tx.adjust(5, from + 1));
    expectOne(await tx.insert(from, 'transfer', 5.25, AT));
    expectOne((await tx.balance(from + 1)).length);
  });
}

async function sendDocument(driver, n) {
  const document = pick(documents, n);
  strictEqual((await driver.sameDocument(document, document.id))[0].same, true);
}

async function sendIds(driver, n) {
  const { ids, sum } = pick(idLists, n);
  strictEqual((await driver.total(ids))[0].total, sum);
}

async function insertBatch(driver, n) {
  const rows = pick(batches, n);
  strictEqual(await driver.insertRows(rows), rows.length);
}

async function readBlob(driver, _, thorough) {
  const [row] = await driver.blob();
  strictEqual(row.body.length + row.data.length, 2 ** 21);
  if (thorough) deepStrictEqual({ ...row }, blob);
}

async function sendBlob(driver) {
  strictEqual((await driver.sameBlob(blob.body, blob.data))[0].same, true);
}

/** A search form, whose optional filters give four statements. */
const search = (driver, id, n) =>
  driver.search({
    table: 'items',
    columns: COLUMNS,
    id,
    leastScore: n & 1 ? 0 : undefined,
    otherThan: n & 2 ? 'nobody' : undefined,
    order: 'created',
  });

const POOLED = ['pqlane', 'postgres.js', 'pg, pool', 'pg-native, pool', 'Bun'];
const ALL = [...POOLED, 'pg, pipeline', 'pg-native, pipeline'];
const PEERS = ['pqlane', 'postgres.js', 'pg, pool', 'pg, pipeline'];

/** Small queries need many in flight to keep the connections busy, and larger ones need fewer. */
const SMALL = { inFlight: 256, connections: 4, who: PEERS };
const MEDIUM = { inFlight: 32, connections: 4, who: PEERS };
const LARGE = { inFlight: 4, connections: 4, who: PEERS };

/** By name. */
export const workloads = {
  serial: {
    title: 'one row, one at a time',
    inFlight: 1,
    connections: 1,
    step: point,
    who: [...POOLED, 'pqlane, sync'],
  },
  point: {
    title: 'one row by key',
    inFlight: 256,
    connections: 4,
    step: point,
    who: [...ALL, 'pqlane, coalesce'],
  },
  page: {
    title: '50 rows',
    inFlight: 32,
    connections: 4,
    step: pageOf('range', 50, item),
    who: [...ALL, 'pqlane, traits'],
  },
  scan: {
    title: '1,000 rows',
    inFlight: 4,
    connections: 1,
    step: pageOf('range', 1000, item),
    who: ALL,
  },
  realistic: {
    title: '50 rows of non-ASCII and long text, NULLs, arrays and jsonb',
    inFlight: 32,
    connections: 4,
    step: pageOf('posts', 50, post),
    // Bun reads int4[] as an Int32Array.
    who: ALL.filter((name) => name !== 'Bun'),
  },
  insert: {
    title: 'single-row inserts',
    inFlight: 256,
    connections: 4,
    step: insertOf((n) => n / 4),
    reset: 'truncate events',
    who: ALL,
  },
  'insert-float': {
    ...SMALL,
    title: 'single-row inserts with a float of more than 15 digits',
    step: insertOf((n) => Math.sqrt(n + 0.5)),
    reset: 'truncate events',
  },
  transaction: {
    title: 'five statements, each awaited, between BEGIN and COMMIT',
    inFlight: 16,
    connections: 4,
    step: transfer,
    warmUps: 3,
    reset: 'truncate events',
    who: POOLED,
  },
  signal: {
    ...SMALL,
    title: 'one row by key, each query with its own signal',
    step: oneRow((driver, id) => driver.signalledPoint(id, new AbortController().signal)),
  },
  timeout: {
    ...SMALL,
    title: 'one row by key, each query with a deadline',
    step: oneRow((driver, id) => driver.timedPoint(id, DEADLINE_MS)),
    who: ['pqlane', 'postgres.js, query_timeout', 'pg, pool', 'pg, pipeline'],
  },
  'json-param': { ...SMALL, title: 'a 1 KB object as a jsonb parameter', step: sendDocument },
  'array-param': { ...MEDIUM, title: '500 integers as an array parameter', step: sendIds },
  'insert-rows': {
    ...MEDIUM,
    title: 'one insert of 200 rows of 5 columns',
    step: insertBatch,
    reset: 'truncate readings',
    verify: `select bool_and(label = 'sensor number ' || sensor and value * 4 = sensor
      and valid = (sensor % 2 = 0) and at = timestamptz '2024-01-01Z' + sensor * interval '1s')
      from readings`,
  },
  'json-agg': {
    ...MEDIUM,
    title: 'one json_agg document of 100 rows',
    step: pageOf('aggregate', 100, itemAsJson),
  },
  extension: {
    ...MEDIUM,
    title: '50 rows that include a citext and an inet column',
    step: pageOf('members', 50, member),
  },
  fragments: {
    ...SMALL,
    title: 'one row, by a query built from identifiers and nested fragments',
    step: oneRow(search),
  },
  many: {
    ...SMALL,
    title: 'one row, by each of 1,000 statements in turn',
    step: inTurn(manyTexts.slice(0, 1000)),
    warmUps: 3,
  },
  'very-many': {
    ...SMALL,
    title: 'one row, by each of 4,000 statements in turn',
    step: inTurn(manyTexts),
    warmUps: 3,
  },
  light: {
    ...LARGE,
    title: 'one row by key, with a pause of 1 ms after each',
    pauseMs: 1,
    warmUps: 6,
    step: point,
  },
  'large-read': { ...LARGE, title: 'a row with 1 MB of text and 1 MB of bytes', step: readBlob },
  'large-write': {
    ...LARGE,
    title: '1 MB of text and 1 MB of bytes as parameters',
    step: sendBlob,
  },
};

const COMPATIBLE = ['pqlane/pg', 'pg'];
workloads['pg-new-point'] = {
  ...SMALL,
  title: 'one row, with a new text each time',
  step: oneRow((driver, id, n) => driver.once(`select * from items where id = ${id} -- ${n}`)),
  who: COMPATIBLE,
};
workloads['pg-new-page'] = {
  ...MEDIUM,
  title: '50 rows, with a new text each time',
  async step(driver, n, thorough) {
    const id = keyOf(n, ROWS - 50);
    const text = `select * from items where id >= ${id} and id < ${id + 50} order by id -- ${n}`;
    check(await driver.once(text), id, 50, item, thorough);
  },
  who: COMPATIBLE,
};

// The same calling code on pg and on pqlane/pg, directly and through query builders.
for (const [prefix, through] of [
  ['pg', ''],
  ['kysely', 'Kysely, '],
  ['drizzle', 'Drizzle, '],
]) {
  const who = COMPATIBLE.map((name) => through + name);
  for (const name of ['point', 'page']) {
    workloads[`${prefix}-${name}`] = { ...workloads[name], who, needsOrms: through !== '' };
  }
}
