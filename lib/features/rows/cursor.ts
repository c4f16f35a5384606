import { UsageError } from '../../errors';
import type { Executor } from '../../session/executor';
import { checkStatement } from '../../session/jobs/execute';
import { ignore } from '../../session/jobs/internal';
import type { Call } from '../../sql/call';
import { Interrupt, type Interruptible } from '../../support/interrupt';
import { captureOrigin } from '../../support/origin';
import type { EndTrace } from '../../support/tracing';
import type { RowFormat } from '../../types/row-format';
import { ServerCursor } from './server-cursor';
import { traceReading } from './trace';

/** Pages through a query's rows. Close it unless it is read to its end. */
export class Cursor<R> implements AsyncDisposable {
  readonly #cursor: ServerCursor;
  readonly #endTrace: EndTrace | undefined;
  #closed = false;
  #exhausted = false;
  /** The latest read. Each waits for the one before, which may find the end. */
  #reading: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(executor: Executor, call: Call, format: RowFormat, options: Interruptible) {
    checkStatement(call.sql, call.params.count);
    if (call.sql.kind !== 'read') {
      throw new UsageError('a cursor takes a query that changes nothing; stream() takes any');
    }
    this.#endTrace = traceReading(executor, 'cursor', call);
    const origin = captureOrigin(1);
    this.#cursor = new ServerCursor(
      executor,
      call,
      format,
      new Interrupt(options, 'the cursor').unref(),
      (lane) => {
        lane.origin = origin;
      },
    );
  }

  /** The next `count` rows, or fewer at the end and none after it. */
  read(count: number): Promise<R[]> {
    if (!Number.isInteger(count) || count < 1 || count >= 2 ** 31) {
      return Promise.reject(new UsageError('read takes a number of rows, from 1'));
    }
    if (this.#closed) return Promise.reject(new UsageError('the cursor is closed'));
    const rows = this.#reading.then(async () => {
      if (this.#exhausted) return [];
      const result = await this.#cursor.fetch(count);
      this.#exhausted = result.received < count;
      if (this.#exhausted) this.#endTrace?.();
      return result.rows as R[];
    });
    if (this.#endTrace) rows.catch(this.#endTrace);
    this.#reading = rows;
    return rows;
  }

  /** Closes the cursor, after any read that is under way. It may be called again. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#reading.catch(ignore);
    await this.#cursor.close();
    this.#endTrace?.();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
