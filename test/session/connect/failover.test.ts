import { connect, createPool } from 'pqlane';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cluster } from '../../../scripts/lib/cluster.mjs';
import { closing, failure, range } from '../../support/database';

let primary: Cluster;
let standby: Cluster;

beforeAll(async () => {
  primary = await Cluster.create();
  // A copy of a stopped cluster is a base backup, and needs no further program.
  await primary.stop();
  standby = new Cluster();
  standby.copyFrom(primary);
  standby.write('standby.signal', '');
  await standby.configure({
    primary_conninfo: `host=127.0.0.1 port=${primary.port} user=postgres`,
  });
  await primary.start();
  await standby.start();
});
afterAll(() => Promise.all([primary.remove(), standby.remove()]));

const conninfo = (clusters: Cluster[], wanted: string) =>
  `postgres://postgres@${clusters.map(({ port }) => `127.0.0.1:${port}`)}/postgres?target_session_attrs=${wanted}`;

async function reached(clusters: Cluster[], wanted: string) {
  await using conn = await connect(conninfo(clusters, wanted));
  return conn.info.port === primary.port ? 'primary' : 'standby';
}

test('target_session_attrs picks its server from either position', async () => {
  for (const clusters of [
    [primary, standby],
    [standby, primary],
  ]) {
    for (const wanted of ['read-write', 'primary'])
      expect(await reached(clusters, wanted)).toBe('primary');
    for (const wanted of ['read-only', 'standby', 'prefer-standby']) {
      expect(await reached(clusters, wanted)).toBe('standby');
    }
  }
  expect(await reached([primary, primary], 'prefer-standby')).toBe('primary');
  expect((await failure(reached([standby], 'read-write'))).message).toMatch(/read-only/);
});

test('when BEGIN is refused, the statements that travel with it do not run', async () => {
  const db = closing(createPool(standby.url, { max: 1 }));
  const work = (tx) =>
    Promise.all([1, 2].map((n) => tx.query(`select set_config('app.ran', '${n}', false)`)));
  expect((await failure(db.transaction(work, { isolation: 'serializable' }))).code).toBe('0A000');
  expect(await db.value("select current_setting('app.ran', true)")).toBeNull();
});

test('a pool leaves a server that has turned read-only, at the cost of one write', async () => {
  const db = closing(createPool(conninfo([primary], 'read-write'), { max: 3 }));
  const pids = async () => {
    const held = await Promise.all(range(3).map(() => db.acquire()));
    for (const conn of held) conn.release();
    return held.map(({ info }) => info.backendPid).sort();
  };
  await db.query('create table demoted (id int)');
  const write = (on = db) => on.query('insert into demoted values (1)');
  const before = await pids();
  // A read-only transaction is refused in the same way, and says nothing of the server.
  expect((await failure(db.transaction(write, { readOnly: true }))).code).toBe('25006');
  expect(await pids()).toEqual(before);

  // The open sessions turn read-only. New ones can write, as they could on the new primary.
  const admin = closing(await connect(primary.url));
  const isReadOnly = async () => (await admin.value('show transaction_read_only')) === 'on';
  await admin.query('alter role postgres set default_transaction_read_only = off');
  await admin.query('alter system set default_transaction_read_only = on');
  await admin.query('select pg_reload_conf()');
  await expect.poll(isReadOnly).toBe(true);
  const outcomes = [];
  for (const _ of range(6))
    outcomes.push(
      await write().then(
        () => 'ok',
        ({ code }) => code,
      ),
    );
  expect(outcomes.slice(1)).toEqual(range(5).map(() => 'ok'));
  expect((await pids()).filter((pid) => before.includes(pid))).toEqual([]);
});

test('a pool finds the new primary after a promotion', async () => {
  const db = closing(createPool(conninfo([primary, standby], 'read-write')));
  await db.script('create table kept (id int); insert into kept values (1)');
  const reader = closing(createPool(standby.url));
  await expect.poll(() => reader.column('select id from kept'), { timeout: 20_000 }).toEqual([1]);

  await primary.stop('immediate');
  expect((await failure(db.ping())).name).toBe('ConnectionError');
  await reader.query('select pg_promote()');
  await db.query('insert into kept values (2)');
  expect(await db.column('select id from kept order by id')).toEqual([1, 2]);
});
