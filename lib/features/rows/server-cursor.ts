// Server cursors, by DECLARE and FETCH: libpq cannot page through a portal.

import { type Executor, isInTransaction, LaneExecutor, withLease } from '../../session/executor';
import { Execute } from '../../session/jobs/execute';
import { ignore, plain, whole } from '../../session/jobs/internal';
import type { Job } from '../../session/jobs/job';
import type { Lane } from '../../session/pipeline/lane';
import type { ResultBuilder } from '../../session/results/result';
import type { Shape } from '../../session/results/shape';
import type { Call } from '../../sql/call';
import { analyse } from '../../sql/sql-text';
import type { Interrupt } from '../../support/interrupt';
import { atMost } from '../../support/waiting';
import { BoundParams } from '../../types/params';
import type { RowFormat } from '../../types/row-format';
import { validateRows } from '../../types/standard-schema';
import { Enclosure } from '../transactions/control';

/** How long closing waits for the server. The session is free for others once it has answered. */
const CLOSE_WAIT_MS = 200;

let cursors = 0;

/** A cursor's life on the server. Outside a transaction it holds a session, and one of its own. */
export class ServerCursor {
  readonly #name = `pqlane_cursor_${++cursors}`;
  /** Resolves, once the cursor is declared, to where its statements run. */
  readonly #declared: Promise<Executor>;
  readonly #needsSession: boolean;
  #held: { enclosure: Enclosure; release: () => void } | undefined;
  /** Settles when the held session is released, or after an interrupt when the server has stopped. */
  #holding: Promise<void> | undefined;
  #shape: Shape | undefined;
  #ended: Promise<void> | undefined;

  /** Declares the cursor now. If `interrupt` fires, it closes. */
  constructor(
    executor: Executor,
    private readonly call: Call,
    private readonly format: RowFormat,
    private readonly interrupt: Interrupt,
    private readonly describeHold: (lane: Lane) => void,
  ) {
    this.#needsSession = !isInTransaction(executor);
    this.#declared = this.#declare(executor);
    this.#declared.catch(() => this.close());
    interrupt.listen(() => void this.close());
  }

  async #declare(given: Executor): Promise<Executor> {
    const executor = this.#needsSession ? await this.#hold(given) : given;
    const { sql, params } = this.call;
    const text = analyse(`declare ${this.#name} no scroll cursor for ${sql.text}`);
    await this.#run(executor, new Execute(text, params, this.format, { prepare: false }, whole));
    return executor;
  }

  /** Takes a session for the cursor's whole life, so that its fetches can be pipelined. */
  #hold(given: Executor): Promise<Executor> {
    return new Promise((resolve, reject) => {
      const hold = async (lane: Lane): Promise<void> => {
        this.describeHold(lane);
        await new Promise<void>((release) => {
          this.#held = { enclosure: new Enclosure(lane), release };
          resolve(new LaneExecutor(lane, 'transaction'));
        });
        this.interrupt.check();
      };
      this.#holding = withLease(given, 'stream', this.interrupt, hold).catch(reject);
    });
  }

  async #run<T>(executor: Executor, job: Job<T>): Promise<T> {
    if (!this.#held) return withLease(executor, 'query', this.interrupt, (lane) => lane.run(job));
    this.interrupt.check();
    return executor.run(job);
  }

  /** Whether the transaction is the cursor's own, so that a cancel costs nobody anything. */
  get isAlone(): boolean {
    return this.#needsSession && !this.#held?.enclosure.isBorrowed;
  }

  /** Whether a fetch has found the end or failed, or the cursor was closed. */
  get hasEnded(): boolean {
    return this.#ended !== undefined;
  }

  /** The next `count` rows. With fewer, or on a failure, the cursor is closed. */
  async fetch(count: number, unlimited = false): Promise<ResultBuilder> {
    try {
      const executor = await this.#declared;
      const text = analyse(`fetch forward ${count} from ${this.#name}`);
      const options = { prepare: false, shape: this.#shape, unlimited };
      const params = new BoundParams([], executor.config.mappings);
      const result = await this.#run(
        executor,
        new Execute(text, params, this.format, options, whole),
      );
      this.#shape ??= result.shape;
      if (this.call.rows?.schema) await validateRows(this.call.rows.schema, result.rows);
      if (result.received < count) await this.#end(true);
      return result;
    } catch (error) {
      await this.close();
      if (!this.#held || !this.interrupt.fired) throw error;
      await this.#holding;
      throw this.interrupt.tracedReason();
    }
  }

  /** Closes the cursor and frees its session. It never rejects. */
  close(): Promise<void> {
    return atMost(CLOSE_WAIT_MS, this.#end(false).catch(ignore));
  }

  #end(complete: boolean): Promise<void> {
    this.#ended ??= this.#finish(complete);
    return this.#ended;
  }

  async #finish(complete: boolean): Promise<void> {
    const executor = await this.#declared.catch(ignore);
    const held = this.#held;
    try {
      if (executor && !this.isAlone) {
        // A failed or finished transaction has closed the cursor itself.
        const closed = executor.run(plain(analyse(`close ${this.#name}`))).catch(ignore);
        await this.interrupt.race(closed);
      }
      if (held && complete) {
        this.interrupt.check();
        await held.enclosure.commit();
      }
    } catch (error) {
      throw this.interrupt.fired ? this.interrupt.reason : error;
    } finally {
      void held?.enclosure.rollback();
      this.interrupt.dispose();
      held?.release();
    }
  }
}
