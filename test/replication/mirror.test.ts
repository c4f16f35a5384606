// Mirrors under random faults. PQLANE_FAULT_SECONDS makes it long; PQLANE_FAULT_SEED varies it.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createPool, type Pool } from 'pqlane';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Cluster } from '../../scripts/lib/cluster.mjs';
import { closing, range } from '../support/database';
import { TcpProxy } from '../support/proxy';
import { seeded } from '../support/random';
import { position } from './support';

const SECONDS = Number(process.env.PQLANE_FAULT_SECONDS ?? 3);
const SEED = Number(process.env.PQLANE_FAULT_SEED ?? 1);
const ROWS = 6000;
const TABLES = ['items', 'notes'];

/** Text that does not compress, and so is stored out of line. */
const large = (salt: string) =>
  `(select string_agg(md5(n::text || ${salt}), '') from generate_series(1, 80) n)`;

const SCHEMA = `create sequence ids start ${ROWS + 1};
  create table items (id int primary key default nextval('ids'), n int, body text);
  create table notes (like items including all);
  alter table notes replica identity full;
  insert into items select n, 0, 'é' || n from generate_series(1, ${ROWS}) n;
  insert into notes select id, 0, ${large('id')} from generate_series(1, 100) id;
  create publication mirror for table items, notes`;

const until = (check: () => unknown) => vi.waitUntil(check, { timeout: 60_000, interval: 10 });

/** A process that follows the tables. With `storesPosition`, it must get each change just once. */
class Consumer {
  /** How many more batches of a first copy it may take. */
  credit = 0;
  isWaiting = false;
  hasFinished = false;
  #child!: ChildProcess;

  constructor(
    readonly url: string,
    readonly journal: string,
    readonly storesPosition: boolean,
  ) {
    writeFileSync(journal, '');
    this.#start();
    onTestFinished(() => void this.#child.kill('SIGKILL'));
  }

  #entries(): any[] {
    const lines = readFileSync(this.journal, 'utf8').split('\n');
    return lines
      .filter((line) => /^"started"$|"final":\w+}$/.test(line))
      .map((it) => JSON.parse(it));
  }

  #start() {
    const stored = this.storesPosition && {
      from: this.#entries().findLast(({ final, snapshot }) => final || snapshot)?.lsn ?? null,
    };
    const slot = this.storesPosition ? 'exact' : 'plain';
    const options = { slot, publications: ['mirror'], snapshot: true, ...stored };
    const argument = JSON.stringify({ url: this.url, journal: this.journal, options });
    this.isWaiting = false;
    this.#child = fork(new URL('consumer.mjs', import.meta.url), [argument], { execArgv: [] });
    this.#child.on('message', (message) => {
      if (message === 'finished') this.hasFinished = true;
      else this.isWaiting = true;
      this.grant(0);
    });
  }

  grant(batches: number) {
    this.credit += batches;
    if (!this.isWaiting || this.credit === 0) return;
    this.credit--;
    this.isWaiting = false;
    this.#child.send('go', () => undefined);
  }

  checkAlive() {
    if (this.#child.exitCode !== null) throw new Error('a consumer has failed');
    return this;
  }

  async kill() {
    this.checkAlive().#child.removeAllListeners('message').kill('SIGKILL');
    await once(this.#child, 'exit');
    this.#start();
  }

  /** The tables that its journal builds, and how many first copies it began again. */
  replay() {
    const tables = new Map(TABLES.map((name) => [name, new Map<number, any>()]));
    const apply = ({ kind, table, row, old }: any) => {
      const rows = tables.get(table);
      if (!rows || kind === 'truncate') return rows?.clear();
      const before = rows.get((old ?? row).id);
      if (this.storesPosition && (kind === 'insert') === (before !== undefined)) {
        throw new Error(`a change was repeated or lost: ${kind} ${table} ${(old ?? row).id}`);
      }
      const after = row && { ...rows.get(row.id), ...before, ...row };
      if (old) rows.delete(old.id);
      if (row) rows.set(row.id, after);
    };
    let [pending, last, restarts] = [[] as any[], 0n, 0];
    for (const entry of this.#entries()) {
      if (entry === 'started') {
        [pending, last] = [[], 0n];
        continue;
      }
      if (entry.snapshot && entry.changes[0]?.kind === 'truncate') {
        pending = [];
        restarts++;
      }
      // Within one process, nothing comes twice, however often it reconnects.
      if (entry.final && position(entry.lsn) <= last) throw new Error(`${entry.lsn} came again`);
      if (entry.final) last = position(entry.lsn);
      pending.push(...entry.changes);
      // With a stored position, a transaction and its position are stored together or not at all.
      if (entry.final || entry.snapshot || !this.storesPosition) pending.splice(0).forEach(apply);
    }
    return { tables, restarts };
  }
}

/** Writes until `running` says otherwise, and gives how many statements succeeded. */
async function write(db: Pool, below: (limit: number) => number, running: () => boolean) {
  let done = 0;
  while (running()) {
    const table = TABLES[below(2)];
    const some = `id = (select id from ${table} where id >= ${below(ROWS)} order by id limit 1)`;
    const statements = [
      `insert into ${table} (n, body) values (1, 'é')`,
      `insert into ${table} (n, body) values (1, ${large(String(below(1e6)))})`,
      `update ${table} set n = n + 1 where ${some}`,
      `update ${table} set id = nextval('ids') where ${some}`,
      `delete from ${table} where ${some}`,
      `select pg_sleep(0.005)`,
    ];
    const chosen = range(1 + below(4)).map(() => statements[below(statements.length)]);
    if (below(150) === 0) chosen.push(`update items set n = n + 1 where id % 2 = ${below(2)}`);
    if (below(300) === 0) chosen.push('truncate notes');
    if (below(20) === 0) chosen.push('select 1 / 0');
    try {
      await db.script(`set local lock_timeout = 50; ${chosen.join(';')}`);
      done++;
    } catch {
      await sleep(5);
    }
  }
  return done;
}

test(`mirrors equal their tables after cuts, kills and restarts (seed ${SEED})`, {
  timeout: 180_000 + SECONDS * 3000,
}, async () => {
  const cluster = await Cluster.create({
    settings: { wal_level: 'logical', max_replication_slots: 20, max_wal_senders: 20 },
  });
  onTestFinished(() => cluster.remove());
  const db = closing(createPool(cluster.url, { max: 4 }));
  await db.script(SCHEMA);
  const below = seeded(SEED);
  let running = true;
  onTestFinished(() => {
    running = false;
  });
  const writers = range(2).map((index) => write(db, seeded(SEED * 10 + index), () => running));
  const proxy = await TcpProxy.start(cluster.host, cluster.port);
  const url = `postgres://postgres@127.0.0.1:${proxy.port}/postgres?sslmode=disable`;
  const consumers = [false, true].map(
    (exact) => new Consumer(url, join(cluster.directory, `journal-${exact}`), exact),
  );

  let columns = 0;
  const addColumn = async () => {
    // An earlier table may be locked by a first copy that is waiting.
    const name = `added_${++columns}`;
    const script = `set local lock_timeout = 300; alter table notes add ${name} int;
      update notes set ${name} = id where id % 3 = 0`;
    await db.script(script).catch(() => undefined);
  };
  const restart = async (mode: string) => {
    await cluster.stop(mode);
    await cluster.start();
  };
  const faults = [
    () => proxy.cut(),
    () => Promise.all(consumers.map((consumer) => consumer.kill())),
    () => restart('fast'),
    () => restart('immediate'),
  ];
  const inRandomOrder = () =>
    faults.map((fault) => ({ fault, rank: below(1000) })).sort((a, b) => a.rank - b.rank);

  for (const { fault } of inRandomOrder()) {
    // Enough to get past what was queued of the last try, and too little to finish this one.
    for (const consumer of consumers) consumer.grant(2 + below(2));
    await until(() => consumers.every((it) => it.checkAlive().isWaiting && it.credit === 0));
    await addColumn();
    await fault();
  }
  for (const consumer of consumers) consumer.grant(Infinity);
  const end = Date.now() + SECONDS * 1000;
  do {
    for (const { fault } of inRandomOrder()) {
      await sleep(200 + below(1000));
      if (below(2) === 0) await addColumn();
      await fault();
    }
  } while (Date.now() < end);

  running = false;
  const written = await Promise.all(writers);
  // A message that is sent before a first copy's slot is made is not part of it.
  await until(async () => {
    await db.query(`select pg_logical_emit_message(true, 'end', '')`).catch(() => undefined);
    await sleep(100);
    return consumers.every((consumer) => consumer.checkAlive().hasFinished);
  });

  const withoutNulls = (row: object) =>
    Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null));
  for (const consumer of consumers) {
    const { tables, restarts } = consumer.replay();
    expect(restarts).toBeGreaterThanOrEqual(faults.length);
    for (const [name, mirror] of tables) {
      const rows = await db.all(`select * from ${name} order by id`);
      const mirrored = [...mirror.values()].sort((a, b) => a.id - b.id);
      expect(mirrored.map(withoutNulls)).toEqual(rows.map(withoutNulls));
    }
  }
  expect(Math.min(...written)).toBeGreaterThan(20);
  expect((await db.query('table notes limit 0')).fields.length).toBeGreaterThan(3);
});
