// The clients that run a program, behind one interface, and the reference that each must agree with.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import realPg from 'pg';

const OFF = { prepare: false, pipeline: false };
const POOL_SIZE = 4;

/** What a query fails with when its signal is aborted, or when its client has no way to stop it. */
export class Stopped extends Error {}

function signalFor(abortMs) {
  if (abortMs === undefined) return undefined;
  const controller = new AbortController();
  const abort = () => controller.abort(new Stopped());
  if (abortMs === 'before') abort();
  else if (abortMs !== 'never') setTimeout(abort, abortMs);
  return controller.signal;
}

async function rowsOf(stream) {
  const rows = [];
  for await (const row of stream) rows.push(row);
  return { rows };
}

/** A pool, a connection or a transaction of the core. */
function coreHandle(db, more) {
  return {
    query({ text, values, streams, abortMs, timeoutMs }) {
      if (streams) return rowsOf(db.stream(text, values));
      return db.query(text, values, { signal: signalFor(abortMs), timeoutMs });
    },
    script: (text) => db.script(text),
    transaction: (body, options) => db.transaction((tx) => body(coreHandle(tx, more)), options),
    ...more?.(db),
  };
}

function refuseStops({ stops }) {
  if (stops === 'surely') throw new Stopped();
}

/** `rewrite` is given each statement's text. Batches and transactions are left to plain SQL. */
function plainHandle(db, rewrite = (text) => text) {
  return {
    query(step) {
      refuseStops(step);
      return db.query(rewrite(step.text), step.values);
    },
    script: (text) => (db.script ? db.script(text) : db.query(text)),
  };
}

function blockingHandle(db) {
  return {
    ...plainHandle(db),
    isBlocking: true,
    isSerial: true,
    transaction: (body, options) => db.transaction((tx) => body(blockingHandle(tx)), options),
  };
}

/** Applications choose the tenant for `pool.query` by overriding `connect`. */
function tenantPool(Pool) {
  return class extends Pool {
    tenant = '';

    connect(callback) {
      const connecting = super.connect().then(async (client) => {
        await client.query("select set_config('app.tenant', $1, false)", [this.tenant]);
        return client;
      });
      if (!callback) return connecting;
      connecting.then((client) => callback(undefined, client, client.release), callback);
      return undefined;
    }
  };
}

const pgOptions = (url, { timeZone }) => ({
  connectionString: url,
  options: `-c TimeZone=${timeZone}`,
});

async function openPgClient(pg, url, program, options) {
  const client = new pg.Client({ ...pgOptions(url, program), ...options });
  await client.on('error', () => {}).connect();
  return { ...plainHandle(client), isSerial: true, close: () => client.end() };
}

function openPgPool(pg, url, program, options) {
  const Pool = program.steps.some(({ kind }) => kind === 'tenant') ? tenantPool(pg.Pool) : pg.Pool;
  const pool = new Pool({ ...pgOptions(url, program), max: POOL_SIZE, ...options });
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  return {
    ...plainHandle(pool),
    overtakes: true,
    // pg's deadline ends the wait, but not the statement.
    abandons: true,
    query(step) {
      const { text, values, timeoutMs } = step;
      if (timeoutMs === undefined) refuseStops(step);
      return pool.query({ text, values, query_timeout: timeoutMs });
    },
    async acquire() {
      const client = await pool.connect();
      return { ...plainHandle(client), isSerial: true, release: () => client.release() };
    },
    setTenant: (tenant) => Object.assign(pool, { tenant }),
    close: () => pool.end(),
  };
}

/** The subjects of the build in `directory`. Each has a name, `open`, and `reference(program)`. */
export function subjectsOf(directory) {
  const load = createRequire(join(directory, 'package.json'));
  const { connect, createPool, sql } = load('pqlane');
  const { connectSync } = load('pqlane/sync');
  const facade = load('pqlane/pg');

  const coreOptions = ({ timeZone, statementCacheSize }, options) => ({
    settings: { TimeZone: timeZone },
    statementCacheSize,
    ...options,
  });
  const asQuery = ({ text, values }) =>
    sql.positional(text.replaceAll(/\$\d/g, '?'), inOrder(text, values));
  const batches = (db) => ({ batch: (steps) => db.batch(steps.map(asQuery)) });
  const closable = (db) => ({
    ...coreHandle(db, batches),
    close: () => db.close({ timeoutMs: 0 }),
  });
  const openPool = (max) => (url, program, options) => {
    const pool = createPool(url, coreOptions(program, { max, ...options }));
    const acquire = async () => {
      const held = await pool.acquire();
      return { ...coreHandle(held, batches), release: () => held.release() };
    };
    return { ...closable(pool), overtakes: max > 1, acquire };
  };

  const uncached = {
    name: 'a connection that never sees a text twice',
    async open(url, program) {
      const db = await connect(url, coreOptions(program, OFF));
      let count = 0;
      const handle = plainHandle(db, (text) => `${text} -- ${count++}`);
      return { ...handle, isSerial: true, close: () => db.close({ timeoutMs: 0 }) };
    },
  };
  const pgClient = { name: "pg's Client", open: (...given) => openPgClient(realPg, ...given) };
  const pgPool = {
    name: "pg's Pool",
    open: (...given) => ({ ...openPgPool(realPg, ...given), isSerial: true }),
  };
  // Where no conversion is involved, the reference need share no code with the subject.
  const ofCore = ({ asText }) => (asText ? pgClient : uncached);

  const forms = [
    [
      'connection',
      ofCore,
      async (url, ...given) => closable(await connect(url, coreOptions(...given))),
    ],
    ['pool', ofCore, openPool(POOL_SIZE)],
    ['pool of one', ofCore, openPool(1)],
    [
      'sync',
      ofCore,
      (url, program, { prepare }) => {
        const db = connectSync(url, coreOptions(program, { prepare }));
        return { ...blockingHandle(db), close: () => db.close() };
      },
    ],
    ['pg client', () => pgClient, (...given) => openPgClient(facade, ...given)],
    ['pg pool', () => pgPool, (...given) => openPgPool(facade, ...given)],
  ];
  return forms.flatMap(([name, reference, open]) => [
    { name: `${name}, defaults`, reference, open: (url, program) => open(url, program, {}) },
    { name: `${name}, options off`, reference, open: (url, program) => open(url, program, OFF) },
  ]);
}

/** The values in the order in which the text uses them. */
function inOrder(text, values) {
  return Array.from(text.matchAll(/\$(\d)/g), ([, number]) => values[number - 1]);
}
