// A short tour. It uses only a temporary table, so it leaves any database as it found it.
import { ConnectionError, connect, DatabaseError, formatTable, sql, t, UsageError } from 'pqlane';
import { ScriptError } from './lib/process.mjs';

const PLANETS = [
  ['Earth', 1, '5.9722', null],
  ['Mars', 2, '0.6417', null],
  ['Uranus', 29, '86.81', '1781-03-13'],
  ['Neptune', 16, '102.41', '1846-09-23'],
];

async function tour(db) {
  const { settings, host, port } = db.info;
  console.log(`Connected to PostgreSQL ${settings.server_version} at ${host}:${port}\n`);
  await db.script(`create temporary table planets (
    name text primary key, moons int not null, mass numeric not null, discovered date)`);
  await db.copyRows('planets', ['name', 'moons', 'mass', 'discovered'], PLANETS);

  const query = sql`select * from planets where moons >= ${2} order by moons`;
  console.log(`${query.text}   -- $1 = ${query.values}`);
  console.log(`${formatTable(await db.query(query))}\n`);

  const Total = t.object({ planets: t.int8.number(), moons: t.int8.number() });
  const total = sql`select count(*) as planets, sum(moons) as moons from planets`.as(Total);
  console.log('A typed row:', await db.one(total));

  await db
    .transaction((tx) => tx.query(sql`insert into planets values (${'Mars'}, 0, 0)`))
    .catch((error) => {
      if (!(error instanceof DatabaseError)) throw error;
      console.log(`A rolled-back transaction: ${error.condition} (${error.detail})`);
    });

  const started = performance.now();
  const doubles = await Promise.all(
    Array.from({ length: 10_000 }, (_, n) => db.value(sql`select ${n}::int * 2`)),
  );
  const elapsed = Math.round(performance.now() - started);
  console.log(`${doubles.length} pipelined queries on one connection: ${elapsed} ms`);
}

/** Runs the tour against the server at `url`. */
export async function demo(url) {
  const db = await connect(url).catch((error) => {
    const explained = error instanceof ConnectionError || error instanceof UsageError;
    throw explained ? new ScriptError(error.message) : error;
  });
  try {
    await tour(db);
  } finally {
    await db.close();
  }
}
