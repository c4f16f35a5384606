// npm run test:differential: random programs must give the same with and without the optimisations.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { withDatabase } from '../lib/cluster.mjs';
import { main, root, ScriptError } from '../lib/process.mjs';
import { build, ensurePackages, ensureSystem, requirements } from '../lib/setup.mjs';

const USAGE = `Options:
  --seed N       the first seed; each program takes the next (default: a random one)
  --seconds N    how long to go on starting programs; 0 runs one (default 300)
  --build PATH   a built checkout to test instead of this one
  --topics A,B   what the programs are about (default: all)
  --only REGEX   the clients to test, such as '^pool, defaults'
  --shrink N     how many seconds to spend on shrinking a program that differs (default 60)
  --keep-going   do not stop at the first such program`;

/** Runs mostly wait, for each other's locks or for a cache to expire. */
const DATABASES = 8;

function readOptions() {
  const text = (value) => ({ type: 'string', default: value });
  const options = {
    seed: text(`${Date.now() % 1e9}`),
    seconds: text('300'),
    build: text(),
    topics: text(),
    only: text(''),
    shrink: text('60'),
    'keep-going': { type: 'boolean' },
    help: { type: 'boolean' },
  };
  try {
    const { values } = parseArgs({ options });
    for (const name of ['seed', 'seconds', 'shrink']) {
      if (!/^\d+$/.test(values[name])) throw new Error(`--${name} takes a whole number`);
      values[name] = Number(values[name]);
    }
    if (values.build && !existsSync(resolve(values.build, 'dist'))) {
      throw new Error(`${values.build} is not a checkout that has been built`);
    }
    return { ...values, only: new RegExp(values.only) };
  } catch (error) {
    throw new ScriptError(`${error.message}\n${USAGE}`);
  }
}

await main(async () => {
  const options = readOptions();
  if (options.help) return console.log(USAGE);
  ensureSystem(requirements.server);
  if (options.build) ensurePackages();
  else build();
  const { subjectsOf } = await import('../../test/differential/clients.mjs');
  const { Databases, differences } = await import('../../test/differential/compare.mjs');
  const { generate, SLOW_TOPIC, TOPICS } = await import('../../test/differential/generate.mjs');
  const { report } = await import('../../test/differential/report.mjs');

  const known = [...TOPICS, SLOW_TOPIC];
  const topics = options.topics?.split(',');
  if (topics?.some((topic) => !known.includes(topic))) {
    throw new ScriptError(`The topics are ${known.join(', ')}.`);
  }
  const all = subjectsOf(resolve(options.build ?? root));
  const subjects = all.filter(({ name }) => options.only.test(name));
  if (subjects.length === 0) {
    throw new ScriptError(`The clients are: ${all.map(({ name }) => name).join('; ')}.`);
  }

  await withDatabase(async (url) => {
    const databases = await Databases.create(url, Math.min(DATABASES, subjects.length + 1));
    const until = Date.now() + options.seconds * 1000;
    let { seed } = options;
    let failures = 0;
    process.stdout.write('Seeds:');
    try {
      do {
        // First, so that a crash leaves its seed too.
        process.stdout.write(` ${seed}`);
        const program = generate(seed, topics);
        const found = await differences(program, subjects, databases);
        if (found.length > 0) {
          failures++;
          console.log(`\n${await report(seed, program, found, databases, options.shrink * 1000)}`);
        }
        seed++;
      } while (Date.now() < until && (failures === 0 || options['keep-going']));
    } finally {
      console.log();
      await databases.drop();
    }
    const summary = `${failures} of ${seed - options.seed} programs differed, on ${subjects.length} clients.`;
    if (failures > 0) throw new ScriptError(summary);
    console.log(summary);
  });
});
