// A blocking connection, or one of the transactions and savepoints that are open on it.
import { isRetryable, type TransactionOptions } from '../client/transaction';
import { DatabaseError, SqlState, UsageError } from '../errors';
import { BEGIN_RULES, modesOf } from '../features/transactions/block';
import { Closer } from '../features/transactions/control';
import { ENDED, endsTransaction } from '../features/transactions/script';
import type { Job } from '../session/jobs/job';
import type { Script } from '../session/jobs/script';
import type { ResultBuilder } from '../session/results/result';
import { backoffMs } from '../support/backoff';
import { checkOptions, is, type Rules } from '../support/options';
import type { BlockingSession } from './session';

/** The options of a blocking `transaction`. */
export type SyncTransactionOptions = Omit<TransactionOptions, 'signal' | 'timeoutMs'>;

const { isolation, readOnly, deferrable } = BEGIN_RULES;
const RULES: Rules<SyncTransactionOptions> = {
  isolation,
  readOnly,
  deferrable,
  retries: is.integer(0),
};

/** What all the blocks of one connection share. */
interface Nesting {
  /** How many transactions and savepoints are open. */
  depth: number;
  /** Whether a script has ended the transaction behind their backs. */
  broken: boolean;
}

function sleep(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** Runs jobs until it ends. Through any block, they run in the innermost one that is open. */
export class SyncBlock {
  #ended = false;

  constructor(
    readonly session: BlockingSession,
    private readonly nesting: Nesting = { depth: 0, broken: false },
  ) {}

  get kind(): 'connection' | 'transaction' {
    return this.nesting.depth > 0 ? 'transaction' : 'connection';
  }

  #check(): void {
    if (this.#ended) throw new UsageError('the transaction has ended');
    if (this.nesting.broken) throw new UsageError(ENDED);
  }

  run<T>(job: Job<T>): T {
    this.#check();
    return this.session.run(job);
  }

  runScript(job: Script): ResultBuilder[] {
    if (this.kind === 'transaction' && endsTransaction(job.sql.text)) throw new UsageError(ENDED);
    let results: ResultBuilder[];
    try {
      results = this.run(job);
    } finally {
      const committed = job.results().some(({ command }) => command === 'COMMIT');
      if (this.kind === 'transaction' && (committed || this.session.isOutsideTransaction)) {
        this.nesting.broken = true;
      }
    }
    this.#check();
    return results;
  }

  transaction<T>(work: (inner: SyncBlock) => T, given: unknown): T {
    const options = checkOptions(given, RULES, 'transaction');
    const { retries = 0 } = options;
    const modes = modesOf(options);
    this.#check();
    if (this.kind === 'transaction' && (modes || retries > 0)) {
      throw new UsageError('a nested transaction is a savepoint, and takes no modes or retries');
    }
    if (this.kind === 'connection' && this.session.inTransaction) {
      throw new UsageError('a transaction was opened on this connection with BEGIN; end it first');
    }
    for (let failures = 1; ; failures++) {
      try {
        return this.#attempt(work, modes);
      } catch (error) {
        if (failures > retries || !isRetryable(error)) throw error;
        sleep(backoffMs(failures, 10, 500));
      }
    }
  }

  #attempt<T>(work: (inner: SyncBlock) => T, modes: string): T {
    const { session, nesting } = this;
    const savepoint = nesting.depth > 0 ? `savepoint pqlane_${nesting.depth}` : undefined;
    this.run(new Closer(savepoint ?? `begin${modes}`));
    const inner = new SyncBlock(session, nesting);
    nesting.depth++;
    try {
      const value = work(inner);
      this.#commit(savepoint ? `release ${savepoint}` : 'commit');
      return value;
    } catch (error) {
      this.#undo(savepoint);
      throw error;
    } finally {
      inner.#ended = true;
      if (--nesting.depth === 0) nesting.broken = false;
    }
  }

  /** Throws the statement's own error if the transaction had already failed. */
  #commit(text: string): void {
    try {
      if (this.run(new Closer(text)) !== 'ROLLBACK') return;
    } catch (error) {
      const wasFailed =
        error instanceof DatabaseError && error.code === SqlState.InFailedTransaction;
      if (!wasFailed) throw error;
    }
    throw this.session.lastFailure ?? new UsageError('the transaction was rolled back');
  }

  #undo(savepoint: string | undefined): void {
    const { session } = this;
    if (!session.inTransaction || (savepoint && this.nesting.broken)) return;
    try {
      session.run(new Closer(savepoint ? `rollback to ${savepoint}` : 'rollback'));
      if (savepoint) session.run(new Closer(`release ${savepoint}`));
    } catch {
      // The first error is the one to report, and ending the session rolls back for certain.
      session.close();
    }
  }
}
