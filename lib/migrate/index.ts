// pqlane/migrate: versioned changes of schema, written in SQL.
import { Connection } from '../client/connection';
import { Pool } from '../client/pool/pool';
import type { Queryable } from '../client/queryable';
import { UsageError } from '../errors';
import { checkOptions, is, type Rule, type Rules } from '../support/options';
import type { Direction } from './directives';
import {
  acceptEdits,
  type MigrationSet,
  type RepairOptions,
  reachGoal,
  readEntries,
  recordUpTo,
} from './operations';
import { currentOf, latestOf, type State } from './plan';
import { majorOf, VERSION, type Versioned, versioned, versionOf } from './version';

export { MigrationError } from './error';
export type { MigrationSet, RepairOptions } from './operations';
export type { MigrationSource } from './steps';
export type { Versioned } from './version';

/** The options of `migrate`. */
export interface MigrateOptions extends RepairOptions {
  /** The version to reach, up or down; 0 undoes every step. By default, the latest. */
  to?: number | undefined;
  /** Refuses to go the other way. `down` without `to` undoes one step. */
  direction?: Direction | undefined;
  /** Also applies steps whose version is below one that has been applied. */
  outOfOrder?: boolean | undefined;
  /** Called after each step. A later failure may still roll the step back. */
  onStep?: ((step: StepProgress) => void) | undefined;
}

/** The options of `baseline`. */
export interface BaselineOptions extends RepairOptions {
  /** The last version that the database already has. */
  to: number | string;
}

/** A step that has just run. */
export interface StepProgress extends Versioned {
  direction: Direction;
  durationMs: number;
}

/** A step that was run, or in a dry run would be. */
export interface StepRun extends Versioned {
  direction: Direction;
  /** False if it runs outside a transaction, as with a `-- no-transaction` line. */
  transactional: boolean;
  statements: string[];
}

/** What `migrate` did. */
export interface MigrateResult {
  from: number;
  to: number;
  steps: StepRun[];
}

/** What `baseline` recorded. */
export interface BaselineResult {
  from: number;
  to: number;
  steps: Versioned[];
}

/** What `repair` changed. */
export interface RepairResult {
  steps: (Versioned & { file: string; previousChecksum: string; checksum: string })[];
}

/** How one version stands. */
export interface StepStatus extends Versioned {
  state: State;
  appliedAt: Date | undefined;
}

/** How a database stands against its migrations. */
export interface MigrationStatus {
  /** The highest applied version, or 0. */
  current: number;
  /** The highest version in the files. */
  latest: number;
  steps: StepStatus[];
}

/** As MigrateOptions, but `to` may also be a version with dots, such as `'1.2'`. */
export type DottedMigrateOptions = Omit<MigrateOptions, 'to'> & {
  to?: number | string | undefined;
};

const path: Rule = {
  expected: 'a path or a file URL',
  accepts: (value) => typeof value === 'string' || value instanceof URL,
};
const version = is.either(is.integer(0), {
  expected: "a string such as '1.2'",
  accepts: (value) => typeof value === 'string' && VERSION.test(value),
});
const SET_RULES: Rules<MigrationSet> = {
  file: path,
  directory: path,
  text: is.string,
  name: is.string,
  schema: is.string,
};
const REPAIR_RULES: Rules<RepairOptions> = {
  ...SET_RULES,
  dryRun: is.boolean,
  lockTimeoutMs: is.duration,
  onWait: is.function,
};
const BASELINE_RULES: Rules<BaselineOptions> = { ...REPAIR_RULES, to: version };
const MIGRATE_RULES: Rules<DottedMigrateOptions> = {
  ...BASELINE_RULES,
  direction: is.oneOf('up', 'down'),
  outOfOrder: is.boolean,
  onStep: is.function,
};

function checkCall<T extends object>(
  what: string,
  db: unknown,
  options: unknown,
  rules: Rules<T>,
): Partial<T> {
  if (db instanceof Pool || db instanceof Connection) return checkOptions(options, rules, what);
  throw new UsageError(`${what} takes a pool or a connection, and makes its own transaction`);
}

/**
 * Brings a database to a version, in one transaction unless a step opts out. Racing callers take
 * turns, so each step is applied once. Rejects with MigrationError, which names the file and line.
 */
export async function migrate(
  db: Pool | Connection,
  options: DottedMigrateOptions,
): Promise<MigrateResult> {
  const given = checkCall('migrate', db, options, MIGRATE_RULES);
  const goal = { ...given, to: given.to === undefined ? undefined : versionOf(`${given.to}`) };
  const { from, to, moves } = await reachGoal(db, goal, ({ version, direction }, durationMs) =>
    given.onStep?.({ ...versioned(version), direction, durationMs }),
  );
  return {
    from: majorOf(from),
    to: majorOf(to),
    steps: moves.map(({ version, direction, section }) => ({
      ...versioned(version),
      direction,
      transactional: section.execution.transactional,
      statements: section.execution.batches.map((batch) => section.textOf(batch)),
    })),
  };
}

/** Records the steps up to `to` as applied, without running them, to adopt an existing database. */
export async function baseline(
  db: Pool | Connection,
  options: BaselineOptions,
): Promise<BaselineResult> {
  const given = checkCall('baseline', db, options, BASELINE_RULES);
  if (given.to === undefined) {
    throw new UsageError('baseline needs "to": the last version that the database already has');
  }
  const { from, to, moves } = await recordUpTo(db, given, versionOf(`${given.to}`));
  const steps = moves.map(({ version }) => versioned(version));
  return { from: majorOf(from), to: majorOf(to), steps };
}

/** Accepts the new checksum of every edited step, and says what it changed. It runs no step. */
export async function repair(db: Pool | Connection, options: RepairOptions): Promise<RepairResult> {
  const amendments = await acceptEdits(db, checkCall('repair', db, options, REPAIR_RULES));
  return { steps: amendments.map((step) => ({ ...step, ...versioned(step.version) })) };
}

/** Says which steps are applied, and which disagree with the files. It changes nothing. */
export async function status(db: Queryable, options: MigrationSet): Promise<MigrationStatus> {
  const entries = await readEntries(db, checkOptions(options, SET_RULES, 'status'));
  return {
    current: majorOf(currentOf(entries)),
    latest: majorOf(latestOf(entries)),
    steps: entries.map(({ version, state, row }) => ({
      ...versioned(version),
      state,
      appliedAt: row?.appliedAt,
    })),
  };
}
