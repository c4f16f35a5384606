// For a longer run, set PQLANE_GENERATE_QUERIES. PQLANE_GENERATE_SEED gives other statements.
import { beforeAll, expect, test } from 'vitest';
import { range, useDatabase } from '../../support/database';
import { majorOf, notNullColumns, rowsOf } from '../support';
import { RandomQueries, SCHEMA } from './random-queries';

const COUNT = Number(process.env.PQLANE_GENERATE_QUERIES ?? 400);
const SEED = Number(process.env.PQLANE_GENERATE_SEED ?? 1);
const BATCH = 200;

const database = useDatabase();
beforeAll(() => database.admin.script(`${SCHEMA}; analyze`));

test('no column of a random statement that is typed non-null holds a NULL', {
  timeout: 60_000 + COUNT * 200,
}, async () => {
  const db = await database.connect({ settings: { jit: 'off' } });
  const random = new RandomQueries(SEED, await majorOf(db));
  const seen = { statements: 0, notNull: 0, holdingNull: 0 };
  const wrong: string[] = [];
  for (let made = 0; made < COUNT; made += BATCH) {
    const texts = range(BATCH).map(() => random.next());
    const outcomes = await Promise.allSettled(texts.map((text) => rowsOf(db, text)));
    const ran = outcomes.flatMap((outcome, index) =>
      outcome.status === 'fulfilled' ? [{ text: texts[index], rows: outcome.value }] : [],
    );
    const claims = await notNullColumns(
      db,
      ran.map(({ text }) => text),
    );
    seen.statements += ran.length;
    for (const [index, { text, rows }] of ran.entries()) {
      for (const [column, notNull] of claims[index].entries()) {
        const holdsNull = rows.some((row) => row[column] === null);
        if (notNull && rows.length > 0) seen.notNull++;
        if (holdsNull) seen.holdingNull++;
        if (notNull && holdsNull) wrong.push(`column ${column + 1} of: ${text}`);
      }
    }
  }
  if (process.env.PQLANE_GENERATE_QUERIES) console.log(seen);
  expect(wrong.sort((a, b) => a.length - b.length).slice(0, 5)).toEqual([]);
  // Typing nothing as non-null, or meeting no NULL, would pass too easily.
  expect(seen.statements).toBeGreaterThan(COUNT * 0.7);
  expect(seen.notNull).toBeGreaterThan(COUNT / 2);
  expect(seen.holdingNull).toBeGreaterThan(COUNT);
});
