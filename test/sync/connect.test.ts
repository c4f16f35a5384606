import { inspect } from 'node:util';
import { connect } from 'pqlane';
import { connectSync } from 'pqlane/sync';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { serveTls, TLS_SETTINGS } from '../../scripts/lib/certificates.mjs';
import { Cluster } from '../../scripts/lib/cluster.mjs';
import { jsonFromNode } from '../support/child';
import { failure } from '../support/database';
import { hasUnixSockets } from '../support/platform';
import { serve } from '../support/proxy';

let cluster: any;
let sslrootcert: string;

beforeAll(async () => {
  cluster = await Cluster.create({
    settings: TLS_SETTINGS,
    prepare(made: any) {
      sslrootcert = serveTls(made).authority.cert;
      made.write(
        'pg_hba.conf',
        'host all postgres,ghost all trust\nhost all ann all scram-sha-256\n',
      );
    },
  });
  using db = connectSync(cluster.url);
  db.query("create role ann login password 'hunter2'");
});
afterAll(() => cluster.remove());

test('it logs in over verified TLS with a password from a function', () => {
  const libpq = { sslmode: 'verify-full', sslrootcert };
  using db = connectSync(cluster.url, { user: 'ann', password: () => 'hunter2', libpq });
  expect(db.value('select ssl from pg_stat_ssl where pid = pg_backend_pid()')).toBe(true);
  expect(inspect(db, { depth: null, showHidden: true })).not.toContain('hunter2');
});

test.each([
  [{ user: 'ann', password: 'hunter3' }, '28P01'],
  [{ user: 'ghost' }, '28000'],
  [{ user: 'stranger' }, '28000'],
])('a refused login has the code that the asynchronous API gives: %j', async (options, code) => {
  const error = await failure((async () => connectSync(cluster.url, options))());
  expect([error.code, (await failure(connect(cluster.url, options))).code]).toEqual([code, code]);
  expect(inspect(error)).not.toContain('hunter3');
});

test.runIf(hasUnixSockets)('an absent socket and a silent server are told apart', async () => {
  const port = await serve(() => undefined);
  const host = `${cluster.directory}/none`;
  const options = { host: `${host},127.0.0.1`, port, libpq: { connect_timeout: 1 } };
  expect((await failure((async () => connectSync(options))())).attempts).toMatchObject([
    { host, port, code: 'ENOENT' },
    { host: '127.0.0.1', port, code: 'ETIMEDOUT' },
  ]);
});

test('settings add to PGOPTIONS, and a connection that is collected is closed', async () => {
  const source = `import { setTimeout } from 'node:timers/promises';
    import { connectSync } from 'pqlane/sync';
    const [pid, ...shown] = connectSync(url, { settings: { 'a.option': 2 } }).one(
      "select pg_backend_pid(), current_setting('a.variable'), current_setting('a.option')", [], { rowMode: 'array' });
    const watcher = connectSync(url);
    while (watcher.maybeOne('select from pg_stat_activity where pid = $1', [pid])) await setTimeout(10, gc());
    console.log(JSON.stringify(shown));`;
  const options = {
    url: cluster.url,
    flags: ['--expose-gc'],
    env: { PGOPTIONS: '-c a.variable=1' },
  };
  expect(await jsonFromNode(source, options)).toEqual(['1', '2']);
});

test.each([
  ['a bare ReadyForQuery', ''],
  ['columns with no completion', 'T\0\0\0\x06\0\0C\0\0\0\x05\0'],
])('a script that is answered with %s is not a success', async (_, answer) => {
  const ready = 'Z\0\0\0\x05I';
  const port = await serve((socket) => {
    const pinned = '1\0\0\0\x042\0\0\0\x04n\0\0\0\x04I\0\0\0\x04';
    const answers = ['R\0\0\0\x08\0\0\0\0', pinned, answer];
    socket.on('data', () => answers.length > 0 && socket.write(answers.shift() + ready));
  });
  const source = `import { connectSync } from 'pqlane/sync';
    const db = connectSync(url);
    try { db.script('select'); } catch (error) { console.log(JSON.stringify(error.message)); }`;
  const url = `postgres://app@127.0.0.1:${port}/shop?sslmode=disable&gssencmode=disable`;
  expect(await jsonFromNode(source, { url })).toContain('does not fit the protocol');
});
