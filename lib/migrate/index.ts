// pqlane/migrate: versioned changes of schema, written in SQL.
import { Connection } from '../client/connection';
import { Pool } from '../client/pool/pool';
import type { Queryable } from '../client/queryable';
import { UsageError } from '../errors';
import { checkOptions, is, type Rule, type Rules } from '../support/options';
import { History } from './history';
import { compare, lastVersion, plan, type StepStatus } from './plan';
import { type Planner, run, type Work } from './run';
import { type Direction, loadSteps, type MigrationSource } from './steps';

export { MigrationError } from './error';
export type { StepStatus } from './plan';
export type { MigrationSource } from './steps';

/** Which migrations, and where their history is kept. */
export interface MigrationSet extends MigrationSource {
  /** Sets with different names have versions of their own. Default `default`. */
  name?: string | undefined;
  /** The schema of the `pqlane_migrations` table. By default, it is found on the search path. */
  schema?: string | undefined;
}

/** The options of `migrate`. */
export interface MigrateOptions extends MigrationSet {
  /** The version to reach, up or down; 0 undoes every step. By default, the latest. */
  to?: number | undefined;
  /** Makes every check and gives the steps, but changes nothing. */
  dryRun?: boolean | undefined;
}

/** A step that was run, or in a dry run would be. */
export interface StepRun {
  version: number;
  direction: Direction;
  /** False if it has a `-- no-transaction` line. */
  transactional: boolean;
  statements: string[];
}

/** What `migrate` did. */
export interface MigrateResult {
  from: number;
  to: number;
  steps: StepRun[];
}

/** How a database stands against its migrations. */
export interface MigrationStatus {
  /** The highest applied version, or 0. */
  current: number;
  /** The highest version in the files. */
  latest: number;
  steps: StepStatus[];
}

const path: Rule = {
  expected: 'a path or a file URL',
  accepts: (value) => typeof value === 'string' || value instanceof URL,
};
const SET_RULES: Rules<MigrationSet> = {
  file: path,
  directory: path,
  text: is.string,
  name: is.string,
  schema: is.string,
};
const MIGRATE_RULES: Rules<MigrateOptions> = {
  ...SET_RULES,
  to: is.integer(0),
  dryRun: is.boolean,
};

function readHistory(db: Queryable, { name = 'default', schema }: MigrationSet): Promise<History> {
  return History.read(db, name, schema);
}

async function runOn(db: Pool | Connection, planner: Planner): Promise<Work> {
  if (db instanceof Connection) return run(db, planner);
  const connection = await db.acquire();
  try {
    return await run(connection, planner);
  } finally {
    // What a step has SET must not reach the pool's other users.
    await connection.close();
  }
}

/**
 * Brings a database to a version, in one transaction unless a step opts out. Racing callers take
 * turns, so each step is applied once. Rejects with MigrationError, which names the file and line.
 */
export async function migrate(
  db: Pool | Connection,
  options: MigrateOptions,
): Promise<MigrateResult> {
  if (!(db instanceof Pool || db instanceof Connection)) {
    throw new UsageError('migrate takes a pool or a connection, and makes its own transaction');
  }
  const given = checkOptions(options, MIGRATE_RULES, 'migrate');
  const steps = loadSteps(given);
  const { to = lastVersion(steps) } = given;
  const planner: Planner = async (on) => {
    const history = await readHistory(on, given);
    return { history, moves: plan(steps, history.applied, to) };
  };
  const { history, moves } = await (given.dryRun ? planner(db) : runOn(db, planner));
  return {
    from: lastVersion(history.applied),
    to,
    steps: moves.map(({ step: { version }, direction, section }) => ({
      version,
      direction,
      transactional: section.transactional,
      statements: section.statements.map(({ start, end }) => section.source.text.slice(start, end)),
    })),
  };
}

/** Says which steps are applied, and which disagree with the files. It changes nothing. */
export async function status(db: Queryable, options: MigrationSet): Promise<MigrationStatus> {
  const given = checkOptions(options, SET_RULES, 'status');
  const steps = loadSteps(given);
  const { applied } = await readHistory(db, given);
  return {
    current: lastVersion(applied),
    latest: lastVersion(steps),
    steps: compare(steps, applied),
  };
}
