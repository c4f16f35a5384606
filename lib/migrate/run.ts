// Runs moves under the lock. Waiters poll for it: one that blocked would hold a snapshot, which the
// holder's CREATE INDEX CONCURRENTLY would wait for in turn.
import type { Connection } from '../client/connection';
import type { Queryable } from '../client/queryable';
import { DatabaseError, messageOf } from '../errors';
import { indexOfPosition, pointAt } from '../errors/excerpt';
import { sql } from '../sql';
import { backoffMs } from '../support/backoff';
import { sleep } from '../support/timers';
import { t } from '../types/traits';
import { MigrationError } from './error';
import { type History, LOCK_KEY } from './history';
import type { Move } from './plan';

/** What is to be done, as of one reading of the table. */
export interface Work {
  readonly history: History;
  readonly moves: readonly Move[];
}

/** Reads the table and plans. */
export type Planner = (db: Queryable) => Promise<Work>;

/** Reads no column, so that the client's `types` cannot fail a step. */
const Ignored = t.object({});
/** A rival's rows must be visible once the lock is won, whatever the default isolation. */
const FRESH = { isolation: 'read committed' } as const;

function failure(
  { step, direction, section }: Move,
  start: number,
  cause: unknown,
): MigrationError {
  const { text } = section.source;
  const lines = [`version ${step.version} ${direction} failed: ${messageOf(cause)}`];
  let index = start;
  if (cause instanceof DatabaseError) {
    if (cause.position) {
      index += indexOfPosition(text.slice(start), cause.position);
      lines.push(pointAt(text, index));
    }
    lines.push(...[cause.detail, cause.hint, cause.where].filter((line) => line !== undefined));
    if (cause.condition === 'active_sql_transaction' && section.transactional) {
      lines.push('Give it a step of its own, with the line "-- no-transaction".');
    }
  }
  if (!section.transactional) {
    lines.push('The step has no transaction, so what ran before this statement was not undone.');
  }
  const place = { ...section.placeOf(index), version: step.version };
  return new MigrationError(lines.join('\n'), { ...place, cause });
}

async function runStatements(db: Queryable, move: Move): Promise<void> {
  const { statements, source } = move.section;
  for (const { start, end } of statements) {
    try {
      await db.query(sql.unsafe(source.text.slice(start, end)).as(Ignored), { prepare: false });
    } catch (cause) {
      throw failure(move, start, cause);
    }
  }
}

function record(db: Queryable, history: History, { step, direction }: Move): Promise<void> {
  return direction === 'up' ? history.add(db, step) : history.remove(db, step);
}

async function runTogether(tx: Queryable, { history, moves }: Work): Promise<void> {
  for (const move of moves) {
    await history.ensureTable(tx);
    // First, since the step may go on to take a role that cannot write to the table.
    await record(tx, history, move);
    await runStatements(tx, move);
    // A deferred constraint would otherwise fail at the commit, where no step can be named.
    await tx.script(CHECK_DEFERRED).catch((cause) => {
      throw failure(move, move.section.statements[0]?.start ?? 0, cause);
    });
  }
}

/** Rolling back restores the modes that the next step expects. */
const CHECK_DEFERRED =
  'savepoint pqlane_check; set constraints all immediate; rollback to pqlane_check; release pqlane_check';

async function runAlone(connection: Connection, history: History, move: Move): Promise<void> {
  const isOpen = (): boolean => connection.info.transactionStatus !== 'idle';
  await history.ensureTable(connection);
  try {
    await runStatements(connection, move);
    if (isOpen()) {
      const start = move.section.statements.at(-1)?.start ?? 0;
      throw failure(move, start, new Error('it left a transaction open, which was rolled back'));
    }
  } catch (error) {
    await connection.query('rollback').catch(() => undefined);
    throw error;
  }
  await record(connection, history, move);
}

async function poll<T>(attempt: () => Promise<T | false>): Promise<T> {
  for (let failures = 1; ; failures++) {
    const outcome = await attempt();
    if (outcome !== false) return outcome;
    await sleep(backoffMs(failures, 20, 500));
  }
}

async function underSessionLock(connection: Connection, planner: Planner): Promise<Work> {
  await poll(() =>
    connection.value(sql`select pg_catalog.pg_try_advisory_lock(${LOCK_KEY})`.as(t.bool)),
  );
  try {
    const { history, moves } = await planner(connection);
    for (let next = 0; next < moves.length; ) {
      const alone = moves.findIndex((move, index) => index >= next && !move.section.transactional);
      const group = moves.slice(next, alone < 0 ? undefined : alone);
      if (group.length === 0) await runAlone(connection, history, moves[next]);
      else await connection.transaction((tx) => runTogether(tx, { history, moves: group }), FRESH);
      next += group.length || 1;
    }
    return { history, moves };
  } finally {
    // This fails only with the session, which frees the lock too.
    await connection
      .query(sql`select pg_catalog.pg_advisory_unlock(${LOCK_KEY})`.as(Ignored))
      .catch(() => undefined);
  }
}

/** Takes the lock, plans, runs the moves, and gives what was done. */
export async function run(connection: Connection, planner: Planner): Promise<Work> {
  // A transaction's lock also works behind a pooler, so a session's is taken only where needed.
  const done = await poll(() =>
    connection.transaction(async (tx) => {
      const lock = sql`select pg_catalog.pg_try_advisory_xact_lock(${LOCK_KEY})`.as(t.bool);
      if (!(await tx.value(lock))) return false;
      const work = await planner(tx);
      if (work.moves.some(({ section }) => !section.transactional)) return undefined;
      await runTogether(tx, work);
      return work;
    }, FRESH),
  );
  return done ?? underSessionLock(connection, planner);
}
