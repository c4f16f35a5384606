// npm run bench:generate: times `pqlane generate` on 500 queries, and compares a statement that it
// wrote with the same one written by hand.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Cluster } from './lib/cluster.mjs';
import { main, root, run } from './lib/process.mjs';
import { build, ensureSystem, requirements } from './lib/setup.mjs';

const QUERIES = 500;
const RUNS = 5;
const ROUNDS = 21;
const CALLS_IN_A_ROUND = 4000;
const IN_FLIGHT = 32;

// Inside the checkout, so that `pqlane` resolves through the package's own exports.
const directory = join(root, '.cache/bench-generate');
const require = createRequire(join(directory, 'index.js'));
const fixture = (name) => readFileSync(join(root, 'test/generate/fixtures', name), 'utf8');
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** The realistic queries of the precision test, in as many files as it takes to have enough. */
function writeQueries() {
  const queries = fixture('shop.sql')
    .split(/^(?=-- name:)/m)
    .slice(1);
  for (let done = 0; done < QUERIES; done += queries.length) {
    writeFileSync(join(directory, `shop${done}.sql`), queries.slice(0, QUERIES - done).join(''));
  }
}

function timeGenerate(url) {
  const command = ['dist/cli/main.js', 'generate', directory, '--url', url];
  const seconds = Array.from({ length: RUNS }, () => {
    const start = performance.now();
    run(process.execPath, command, { stdio: 'pipe' });
    return (performance.now() - start) / 1000;
  });
  const shown = (value) => `${value.toFixed(2)} s`;
  console.log(
    `${QUERIES} queries: median ${shown(median(seconds))}, slowest ${shown(Math.max(...seconds))}`,
  );
}

/** The process's CPU time for each call, in microseconds. */
async function cpuOf(db, query) {
  const start = process.cpuUsage();
  const caller = async () => {
    for (let call = 0; call < CALLS_IN_A_ROUND / IN_FLIGHT; call++) await db.one(query({ id: 1 }));
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, caller));
  const { user, system } = process.cpuUsage(start);
  return (user + system) / CALLS_IN_A_ROUND;
}

async function compareStatements(db, { statement, t }) {
  run('tsc', [
    '--ignoreConfig',
    '--module',
    'node20',
    '--skipLibCheck',
    '--noCheck',
    join(directory, 'shop0.sql.ts'),
  ]);
  const generated = require('./shop0.sql.js').customerById;
  const byHand = statement(generated({ id: 1 }).text.replace('$1', ':id'), {
    params: { id: t.int4 },
    row: t.object({
      ...{ id: t.int4, email: t.text, name: t.text, nickname: t.text.nullable() },
      ...{ referrer_id: t.int4.nullable(), created_at: t.timestamptz },
      deleted_at: t.timestamptz.nullable(),
    }),
  });
  const sides = [generated, byHand].map((query) => ({ query, times: [] }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { query, times } of round % 2 ? sides : sides.toReversed())
      times.push(await cpuOf(db, query));
  }
  const [ours, theirs] = sides.map(({ times }) => times);
  const ratio = median(ours.map((time, round) => time / theirs[round]));
  console.log(
    `CPU for a query: generated ${median(ours).toFixed(1)} µs, by hand ${median(theirs).toFixed(1)} µs, ratio ${ratio.toFixed(2)}`,
  );
}

await main(async () => {
  ensureSystem(requirements.compiler, requirements.libpq, requirements.server);
  build();
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory, { recursive: true });
  writeQueries();
  const pqlane = require('pqlane');
  const cluster = await Cluster.create();
  const db = pqlane.createPool(cluster.url, { max: 1 });
  try {
    await db.script(fixture('shop-schema.sql'));
    await db.query(`insert into customers (email, name) values ('ann@example.com', 'Ann')`);
    timeGenerate(cluster.url);
    await compareStatements(db, pqlane);
  } finally {
    await db.close();
    await cluster.remove();
  }
});
