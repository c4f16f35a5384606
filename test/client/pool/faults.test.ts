// Mixed work under random faults. PQLANE_FAULT_SECONDS makes it long; PQLANE_FAULT_SEED varies it.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConnectionError,
  connect,
  createPool,
  type Pool,
  type Queryable,
  TimeoutError,
} from 'pqlane';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Cluster } from '../../../scripts/lib/cluster.mjs';
import { closing, modes, range } from '../../support/database';
import { TcpProxy } from '../../support/proxy';

const SECONDS = Number(process.env.PQLANE_FAULT_SECONDS ?? 2.5);
const SEED = Number(process.env.PQLANE_FAULT_SEED ?? 1);
const MAX = 4;

let cluster: Cluster;
beforeAll(async () => {
  cluster = await Cluster.create();
});
afterAll(() => cluster.remove());

/** Whole numbers below a limit, from the minimal standard generator. */
function generator(seed: number) {
  let state = seed;
  return (limit: number) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % limit;
  };
}

class Undone extends Error {}

/** What the callers were told of each write. */
class Ledger {
  readonly acknowledged: number[] = [];
  /** Rolled back, or never sent. */
  readonly refused: number[] = [];
  /** Pairs that are stored together or not at all. */
  readonly pairs: number[] = [];
  #next = 0;

  /** An even id, for a write of it and perhaps of the one after. */
  take() {
    this.#next += 2;
    return this.#next;
  }
}

function operations(db: Pool, ledger: Ledger, random: (limit: number) => number) {
  const insert = (on: Queryable, id: number, options?) =>
    on.query('insert into writes values ($1)', [id], options);
  const record = async (id: number, write: Promise<unknown>, surely = false) => {
    try {
      await write;
      ledger.acknowledged.push(id);
    } catch (error) {
      if (surely || error.outcome === 'not-sent') ledger.refused.push(id);
      throw error;
    }
  };
  const pair = (id: number, write: Promise<unknown>) => {
    ledger.pairs.push(id);
    return record(id, write);
  };
  return [
    async (id) =>
      expect(await db.one('select $1::int id, $2::int[] ids', [id, [id]])).toEqual({
        id,
        ids: [id],
      }),
    async (id) =>
      expect(await db.value(`select ${id % 500} + $1::int`, [id])).toBe(id + (id % 500)),
    (id) => record(id, insert(db, id)),
    (id) => record(id, insert(db, id, { timeoutMs: 1 + random(10) })),
    async (id) => {
      const signal = AbortSignal.timeout(random(15));
      const value = db.value('select $1::int, pg_sleep(0.005)', [id], { signal });
      expect(
        await value.catch((error) => (error === signal.reason ? id : Promise.reject(error))),
      ).toBe(id);
    },
    (id) => pair(id, db.batch([id, id + 1].map((each) => `insert into writes values (${each})`))),
    (id) => pair(id, db.copyRows('writes', ['id'], [[id], [`+${id + 1}`]])),
    (id) =>
      pair(
        id,
        db.transaction((tx) =>
          insert(tx, id).then(() => tx.transaction((inner) => insert(inner, id + 1))),
        ),
      ),
    (id) =>
      record(
        id,
        db.transaction((tx) => insert(tx, id).then(() => Promise.reject(new Undone()))),
        true,
      ),
    async (id) => {
      for await (const row of db.stream('select $1::int id, generate_series(1, 100) n', [id])) {
        expect(row.id).toBe(id);
        if (row.n === 50) break;
      }
    },
  ] as ((id: number) => Promise<unknown>)[];
}

function faults(proxy: TcpProxy, random: (limit: number) => number) {
  const link = () => [...proxy.links][random(proxy.links.size || 1)];
  const briefly = async (target: object | undefined, flag: string) => {
    Object.assign(target ?? {}, { [flag]: true });
    await sleep(20 + random(150));
    Object.assign(target ?? {}, { [flag]: false });
  };
  return [
    () => link()?.cut(),
    () => proxy.cut(),
    () => briefly(link(), 'stalled'),
    () => briefly(proxy, 'stalled'),
    () => briefly(proxy, 'dribble'),
    // A connection that never comes back, and never closes.
    () => random(4) === 0 && Object.assign(link() ?? {}, { stalled: true }),
    async () => {
      await using killer = await connect(cluster.url);
      await killer.query(
        `select pg_terminate_backend(pid) from (select pid from pg_stat_activity
        where application_name = 'victim' order by pid offset $1 limit 1) one`,
        [random(MAX)],
      );
    },
  ];
}

test.each(modes)(
  '$name: every promise is kept',
  { timeout: (SECONDS + 90) * 1000 },
  async ({ options }) => {
    const random = generator(SEED * 7919 + modes.findIndex((mode) => mode.options === options));
    const proxy = await TcpProxy.start('127.0.0.1', cluster.port);
    const libpq = { ...proxy.options.libpq, application_name: 'victim', connect_timeout: 1 };
    const limits = { max: MAX, min: MAX, timeoutMs: 1000, statementCacheSize: 20 };
    const db = closing(createPool(cluster.url, { ...options, ...proxy.options, libpq, ...limits }));
    const admin = closing(createPool(cluster.url));
    await admin.script('drop table if exists writes; create table writes (id int)');

    const ledger = new Ledger();
    const choices = operations(db, ledger, random);
    const surprises: unknown[] = [];
    let lost = 0;
    let running = true;
    const callers = range(24).map(async () => {
      while (running) {
        await choices[random(choices.length)](ledger.take()).catch((error) => {
          if (error instanceof ConnectionError) lost++;
          else if (!(error instanceof TimeoutError || error instanceof Undone))
            surprises.push(error);
        });
      }
    });

    const trouble = faults(proxy, random);
    for (const mode of ['fast', 'immediate']) {
      for (const until = Date.now() + SECONDS * 500; Date.now() < until; await sleep(random(100))) {
        await trouble[random(trouble.length)]();
      }
      await cluster.stop(mode);
      await cluster.start();
    }
    const before = ledger.acknowledged.length;
    await expect
      .poll(() => ledger.acknowledged.length, { timeout: 30_000 })
      .toBeGreaterThan(before + 20);
    running = false;
    await Promise.all(callers);

    expect(surprises).toEqual([]);
    expect(lost).toBeGreaterThan(0);
    await expect
      .poll(() => db.stats, { timeout: 30_000 })
      .toMatchObject({ idle: MAX, total: MAX, waiting: 0 });
    const stored = await admin.column<number>('select id from writes');
    const isStored = new Set(stored);
    expect(isStored.size).toBe(stored.length);
    expect(ledger.acknowledged.filter((id) => !isStored.has(id))).toEqual([]);
    expect(ledger.refused.filter((id) => isStored.has(id))).toEqual([]);
    expect(ledger.pairs.filter((id) => isStored.has(id) !== isStored.has(id + 1))).toEqual([]);
  },
);
