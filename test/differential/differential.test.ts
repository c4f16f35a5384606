// A few fixed programs. `npm run test:differential` runs many more.
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { subjectsOf } from './clients.mjs';
import { Databases, differences } from './compare.mjs';
import { generate, TOPICS } from './generate.mjs';
import { report } from './report.mjs';
import { query } from './statements.mjs';

const SHRINK_MS = 60_000;
const TIMEOUT_MS = 300_000;

const subjects = subjectsOf(fileURLToPath(new URL('../..', import.meta.url)));
let databases: Databases;
beforeAll(async () => {
  databases = await Databases.create(inject('serverUrl'), 2);
});
afterAll(() => databases.drop());

const byDefault = subjects.filter(({ name }) => name.endsWith('defaults'));
const withOptionsOff = subjects.filter((subject) => !byDefault.includes(subject));

// Each topic leads one of these.
const seeds = TOPICS.map((_, index) => [index + 1, generate(index + 1).topics.join(', ')] as const);

test.each(seeds)(
  'seed %i gives what a driver with no cache does: %s',
  { timeout: TIMEOUT_MS },
  async (seed) => {
    const program = generate(seed);
    const chosen = [...byDefault, withOptionsOff[seed % withOptionsOff.length]];
    const found = await differences(program, chosen, databases);
    if (found.length > 0) expect.fail(await report(seed, program, found, databases, SHRINK_MS));
  },
);

test('a client that applies a write twice is found, with the one step that shows it', {
  timeout: TIMEOUT_MS,
}, async () => {
  const [sound] = subjects;
  const open = async (url, program) => {
    const db = await sound.open(url, program);
    return { ...db, query: (step) => db.query(step).then(() => db.query(step)) };
  };
  const steps = [query('select 1'), query('insert into effects values (7)'), query('select 2')];
  const program = { ...generate(1), steps };
  const found = await differences(program, [{ ...sound, open }], databases);
  const text = await report(1, program, found, databases, SHRINK_MS);
  expect(text).toMatch(/^Seed 1 .*\n.*\n +query 'insert into effects values \(7\)'\nAt the tables/);
  expect(text).toContain("the rows that the other lacks are [ 'effects (7,)' ]");
});
