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
import { Random } from '../../differential/random.mjs';
import { closing, failure, modes, range } from '../../support/database';
import { TcpProxy } from '../../support/proxy';

const SECONDS = Number(process.env.PQLANE_FAULT_SECONDS ?? 2.5);
const SEED = Number(process.env.PQLANE_FAULT_SEED ?? 1);
const MAX = 4;

let cluster: Cluster;
beforeAll(async () => {
  cluster = await Cluster.create();
});
afterAll(() => cluster.remove());

/** Reading a row of `hidden` writes its id, and then does what its `manner` says. */
const TABLES = `drop schema public cascade; create schema public;
  create table writes (id int);
  create table checked_late (id int unique deferrable initially deferred);
  create table digits (n int primary key); insert into digits select generate_series(0, 4095);
  create function write(id int, manner text) returns int language plpgsql as $$ begin
    insert into writes values (id);
    if manner = 'lasts' then perform pg_sleep(current_setting('app.seconds')::int); end if;
    if manner in ('fails', 'lasts') then raise '%', id; end if;
    if manner = 'fails at commit' then insert into checked_late values (id), (id); end if;
    return id;
  end $$;
  create view hidden as
    select high.n high, low.n low, manner, write(high.n * 4096 + low.n, manner) id
    from digits high, digits low, unnest('{succeeds, fails, fails at commit, lasts}'::text[]) manner;
  analyze digits`;

/** A plain read to the driver, so its runs share a Sync and are pipelined with their signals. */
const readHidden = (db: Queryable, id: number, manner: string, options?) =>
  db.value(
    'select id from hidden where high = $1 and low = $2 and manner = $3',
    [id >> 12, id & 4095, manner],
    options,
  );

function generator(seed: number) {
  const random = new Random(seed);
  return (limit: number) => random.below(limit);
}

class Undone extends Error {}

const isExpected = (error: unknown) =>
  [ConnectionError, TimeoutError, Undone].some((kind) => error instanceof kind);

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
  const hiddenWrite = async (id: number) => {
    const manner = ['fails', 'lasts'][random(12)] ?? 'succeeds';
    const timeoutMs = manner === 'lasts' || random(4) === 0 ? 1 + random(20) : undefined;
    const read = readHidden(db, id, manner, { timeoutMs });
    const value = read.then((given) => expect(given).toBe(id));
    await record(id, value, manner !== 'succeeds').catch((error) => {
      if (error.message !== `${id}`) throw error;
    });
  };
  return [
    async () => {
      const reads = range(2 + random(10)).map(() => hiddenWrite(ledger.take()));
      const errors = (await Promise.allSettled(reads)).flatMap((each: any) => each.reason ?? []);
      if (errors.length > 0) throw errors.find((error) => !isExpected(error)) ?? errors[0];
    },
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
    const settings = { 'app.seconds': '2' };
    const db = closing(
      createPool(cluster.url, { ...options, ...proxy.options, libpq, settings, ...limits }),
    );
    const admin = closing(createPool(cluster.url));
    await admin.script(TABLES);

    const ledger = new Ledger();
    const choices = operations(db, ledger, random);
    const surprises: unknown[] = [];
    let lost = 0;
    let running = true;
    const callers = range(24).map(async () => {
      while (running) {
        await choices[random(choices.length)](ledger.take()).catch((error) => {
          if (error instanceof ConnectionError) lost++;
          if (!isExpected(error)) surprises.push(error);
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

test.each([{ max: 1 }, { max: MAX }])(
  'among reads that share a Sync on a pool of $max, a failure or an abort touches no other',
  { timeout: (SECONDS + 90) * 1000 },
  async ({ max }) => {
    const random = generator(SEED * 7919 + max);
    const proxy = await TcpProxy.start('127.0.0.1', cluster.port);
    const settings = { 'app.seconds': '600' };
    const db = closing(createPool(cluster.url, { ...proxy.options, max, settings }));
    const admin = closing(createPool(cluster.url));
    await admin.script(TABLES);

    const ledger = new Ledger();
    const mayBeStored = new Set<number>();
    const succeeds = async (id: number, options?) => {
      expect(await readHidden(db, id, 'succeeds', options)).toBe(id);
      ledger.acknowledged.push(id);
    };
    const troubles: ((id: number, signal: AbortSignal) => Promise<unknown>)[] = [
      (id) => expect(readHidden(db, id, 'fails')).rejects.toMatchObject({ message: `${id}` }),
      (id) =>
        expect(readHidden(db, id, 'fails at commit')).rejects.toMatchObject({
          detail: expect.stringContaining(`(${id})`),
        }),
      async (id, signal) =>
        expect(await failure(readHidden(db, id, 'lasts', { signal }))).toBe(signal.reason),
      (id) =>
        expect(readHidden(db, id, 'lasts', { timeoutMs: 1 + random(20) })).rejects.toThrow(
          TimeoutError,
        ),
      // This abort races with the answer.
      (id, signal) =>
        succeeds(id, { signal }).catch((error) => {
          expect(error).toBe(signal.reason);
          mayBeStored.add(id);
        }),
    ];
    const patient = () => [{}, { signal: new AbortController().signal }, { timeoutMs: 600_000 }];

    for (
      let round = 0, until = Date.now() + SECONDS * 500;
      round < 8 || Date.now() < until;
      round++
    ) {
      // A cancel that is late strikes whichever read runs by then.
      proxy.cancelDelayMs = random(3) * 10;
      await Promise.all(
        range(60).map(() =>
          round % 4 > 0 && random(12) === 0
            ? troubles[random(troubles.length)](ledger.take(), AbortSignal.timeout(random(20)))
            : succeeds(ledger.take(), patient()[random(3)]),
        ),
      );
    }

    await expect.poll(() => db.stats.busy, { timeout: 30_000 }).toBe(0);
    const sleeping = "select count(*)::int from pg_stat_activity where wait_event = 'PgSleep'";
    await expect.poll(() => admin.value(sleeping), { timeout: 30_000 }).toBe(0);
    const stored = await admin.column<number>('select id from writes order by id');
    expect(new Set(stored).size).toBe(stored.length);
    expect(stored.filter((id) => !mayBeStored.has(id))).toEqual(
      ledger.acknowledged.toSorted((a, b) => a - b),
    );
    const transactions = await admin.value('select count(distinct xmin::text)::int from writes');
    expect(transactions).toBeLessThan(stored.length);
  },
);
