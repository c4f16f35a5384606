// What takes servers of its own: their settings, restarts and failovers.
import { createPool } from 'pqlane';
import { slotLag, subscribe } from 'pqlane/replication';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { serveTls, TLS_SETTINGS } from '../../scripts/lib/certificates.mjs';
import { Cluster } from '../../scripts/lib/cluster.mjs';
import { closing, failure, range } from '../support/database';
import { eventually, published, reader } from './support';

const clusters: Cluster[] = [];
let primary: Cluster;
let authority: string;

beforeAll(async () => {
  const prepare = (cluster: Cluster) => {
    authority = serveTls(cluster).authority.cert;
  };
  primary = await Cluster.create({
    settings: { ...TLS_SETTINGS, max_replication_slots: 3 },
    prepare,
  });
  clusters.push(primary);
});
afterAll(() => Promise.all(clusters.map((cluster) => cluster.remove())));

const server = ({ url } = primary) => ({ url, admin: closing(createPool(url)) });
/** A table whose slot is dropped before the pool closes. */
const table = () => published(server());

async function restart() {
  await primary.stop();
  await primary.start();
}

/** A standby that also has the primary's slots, as they are now. */
async function addStandby() {
  await primary.stop();
  const standby = new Cluster();
  clusters.push(standby);
  standby.copyFrom(primary);
  standby.write('standby.signal', '');
  await standby.configure({
    primary_conninfo: `host=127.0.0.1 port=${primary.port} user=postgres`,
  });
  await Promise.all([primary.start(), standby.start()]);
  return standby;
}

test('a server without wal_level = logical says what to run', async () => {
  const { admin, url } = server();
  const { message } = await failure(subscribe(url, { slot: 's', publications: ['p'] }));
  await admin.query(/Run: (.*?);/.exec(message)?.[1] ?? message);
  await restart();
  expect(await server().admin.value('show wal_level')).toBe('logical');
});

test('too few free slots are found out before the first copy', async () => {
  await (await table()).open();
  await expect((await table()).open({ snapshot: true })).rejects.toThrow('max_replication_slots');
});

test('the first copy and the changes come over verified TLS', async () => {
  const { follow, insert } = await table();
  await insert(0, 4999);
  const libpq = { sslmode: 'verify-full', sslrootcert: authority };
  const { ids } = await follow({ host: 'localhost', libpq, snapshot: true });
  expect(await ids()).toEqual(range(5000));
  await insert(5000, 9999);
  expect(await ids()).toEqual(range(10_000).slice(5000));
  const secure = 'select ssl from pg_stat_ssl join pg_stat_replication using (pid)';
  expect(new Set(await server().admin.column(secure))).toEqual(new Set([true]));
});

test.each([
  ['a batch', 2],
  ['more than the sockets hold', 12_000],
])('a consumer that sits on %s does not hold up a shutdown', async (_, count) => {
  const { follow, run, confirmed } = await table();
  const { next, ids } = await follow({ settings: { wal_sender_timeout: 4000 } });
  await run('insert into @ values (-1)');
  await run(`insert into @ select n, repeat('x', 1500) from generate_series(0, ${count - 1}) n`);
  const held = await next();
  const before = await confirmed();
  await restart();
  expect(await eventually(confirmed)).toBeLessThanOrEqual(before);
  expect([held.changes[0].row?.id, await ids()]).toEqual([-1, range(count)]);
});

test('an invalidated slot is a gap, and is not made anew', async () => {
  const { admin } = server();
  const { open, name, insert } = await table();
  await (await open()).close();
  await admin.query('alter system set max_slot_wal_keep_size = 0');
  await admin.query('select pg_reload_conf()');
  let id = 0;
  await eventually(async () => {
    await insert(++id);
    await admin.script('select pg_switch_wal(); checkpoint');
    expect(await slotLag(admin, name)).toMatchObject({ lost: true });
  });
  await admin.query('alter system reset max_slot_wal_keep_size');
  await admin.query('select pg_reload_conf()');
  expect(await failure(open({ snapshot: true }))).toMatchObject({ reason: 'gap' });
  expect(await slotLag(admin, name)).toMatchObject({ lost: true });
});

test.each([false, true])(
  'of several hosts the primary is followed (failover loses: %s)',
  async (loses) => {
    const name = `failover_${loses}`;
    const options = { slot: name, publications: [name] };
    await server().admin.script(`create table ${name} (id int primary key);
    create publication ${name} for table ${name}`);
    await (await subscribe(primary.url, options)).close();
    const standby = await addStandby();
    const url = `postgres://postgres@127.0.0.1:${standby.port},127.0.0.1:${primary.port}/postgres`;
    await using feed = await subscribe(url, options);
    const { ids, next } = reader(feed);
    if (loses) await standby.stop();
    await server().admin.query(`insert into ${name} values (1)`);
    expect(await ids()).toEqual([1]);

    await primary.stop();
    if (loses) await standby.start();
    primary = standby;
    const { admin } = server();
    await admin.query('select pg_promote()');
    await admin.query(`insert into ${name} select generate_series(2, 3)`);
    if (loses) expect(await failure(next())).toMatchObject({ reason: 'gap' });
    else expect(await ids()).toEqual([2, 3]);
  },
);
