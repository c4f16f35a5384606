// Runs each package, unmodified, on pg and under pqlane/register. Each scenario checks its own
// results, and what it observes must be the same on both.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createDatabase } from '../support.js';

const SHORT = ['opentelemetry', 'pg-copy-streams', 'pg-listen', 'pg-promise'];
const REFUSED = 'pg-logical-replication';

const here = (path) => new URL(path, import.meta.url);
const register = `--import=${here('../../../dist/register/index.js')}`;
const all = readdirSync(here('scenarios')).map((file) => file.replace('.js', ''));

async function observe(name, driver) {
  const { url, drop } = await createDatabase();
  // Through the environment, the flag also reaches the commands that a scenario starts.
  const env = { ...process.env, NODE_OPTIONS: driver === 'pqlane' ? register : '' };
  const options = { cwd: fileURLToPath(here('.')), env, timeout: 120_000 };
  const running = promisify(execFile)(process.execPath, ['run.js', name, url], options);
  const { stdout } = await running.finally(drop);
  const { observed, drivers } = JSON.parse(stdout.trim().split('\n').at(-1));
  assert.deepEqual(drivers, { pg: driver === 'pg', pqlane: driver === 'pqlane' });
  return observed;
}

const onBoth = (name) => Promise.all([observe(name, 'pg'), observe(name, 'pqlane')]);

describe('packages that import pg', () => {
  for (const name of process.env.ORM_SHORT ? SHORT : all.filter((each) => each !== REFUSED)) {
    test(name, async () => {
      const [expected, actual] = await onBoth(name);
      assert.ok(expected);
      assert.deepEqual(actual, expected);
    });
  }

  test(`${REFUSED} is refused, with advice`, async () => {
    const [expected, actual] = await onBoth(REFUSED);
    assert.equal(expected, 'connected');
    assert.match(actual, /does not support the option "replication"; .*pqlane\/replication/);
  });
});
