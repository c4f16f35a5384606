// What the API and the command both do. Versions are whole here; index.ts gives them as numbers.
import { Connection } from '../client/connection';
import type { Pool } from '../client/pool/pool';
import type { Queryable } from '../client/queryable';
import { History } from './history';
import { Lock, type LockOptions } from './lock';
import { compare, type Entry, type Goal, type Plan, plan, planBaseline } from './plan';
import { type Run, runMoves, type Work } from './run';
import { loadSteps, type MigrationSource, type Step } from './steps';
import type { Version } from './version';

/** Which migrations, and where their history is kept. */
export interface MigrationSet extends MigrationSource {
  /** Sets with different names have versions of their own. Default `default`. */
  name?: string | undefined;
  /** The schema of the `pqlane_migrations` table. By default, it is found on the search path. */
  schema?: string | undefined;
}

/** The options of `repair`, which `migrate` and `baseline` have too. */
export interface RepairOptions extends MigrationSet, LockOptions {
  /** Makes every check and gives the steps, but changes nothing. */
  dryRun?: boolean | undefined;
}

/** A checksum that `repair` replaced. */
export interface Amendment {
  readonly version: Version;
  readonly file: string;
  readonly previousChecksum: string;
  readonly checksum: string;
}

async function read(
  db: Queryable,
  steps: readonly Step[],
  { name = 'default', schema }: MigrationSet,
): Promise<{ history: History; entries: Entry[] }> {
  const history = await History.read(db, name, schema);
  return { history, entries: compare(steps, history.applied) };
}

/** How each version stands. */
export async function readEntries(db: Queryable, set: MigrationSet): Promise<Entry[]> {
  return (await read(db, loadSteps(set), set)).entries;
}

/** Runs the steps that reach a goal. */
export async function reachGoal(
  db: Pool | Connection,
  options: RepairOptions & Goal,
  onMove: Run['onMove'],
): Promise<Plan> {
  const steps = loadSteps(options);
  const run: Run = {
    async plan(on): Promise<Work> {
      const { history, entries } = await read(on, steps, options);
      return { history, ...plan(entries, options) };
    },
    lock: new Lock(options),
    onMove,
  };
  if (options.dryRun) return run.plan(db);
  if (db instanceof Connection) return runMoves(db, run);
  const connection = await db.acquire();
  try {
    return await runMoves(connection, run);
  } finally {
    // A step may leave more in a session than can be put back, such as a LISTEN or a PREPARE.
    await connection.close();
  }
}

/** Changes the history alone, under the lock. A dry run stops after `decide`. */
function rewrite<T>(
  db: Pool | Connection,
  options: RepairOptions,
  decide: (entries: Entry[]) => T,
  write: (tx: Queryable, history: History, decision: T) => Promise<void>,
): Promise<T> {
  const steps = loadSteps(options);
  const work = async (on: Queryable): Promise<T> => {
    const { history, entries } = await read(on, steps, options);
    const decision = decide(entries);
    if (!options.dryRun) await write(on, history, decision);
    return decision;
  };
  return options.dryRun ? work(db) : new Lock(options).inTransaction(db, work);
}

/** Records the steps up to a version without running them. */
export function recordUpTo(
  db: Pool | Connection,
  options: RepairOptions,
  to: Version,
): Promise<Plan> {
  return rewrite(
    db,
    options,
    (entries) => planBaseline(entries, to),
    async (tx, history, { moves }) => {
      for (const { version, section } of moves) await history.add(tx, version, section.checksum);
    },
  );
}

function amendmentsOf(entries: readonly Entry[]): Amendment[] {
  return entries.flatMap(({ version, state, step, row }) => {
    if (state !== 'edited' || !row) return [];
    const { source, checksum } = step.up;
    return { version, file: source.file, previousChecksum: row.checksum, checksum };
  });
}

/** Records the present checksum of every edited step. */
export function acceptEdits(db: Pool | Connection, options: RepairOptions): Promise<Amendment[]> {
  return rewrite(db, options, amendmentsOf, async (tx, history, amendments) => {
    for (const { version, checksum } of amendments) await history.amend(tx, version, checksum);
  });
}
