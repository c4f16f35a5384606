// A transaction or savepoint, held on a lane of its own.
import { DatabaseError, ofUnknownOutcome, SqlState } from '../../errors';
import type { SessionConfig } from '../../session/connect/config';
import type { Executor } from '../../session/executor';
import type { Job } from '../../session/jobs/job';
import type { Lane, Purpose } from '../../session/pipeline/lane';
import { Interrupt } from '../../support/interrupt';
import type { Origin } from '../../support/origin';
import { atMost } from '../../support/waiting';
import { Closer, Opener, Undo } from './control';
import {
  commitFailure,
  hasEnded,
  refuseIfOpen,
  type Statements,
  statementsOf,
  type TransactionOptions,
} from './rules';

/** How long an interrupted transaction waits for its rollback before it reports the reason. */
const UNDO_WAIT_MS = 200;

/** An open transaction or savepoint. It is tied to one session, and refuses work once it ends. */
export class TransactionBlock implements Executor {
  readonly kind = 'transaction';
  readonly config: SessionConfig;
  /** `committed` only once the server has said so. */
  state: 'open' | 'ending' | 'committed' | 'undone' = 'open';
  readonly #opener: Opener;
  readonly #depth: number;
  readonly #nested = new Set<TransactionBlock>();
  #committing: Promise<void> | undefined;
  #undone: Promise<unknown> | undefined;

  private constructor(
    private readonly lane: Lane,
    private readonly statements: Statements,
    /** Whether a callback's end will end it, as opposed to a call that may never come. */
    private readonly managed: boolean,
    private readonly interrupt: Interrupt | undefined,
    private readonly parent: TransactionBlock | undefined,
  ) {
    this.config = lane.session.config;
    this.#depth = parent ? parent.#depth + 1 : 0;
    this.#opener = new Opener(statements.begin, lane, parent ? undefined : refuseIfOpen);
    if (parent) parent.#nested.add(this);
    interrupt?.listen(() => this.#abort());
  }

  /** Waits for a session, but not for the server: BEGIN travels with the first statement. */
  static async begin(
    executor: Executor,
    options: TransactionOptions,
    managed: boolean,
    origin: Origin,
  ): Promise<TransactionBlock> {
    const parent = executor instanceof TransactionBlock ? executor : undefined;
    const statements = statementsOf(parent ? parent.#depth + 1 : 0, options);
    const { signal, timeoutMs } = options;
    const interrupt = signal || timeoutMs ? new Interrupt(options, 'the transaction') : undefined;
    if (!managed) interrupt?.unref();
    try {
      interrupt?.check();
      const lane = await executor.lease('transaction', interrupt);
      lane.origin = origin;
      // The parent may have ended since the call, and then nobody would end this.
      if (parent && parent.state !== 'open' && !(managed && parent.state === 'ending')) {
        lane.release();
        throw hasEnded();
      }
      return new TransactionBlock(lane, statements, managed, interrupt, parent);
    } catch (error) {
      interrupt?.dispose();
      throw error;
    }
  }

  #refusal(): unknown {
    return this.interrupt?.fired ? this.interrupt.reason : hasEnded();
  }

  run<T>(job: Job<T>): Promise<T> {
    return this.state === 'open' ? this.lane.run(job) : Promise.reject(this.#refusal());
  }

  async lease(purpose: Purpose, interrupt?: Interrupt): Promise<Lane> {
    if (this.state !== 'open') throw this.#refusal();
    return this.lane.claim(purpose, interrupt);
  }

  /** Settles as `work` does, or rejects as soon as the block is interrupted. */
  guard<T>(work: T | PromiseLike<T>): T | PromiseLike<T> {
    this.lane.awaited = () => work;
    return this.interrupt ? this.interrupt.race(work) : work;
  }

  /** Resolves only if the server has committed, or released the savepoint. Otherwise rolls back. */
  commit(): Promise<void> {
    if (this.state !== 'open') return Promise.reject(this.#refusal());
    this.#committing = this.#commit();
    return this.#committing;
  }

  async #commit(): Promise<void> {
    this.state = 'ending';
    for (const block of this.#nested) if (!block.managed) block.#abandon(false);

    const { session } = this.lane;
    try {
      const closer = new Closer(this.statements.commit);
      if ((await this.lane.run(closer)) === 'ROLLBACK') throw session.lastFailure ?? hasEnded();
    } catch (error) {
      const cause = this.#explain(error);
      await this.#undo();
      throw cause;
    }
    this.#leave('committed');
    this.interrupt?.dispose();
  }

  /** The reason behind a commit's failure, where the server's error is only its effect. */
  #explain(error: unknown): unknown {
    const code = error instanceof DatabaseError && error.code;
    if (code === SqlState.QueryCanceled && this.interrupt?.fired) return this.interrupt.reason;
    return commitFailure(error, this.lane.session.lastFailure);
  }

  /** Rolls back, once what is queued has run. A lost session has rolled back already. */
  async rollback(): Promise<void> {
    if (this.state !== 'open') throw this.#refusal();
    await this.#undo();
  }

  /** Rolls back unless it has ended or is ending. */
  async dispose(): Promise<void> {
    if (this.state === 'open') await this.#undo();
    else await this.#undone;
  }

  /** Rolls back after the callback has failed or was interrupted. Gives the error to report. */
  async fail(error: unknown): Promise<unknown> {
    // The callback may have called commit() itself, and then the interrupt came too late.
    if (
      this.#committing &&
      !this.parent &&
      this.interrupt?.fired &&
      error === this.interrupt.reason
    ) {
      return this.#committing.then(
        () => ofUnknownOutcome(error),
        (failure) => failure,
      );
    }
    await this.dispose();
    return error;
  }

  /** The session's transaction has been ended by other means, so nothing more may run. */
  static breakAll(lane: Lane | undefined, reason: () => Error): void {
    for (let each = lane; each; each = each.parent) {
      if (each.purpose === 'transaction') each.fail(reason);
    }
  }

  #undo(): Promise<unknown> {
    for (const block of this.#nested) block.#abandon(true);
    // These wait for their users, who may never come back.
    for (const lane of this.lane.descendants()) {
      if (lane.purpose === 'stream' || lane.purpose === 'copy') void lane.interrupt(hasEnded());
    }
    const undone = this.lane.run(new Undo(this.statements.rollback, this.#opener));
    this.#leave('undone');
    this.#undone = this.interrupt
      ? this.interrupt
          .race(undone)
          .catch(() => atMost(UNDO_WAIT_MS, undone))
          .finally(() => this.interrupt?.dispose())
      : undone;
    return this.#undone;
  }

  #abort(): void {
    for (const lane of [...this.lane.descendants(), this.lane]) {
      void lane.interrupt(this.interrupt?.reason);
    }
    // A commit that is under way fails or succeeds by itself.
    if (this.state === 'open') void this.#undo();
  }

  /** Ends along with its parent, whose COMMIT or ROLLBACK covers it. */
  #abandon(undone: boolean): void {
    for (const block of this.#nested) block.#abandon(undone);
    this.#leave(undone ? 'undone' : 'committed');
    this.interrupt?.dispose();
  }

  #leave(state: 'committed' | 'undone'): void {
    this.state = state;
    if (this.parent) this.parent.#nested.delete(this);
    this.lane.release();
  }
}
