import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { root } from '../../scripts/lib/process.mjs';
import { useDatabase } from '../support/database';
import { directoryOf, installCheckout } from '../support/files';

const database = useDatabase();

const OLD = 'throw new Error("the old driver was loaded")';
const copyOfPg = (directory: string) => ({
  [`${directory}/package.json`]: readFileSync(join(root, 'node_modules/pg/package.json')),
  [`${directory}/esm/index.mjs`]: `import pg from '../lib/index.js'; export const { Client } = pg;`,
  [`${directory}/lib/index.js`]: OLD,
});
const FILES = {
  'switched.mjs': readFileSync(join(root, 'test/package/fixtures/switched.mjs')),
  ...copyOfPg('node_modules/pg'),
  'node_modules/pg/lib/stream.js': 'module.exports = "its own"',
  'node_modules/pg-pool/index.js': OLD,
  'node_modules/pg-other/index.js': 'module.exports = "its own"',
  ...copyOfPg('node_modules/queue/node_modules/pg'),
  'node_modules/queue/index.js': 'module.exports = [require("pg").Client, require("pg-pool")]',
  'node_modules/queue/esm.mjs': `import { Client } from 'pg'; import Pool from 'pg-pool';
    export default [Client, Pool];`,
};

describe.each(['--import', '--require'])('node %s pqlane/register', (flag) => {
  async function run(...args: string[]) {
    const cwd = directoryOf(FILES);
    installCheckout(cwd);
    const options = { cwd, env: { ...process.env, DATABASE_URL: database.url } };
    const flags = [flag, 'pqlane/register'];
    const { stdout } = await promisify(execFile)(process.execPath, [...flags, ...args], options);
    return stdout.trim();
  }

  test('switches pg and its internal modules', async () => {
    expect(await run('switched.mjs')).toBe('42');
  });

  test.each([
    ['require', 'require("queue")'],
    ['import', 'import("queue/esm.mjs").then((module) => module.default)'],
    ['a path', '[require("./node_modules/pg/lib").Client, require("./node_modules/pg-pool")]'],
    ['require of an ES module', 'require("queue/esm.mjs").default'],
  ])('switches a nested copy, and pg-pool, for %s', async (_name, load) => {
    const source = `Promise.resolve(${load}).then(([Client, Pool]) => {
      const ours = require('pqlane/pg');
      console.log(Client === ours.Client, Pool === ours.Pool);
    })`;
    expect(await run('-e', source)).toBe('true true');
  });

  test('reaches worker threads', async () => {
    const source = `new (require('node:worker_threads').Worker)('./switched.mjs')`;
    expect(await run('-e', source)).toBe('42');
  });

  test('leaves other modules alone, and loads the driver only when it is asked for', async () => {
    const addons = 'Object.keys(require.cache).filter((file) => file.endsWith(".node")).length';
    const source = `[require('pg-other'), require('pg/lib/stream'), ${addons}].join()`;
    expect(await run('-p', source)).toBe('its own,its own,0');
  });
});
