// What a transaction means, for the asynchronous and the blocking API alike: its options, its
// statements, when it is run again, and what its errors say.
import { DatabaseError, SqlState, UsageError } from '../../errors';
import type { JobContext } from '../../session/jobs/job';
import { staleErrors } from '../../session/statements/staleness';
import { backoffMs } from '../../support/backoff';
import { INTERRUPT_RULES, type Interruptible } from '../../support/interrupt';
import { is, type Rules } from '../../support/options';

const ISOLATIONS = [
  'read uncommitted',
  'read committed',
  'repeatable read',
  'serializable',
] as const;

/** How a transaction begins. `signal` and `timeoutMs` roll it back, if it is not too late. */
export interface BeginOptions extends Interruptible {
  isolation?: (typeof ISOLATIONS)[number] | undefined;
  readOnly?: boolean | undefined;
  deferrable?: boolean | undefined;
}

/** What those options accept. */
export const BEGIN_RULES: Rules<BeginOptions> = {
  isolation: is.oneOf(...ISOLATIONS),
  readOnly: is.boolean,
  deferrable: is.boolean,
  ...INTERRUPT_RULES,
};

/** The options of `transaction`. */
export interface TransactionOptions extends BeginOptions {
  /** How many more times to run it after a serialization failure, a deadlock or a stale statement. Default 0. */
  retries?: number | undefined;
}

/** What those options accept. */
export const TRANSACTION_RULES: Rules<TransactionOptions> = {
  ...BEGIN_RULES,
  retries: is.integer(0),
};

/** The statements of a transaction or savepoint. */
export interface Statements {
  readonly begin: string;
  readonly commit: string;
  /** May be several, and so needs the simple protocol. */
  readonly rollback: string;
}

/** What follows BEGIN for these options, with a leading space. */
function modesOf({ isolation, readOnly, deferrable }: BeginOptions): string {
  let modes = isolation ? ` isolation level ${isolation}` : '';
  if (readOnly !== undefined) modes += readOnly ? ' read only' : ' read write';
  if (deferrable !== undefined) modes += deferrable ? ' deferrable' : ' not deferrable';
  return modes;
}

/** The statements for a block inside `depth` others. Throws UsageError for options that it cannot have. */
export function statementsOf(depth: number, options: TransactionOptions): Statements {
  const modes = modesOf(options);
  if (depth === 0) return { begin: `begin${modes}`, commit: 'commit', rollback: 'rollback' };
  if (modes) {
    throw new UsageError('a nested transaction is a savepoint, and cannot have modes of its own');
  }
  if (options.retries) {
    throw new UsageError(
      'a nested transaction is a savepoint; only the outermost transaction can have retries',
    );
  }
  const begin = `savepoint pqlane_${depth}`;
  return { begin, commit: `release ${begin}`, rollback: `rollback to ${begin}; release ${begin}` };
}

/** Throws UsageError if the user's own BEGIN is in force. */
export function refuseIfOpen({ inTransaction }: JobContext): true {
  if (!inTransaction) return true;
  throw new UsageError('a transaction was opened on this connection with BEGIN; end it first');
}

/** The error for a handle that is used too late. */
export const hasEnded = (): UsageError => new UsageError('the transaction has ended');

/** Why a commit failed. In a failed transaction, that is the statement that failed it. */
export function commitFailure(error: unknown, lastFailure: Error | undefined): unknown {
  const wasFailed = error instanceof DatabaseError && error.code === SqlState.InFailedTransaction;
  return (wasFailed && lastFailure) || error;
}

/** How long to pause before the next attempt. Throws `error` if there is to be none. */
export function retryPauseMs(
  error: unknown,
  failures: number,
  { retries = 0 }: TransactionOptions,
): number {
  const code = error instanceof DatabaseError && error.code;
  const isConflict = code === SqlState.SerializationFailure || code === SqlState.DeadlockDetected;
  if (failures > retries || !(isConflict || staleErrors.has(error as object))) throw error;
  return backoffMs(failures, 10, 500);
}
