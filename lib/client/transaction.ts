import { UsageError } from '../errors';
import type { LargeObjects } from '../features/large-objects';
import { TransactionBlock } from '../features/transactions/block';
import {
  BEGIN_RULES,
  type BeginOptions,
  retryPauseMs,
  TRANSACTION_RULES,
  type TransactionOptions,
} from '../features/transactions/rules';
import type { Executor } from '../session/executor';
import { checkOptions } from '../support/options';
import { captureOrigin, type Origin, originOf } from '../support/origin';
import { sleep } from '../support/timers';
import { Queryable } from './queryable';

async function attempt<T>(
  executor: Executor,
  work: (tx: Transaction) => T | PromiseLike<T>,
  options: TransactionOptions,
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
    const origin = originOf(work);
    for (let failures = 1; ; failures++) {
      try {
        return await attempt(this.executor, work, checked, origin);
      } catch (error) {
        await sleep(retryPauseMs(error, failures, checked));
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
