// Runs moves under the lock, in as few transactions as they allow.
import type { Connection } from '../client/connection';
import type { Queryable } from '../client/queryable';
import { DatabaseError, messageOf } from '../errors';
import { indexOfPosition, pointAt } from '../errors/excerpt';
import { sql } from '../sql';
import { now } from '../support/timers';
import { t } from '../types/traits';
import { MigrationError } from './error';
import type { History } from './history';
import { addedLabels, mayUseLabels, saveSession, settleConstraints } from './isolation';
import { FRESH, type Lock } from './lock';
import type { Move, Plan } from './plan';
import { majorOf } from './version';

/** What is to be done, as of one reading of the table. */
export interface Work extends Plan {
  readonly history: History;
}

/** One call of `migrate`. */
export interface Run {
  /** Reads the table and plans. */
  plan(db: Queryable): Promise<Work>;
  readonly lock: Lock;
  /** Called when a move has run, which may be before its transaction commits. */
  onMove(move: Move, durationMs: number): void;
}

/** Reads no column, so that the client's `types` cannot fail a step. */
const Ignored = t.object({});

const OPT_OUT = 'Give it a step of its own, with the line "-- no-transaction".';
/** By condition, for a step in a transaction. */
const ADVICE: Readonly<Record<string, string>> = {
  active_sql_transaction: OPT_OUT,
  invalid_transaction_termination: OPT_OUT,
  unsafe_new_enum_value_usage:
    'Add the label in an earlier step, with the line "-- no-transaction".',
  lock_not_available: 'Another session holds the lock. Try again, or allow a longer wait.',
};

/** `undone` are the moves that ran before it in the same transaction. */
function failure(move: Move, start: number, cause: unknown, undone: readonly Move[]): Error {
  const { version, direction, section } = move;
  const { transactional } = section.execution;
  const { text } = section.source;
  const lines = [`version ${version} ${direction} failed: ${messageOf(cause)}`];
  let index = start;
  if (cause instanceof DatabaseError) {
    if (cause.position) {
      index += indexOfPosition(text.slice(start), cause.position);
      lines.push(pointAt(text, index));
    }
    const advice = transactional ? ADVICE[cause.condition ?? ''] : undefined;
    const notes = [cause.detail, cause.hint, cause.where, advice];
    lines.push(...notes.filter((line) => line !== undefined));
  }
  if (!transactional) {
    lines.push('The step has no transaction, so what ran before this statement was not undone.');
  }
  if (undone.length > 0) {
    lines.push(`Every step from version ${undone[0].version} on was rolled back.`);
  }
  const place = { ...section.placeOf(index), version: majorOf(version) };
  return new MigrationError(lines.join('\n'), { ...place, cause });
}

async function runBatches(db: Queryable, move: Move, earlier: readonly Move[]): Promise<void> {
  const { section } = move;
  for (const batch of section.execution.batches) {
    const text = section.textOf(batch);
    try {
      if (batch.isScript) await db.script(text);
      else await db.query(sql.unsafe(text).as(Ignored), { prepare: false });
    } catch (cause) {
      throw failure(move, batch.start, cause, earlier);
    }
  }
}

function record(db: Queryable, history: History, move: Move): Promise<void> {
  const { version, direction, section } = move;
  if (direction === 'down') return history.remove(db, version);
  return history.add(db, version, section.checksum);
}

/** What the moves of one plan share. */
interface Context extends Run {
  readonly history: History;
  restoreSession(db: Queryable): Promise<void>;
}

async function contextOf(db: Queryable, run: Run, { history, moves }: Work): Promise<Context> {
  const sections = moves.map(({ section }) => section);
  return { ...run, history, restoreSession: await saveSession(db, sections) };
}

async function runTogether(tx: Queryable, moves: readonly Move[], context: Context): Promise<void> {
  const { history, lock, onMove, restoreSession } = context;
  for (const [index, move] of moves.entries()) {
    const { section } = move;
    const earlier = moves.slice(0, index);
    const started = now();
    if (lock.limitMs) {
      await tx.query(sql`select pg_catalog.set_config('lock_timeout', ${`${lock.limitMs}`}, true)`);
    }
    // First where it can be, since the step may drop the table or take away the right to write it.
    const recordsLast = history.isCreatedBy(section);
    if (!recordsLast) await record(tx, history, move);
    await runBatches(tx, move, earlier);
    await settleConstraints(tx, section).catch((cause) => {
      throw failure(move, section.statements[0]?.start ?? 0, cause, earlier);
    });
    await restoreSession(tx);
    if (recordsLast) await record(tx, history, move);
    onMove(move, now() - started);
  }
}

async function runAlone(connection: Connection, move: Move, context: Context): Promise<void> {
  const { history, onMove, restoreSession } = context;
  const { section } = move;
  const started = now();
  if (!history.isCreatedBy(section)) await history.ensureTable(connection);
  try {
    await runBatches(connection, move, []);
    if (connection.info.transactionStatus !== 'idle') {
      const cause = new Error('it left a transaction open, which was rolled back');
      throw failure(move, section.statements.at(-1)?.start ?? 0, cause, []);
    }
  } catch (error) {
    // These fail only with the session, and then `error` says more.
    const cleanUp = async (): Promise<void> => {
      if (connection.info.transactionStatus !== 'idle') await connection.query('rollback');
      await restoreSession(connection);
    };
    await cleanUp().catch(() => undefined);
    throw error;
  }
  await restoreSession(connection);
  await record(connection, history, move);
  onMove(move, now() - started);
}

const isTransactional = ({ section }: Move): boolean => section.execution.transactional;

/** Cuts the moves wherever a commit is needed. One without a transaction is a group of its own. */
function groupsOf(moves: readonly Move[]): Move[][] {
  const groups: Move[][] = [];
  let labels: string[] = [];
  for (const move of moves) {
    const group = groups.at(-1);
    const shares = group && isTransactional(group[0]) && isTransactional(move);
    if (shares && !mayUseLabels(move.section, labels)) group.push(move);
    else {
      groups.push([move]);
      labels = [];
    }
    labels.push(...addedLabels(move.section));
  }
  return groups;
}

/** Takes the lock, plans, runs the moves, and gives what was done. */
export async function runMoves(connection: Connection, run: Run): Promise<Work> {
  // A transaction's lock also works behind a pooler, so a session's is taken only where needed.
  const done = await run.lock.inTransaction(connection, async (tx) => {
    const work = await run.plan(tx);
    if (!work.moves.every(isTransactional) || groupsOf(work.moves).length > 1) return undefined;
    if (work.moves.length > 0) await runTogether(tx, work.moves, await contextOf(tx, run, work));
    return work;
  });
  if (done) return done;
  return run.lock.inSession(connection, async () => {
    const work = await run.plan(connection);
    const context = await contextOf(connection, run, work);
    for (const group of groupsOf(work.moves)) {
      if (!isTransactional(group[0])) await runAlone(connection, group[0], context);
      else await connection.transaction((tx) => runTogether(tx, group, context), FRESH);
    }
    return work;
  });
}
