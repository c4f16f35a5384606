import { DatabaseError, SqlState, UsageError } from '../errors';
import type { LargeObjects } from '../features/large-objects';
import { BEGIN_RULES, type BeginOptions, TransactionBlock } from '../features/transactions/block';
import type { Executor } from '../session/executor';
import { staleErrors } from '../session/statements/staleness';
import { backoffMs } from '../support/backoff';
import { checkOptions, is, type Rules } from '../support/options';
import { captureOrigin, type Origin } from '../support/origin';
import { sleep } from '../support/timers';
import { Queryable } from './queryable';

/** The options of `transaction`. */
export interface TransactionOptions extends BeginOptions {
  /** How many more times to run it after a serialization failure, a deadlock or a stale statement. Default 0. */
  retries?: number | undefined;
}

const TRANSACTION_RULES: Rules<TransactionOptions> = { ...BEGIN_RULES, retries: is.integer(0) };

/** @internal Whether running the whole transaction again may succeed. */
export function isRetryable(error: unknown): boolean {
  const code = error instanceof DatabaseError && error.code;
  const isConflict = code === SqlState.SerializationFailure || code === SqlState.DeadlockDetected;
  return isConflict || staleErrors.has(error as object);
}

async function attempt<T>(
  executor: Executor,
  work: (tx: Transaction) => T | PromiseLike<T>,
  options: BeginOptions,
  origin: Origin,
): Promise<T> {
  const block = await TransactionBlock.begin(executor, options, true, origin);
  try {
    const value = await block.guard(work(new Transaction(block)));
    // After a rollback() in the callback this rejects: success means that the work was committed.
    if (block.state !== 'committed') await block.commit();
    return value;
  } catch (error) {
    throw await block.fail(error);
  }
}

/** The query methods, and the ways to begin a transaction. Inside one, those make savepoints. */
export abstract class Transactional extends Queryable {
  /**
   * Runs `work` in a transaction, and gives its value once the server has committed. If `work`
   * throws, or a statement failed even though that was caught, it rolls back and rejects.
   */
  async transaction<T>(
    work: (tx: Transaction) => T | PromiseLike<T>,
    options?: TransactionOptions,
  ): Promise<T> {
    if (typeof work !== 'function') throw new UsageError('transaction takes a function');
    const checked = checkOptions(options, TRANSACTION_RULES, 'transaction');
    const { retries = 0 } = checked;
    if (retries > 0 && this.executor.kind === 'transaction') {
      throw new UsageError('only the outermost transaction can have retries');
    }
    const origin = captureOrigin();
    for (let failures = 1; ; failures++) {
      try {
        return await attempt(this.executor, work, checked, origin);
      } catch (error) {
        if (failures > retries || !isRetryable(error)) throw error;
        await sleep(backoffMs(failures, 10, 500));
      }
    }
  }

  /** Begins a transaction that holds its session until `commit()`, `rollback()` or disposal. */
  async begin(options?: BeginOptions): Promise<Transaction> {
    if (typeof options === 'function')
      throw new UsageError('begin takes no function; use transaction(async (tx) => …)');
    const checked = checkOptions(options, BEGIN_RULES, 'begin');
    return new Transaction(
      await TransactionBlock.begin(this.executor, checked, false, captureOrigin()),
    );
  }
}

/** A transaction or savepoint. Once it has ended, every method rejects. */
export class Transaction extends Transactional implements AsyncDisposable {
  readonly #block: TransactionBlock;

  /** @internal */
  constructor(block: TransactionBlock) {
    super(block);
    this.#block = block;
  }

  /** Large objects, whose descriptors last as long as the transaction. */
  get largeObjects(): LargeObjects {
    // Loaded on first use, since it brings in Node's streams.
    const feature: typeof import('../features/large-objects') = require('../features/large-objects');
    return new feature.LargeObjects(this.#block);
  }

  /** Resolves only if the server has committed. Otherwise it has rolled back, and this rejects. */
  commit(): Promise<void> {
    return this.#block.commit();
  }

  /** Rolls back, after the queries that were already issued. */
  rollback(): Promise<void> {
    return this.#block.rollback();
  }

  /** Rolls back, unless it has ended. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#block.dispose();
  }
}
