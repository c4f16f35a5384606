// The query workloads. Each runs `step` over and over, `inFlight` at a time. A step checks its result
// cheaply, or value by value if `thorough`, as it is while warming up.
import { deepStrictEqual } from 'node:assert';
import { ACCOUNTS, item, post, ROWS } from './data.mjs';

/** Keys that are spread over the table, and the same for every driver. */
const keyOf = (n, most) => 1 + ((n * 7919) % most);

function check(rows, first, count, expected, thorough) {
  if (rows.length !== count || rows[0].id !== first || rows[count - 1].id !== first + count - 1) {
    throw new Error(`wrong rows for key ${first}`);
  }
  if (!thorough) return;
  for (const [index, row] of rows.entries()) deepStrictEqual({ ...row }, expected(first + index));
}

async function point(driver, n, thorough) {
  const id = keyOf(n, ROWS);
  check(await driver.point(id), id, 1, item, thorough);
}

const pageOf = (method, count, expected) => async (driver, n, thorough) => {
  const first = keyOf(n, ROWS - count);
  check(await driver[method](first, first + count), first, count, expected, thorough);
};

function expectOne(count) {
  if (count !== 1) throw new Error(`expected one row, got ${count}`);
}

const AT = new Date('2024-06-01T12:00:00Z');

async function insert(driver, n) {
  expectOne(await driver.insert(n % ACCOUNTS, 'deposit', n / 4, AT));
}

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

const POOLED = ['pqlane', 'postgres.js', 'pg, pool', 'pg-native, pool', 'Bun'];
const ALL = [...POOLED, 'pg, pipeline', 'pg-native, pipeline'];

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
    step: insert,
    reset: 'truncate events',
    who: ALL,
  },
  transaction: {
    title: 'five statements, each awaited, between BEGIN and COMMIT',
    inFlight: 16,
    connections: 4,
    step: transfer,
    reset: 'truncate events',
    who: POOLED,
  },
};

// The same calling code on pg and on pqlane/pg, directly and through query builders.
for (const [prefix, through] of [
  ['pg', ''],
  ['kysely', 'Kysely, '],
  ['drizzle', 'Drizzle, '],
]) {
  const who = [`${through}pqlane/pg`, `${through}pg`];
  for (const name of ['point', 'page']) {
    workloads[`${prefix}-${name}`] = { ...workloads[name], who, needsOrms: through !== '' };
  }
}
