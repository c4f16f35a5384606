// The bulk workloads. A round is one call of `run`, which throws if the data is wrong, followed by
// `verify`, a query that must give true.
import { deepStrictEqual, strictEqual } from 'node:assert';
import { createReadStream, createWriteStream, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { BULK_ROWS, item, ROWS, TEXT } from './data.mjs';

const ID_SUM = ((ROWS * (ROWS + 1)) / 2) * (BULK_ROWS / ROWS);

/** Few enough to leave the heap small, so that its growth is the driver's. */
const DISTINCT = 10_000;
let items;

/** `count` items, which repeat. They are made once, so making them is not measured. */
export function* repeatedItems(count) {
  items ??= Array.from({ length: DISTINCT }, (_, index) => item(index + 1));
  for (let n = 0; n < count; n++) yield items[n % DISTINCT];
}

async function stream(driver) {
  let sum = 0;
  let last;
  const onRow = (row) => {
    sum += row.id;
    last = row;
  };
  await driver.stream(TEXT.stream(1), (rows) => rows.forEach(onRow), onRow);
  strictEqual(sum, ID_SUM);
  deepStrictEqual({ ...last }, item(last.id));
}

async function columns(driver) {
  strictEqual(await driver.sumReadings(), (BULK_ROWS * (BULK_ROWS + 1)) / 16);
}

async function copyOut(driver, { input, output }) {
  await pipeline(await driver.copyOut(TEXT.copyOut), createWriteStream(output));
  strictEqual(statSync(output).size, statSync(input).size);
}

const LOADED = {
  reset: 'truncate loaded',
  verify: `select count(*) = ${BULK_ROWS} and bool_and(l = row(i.*)::loaded)
    from loaded l left join items i using (id)`,
};
const EVERYONE = ['pqlane', 'postgres.js', 'pg, pool'];

/** By name. `psql` is the same work for psql's `--command`. */
export const bulkWorkloads = {
  load: {
    title: 'load 1M rows from JavaScript values',
    run: (driver) => driver.load(repeatedItems(BULK_ROWS)),
    ...LOADED,
    who: EVERYONE,
  },
  stream: {
    title: 'stream 1M rows as objects',
    run: stream,
    who: [...EVERYONE, 'postgres.js, forEach'],
  },
  columns: { title: 'sum a column of 1M four-number rows', run: columns, who: EVERYONE },
  'copy-out': {
    title: 'COPY 1M rows to a file',
    run: copyOut,
    psql: ({ output }) => `\\copy many_items to '${output}'`,
    who: EVERYONE,
  },
  'copy-in': {
    title: 'COPY 1M rows from a file',
    run: (driver, { input }) => driver.copyIn(createReadStream(input)),
    psql: ({ input }) => `\\copy loaded from '${input}'`,
    ...LOADED,
    who: EVERYONE,
  },
};
