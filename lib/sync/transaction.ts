// A blocking connection, or one of the transactions and savepoints that are open on it.
import { UsageError } from '../errors';
import { Closer, Undo } from '../features/transactions/control';
import {
  commitFailure,
  hasEnded,
  refuseIfOpen,
  retryPauseMs,
  type Statements,
  statementsOf,
  TRANSACTION_RULES,
  type TransactionOptions,
} from '../features/transactions/rules';
import { ENDED, endsTransaction, hasCommitted } from '../features/transactions/script';
import type { Job } from '../session/jobs/job';
import type { Script } from '../session/jobs/script';
import type { ResultBuilder } from '../session/results/result';
import { checkOptions } from '../support/options';
import type { BlockingSession } from './session';

/** The options of a blocking `transaction`. */
export type SyncTransactionOptions = Omit<TransactionOptions, 'signal' | 'timeoutMs'>;

const { signal, timeoutMs, ...RULES } = TRANSACTION_RULES;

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
    if (this.#ended) throw hasEnded();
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
      if (this.kind === 'transaction' && (hasCommitted(job) || this.session.isOutsideTransaction)) {
        this.nesting.broken = true;
      }
    }
    this.#check();
    return results;
  }

  transaction<T>(work: (inner: SyncBlock) => T, given: unknown): T {
    const options = checkOptions<SyncTransactionOptions>(given, RULES, 'transaction');
    this.#check();
    const statements = statementsOf(this.nesting.depth, options);
    if (this.kind === 'connection') refuseIfOpen(this.session);
    for (let failures = 1; ; failures++) {
      try {
        return this.#attempt(work, statements);
      } catch (error) {
        sleep(retryPauseMs(error, failures, options));
      }
    }
  }

  #attempt<T>(work: (inner: SyncBlock) => T, { begin, commit, rollback }: Statements): T {
    const { session, nesting } = this;
    this.run(new Closer(begin));
    const inner = new SyncBlock(session, nesting);
    nesting.depth++;
    try {
      const value = work(inner);
      this.#commit(commit);
      return value;
    } catch (error) {
      this.#undo(rollback);
      throw error;
    } finally {
      inner.#ended = true;
      if (--nesting.depth === 0) nesting.broken = false;
    }
  }

  #commit(text: string): void {
    const { session } = this;
    try {
      if (this.run(new Closer(text)) === 'ROLLBACK') throw session.lastFailure ?? hasEnded();
    } catch (error) {
      throw commitFailure(error, session.lastFailure);
    }
  }

  #undo(text: string): void {
    const { session, nesting } = this;
    // A script that ended the transaction took the savepoints with it.
    if (!session.inTransaction || (nesting.depth > 1 && nesting.broken)) return;
    try {
      session.run(new Undo(text, { state: 'open' }));
    } catch {
      // The first error is the one to report, and ending the session rolls back for certain.
      session.close();
    }
  }
}
