// npm run bench:replication: the client's CPU for each change, beside its peers'. With --memory,
// pqlane's memory over one huge transaction instead. docs/replication.md gives the method.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import { consumers } from './bench/replication/consumers.mjs';
import { figure, printQueries, progress, summarise } from './bench/report.mjs';
import { withDatabase } from './lib/cluster.mjs';
import { main, ScriptError } from './lib/process.mjs';
import { build, ensureSystem, requirements } from './lib/setup.mjs';

const COLUMNS = `id int4 primary key, account int8, name text, email text, active bool,
  score float8, created timestamptz, tags jsonb`;
const VALUES = `n, n * 1000003::int8, 'name ' || n, 'user' || n || '@example.com', n % 2 = 0,
  n / 7.0, now() - n * interval '1.000001 s', '{"plan": "free", "seats": 3}'`;

const insert = (table, count) =>
  `insert into ${table} select ${VALUES} from generate_series(1, ${count}) n`;

/** The SQL that makes each workload's `count` changes. */
const WORKLOADS = {
  large: {
    title: 'three transactions: inserts, updates and deletes',
    count: 100_000,
    write: (table) => [
      insert(table, 50_000),
      `update ${table} set active = not active where id <= 40000`,
      `delete from ${table} where id <= 10000`,
    ],
  },
  small: {
    title: 'a transaction for each insert',
    count: 30_000,
    write: (table) => [
      `do $$ begin for n in 1..30000 loop
        insert into ${table} select ${VALUES}; commit;
      end loop; end $$`,
    ],
  },
};

/** Makes a table, a publication and a slot of one name, and leaves changes waiting in the slot. */
async function prepare(db, name, statements) {
  await db.script(
    `create table ${name} (${COLUMNS}); create publication ${name} for table ${name}`,
  );
  await db.query(`select pg_create_logical_replication_slot($1, 'pgoutput')`, [name]);
  for (const text of statements) await db.query(text);
}

let copies = 0;

/** Has a worker read a copy of a slot, so that every client gets the very same changes. */
async function sample(db, worker, publication, count) {
  const slot = `copy_${++copies}`;
  await db.query('select pg_copy_logical_replication_slot($1, $2)', [publication, slot]);
  worker.send({ slot, publication, count });
  const [result] = await once(worker, 'message');
  await (await import('pqlane/replication')).dropSlot(db, slot);
  return result;
}

async function compare(db, start, rounds) {
  const workers = Object.entries(consumers).map(([name, { role }]) => {
    return { name, role, worker: start(name) };
  });
  for (const [name, { title, count, write }] of Object.entries(WORKLOADS)) {
    await prepare(db, name, write(name));
    const contestants = workers.map((each) => ({ ...each, samples: [] }));
    const sums = new Set();
    // Round 0 warms up.
    for (let round = 0; round <= rounds; round++) {
      progress(`${name}, round ${round}`);
      for (const { worker, samples } of contestants) {
        const result = await sample(db, worker, name, count);
        sums.add(result.sum);
        if (round > 0) samples.push(result);
      }
    }
    if (sums.size > 1) throw new ScriptError('The clients did not read the same rows.');
    progress('');
    printQueries(`${name}: ${title}`, summarise(contestants));
  }
}

async function measureMemory(db, start, count) {
  progress(`writing ${count} rows`);
  await prepare(db, 'huge', [insert('huge', count)]);
  progress('reading them');
  const { megabytes, seconds, sum } = await sample(db, start('pqlane'), 'huge', count);
  if (sum !== (count * (count + 1)) / 2) throw new ScriptError('Rows were lost or repeated.');
  progress('');
  console.log(`${count} rows in ${figure(seconds)} s, at most ${figure(megabytes)} MB above idle`);
}

async function measure(url, { memory, rows, rounds }) {
  const workers = [];
  const start = (name) => {
    const worker = fork(new URL('bench/replication/worker.mjs', import.meta.url), [name, url]);
    workers.push(worker.on('exit', (code) => code && process.exit(code)));
    return worker;
  };
  const db = (await import('pqlane')).createPool(url);
  try {
    if (memory) await measureMemory(db, start, Number(rows));
    else await compare(db, start, Number(rounds));
  } finally {
    for (const worker of workers) worker.kill();
    await db.close();
  }
}

await main(async () => {
  const { values } = parseArgs({
    options: {
      memory: { type: 'boolean' },
      rows: { type: 'string', default: '10000000' },
      rounds: { type: 'string', default: '5' },
    },
  });
  if (![values.rows, values.rounds].every((text) => /^[1-9]\d*$/.test(text))) {
    throw new ScriptError('--rows and --rounds take a whole number above 0');
  }
  ensureSystem(requirements.server);
  build();
  const settings = { wal_level: 'logical', autovacuum: 'off', max_wal_size: '8GB' };
  // It leaves tables and slots behind, so it only ever uses a server of its own.
  delete process.env.DATABASE_URL;
  await withDatabase((url) => measure(url, values), { settings });
});
