// A transaction or savepoint, held on a lane of its own.
import { DatabaseError, SqlState, UsageError } from '../errors';
import { is, type Rules } from '../options';
import type { SessionConfig } from '../session/config';
import { Closer, Opener, Undo } from '../session/control';
import type { Host } from '../session/host';
import { INTERRUPT_RULES, Interrupt, type Interruptible } from '../session/interrupt';
import type { Job, JobContext } from '../session/job';
import type { Lane, Purpose } from '../session/lane';
import { atMost } from '../session/waiting';

const ISOLATIONS = [
  'read uncommitted',
  'read committed',
  'repeatable read',
  'serializable',
] as const;

/** How a transaction begins. `signal` and `timeoutMs` roll it back, unless COMMIT has been sent. */
export interface BeginOptions extends Interruptible {
  isolation?: (typeof ISOLATIONS)[number];
  readOnly?: boolean;
  deferrable?: boolean;
}

/** What those options accept. */
export const BEGIN_RULES: Rules<BeginOptions> = {
  isolation: is.oneOf(...ISOLATIONS),
  readOnly: is.boolean,
  deferrable: is.boolean,
  ...INTERRUPT_RULES,
};

/** How long an interrupted transaction waits for its rollback before it reports the reason. */
const UNDO_WAIT_MS = 200;

/** What follows BEGIN for these options, with a leading space. */
export function modesOf({ isolation, readOnly, deferrable }: BeginOptions): string {
  let modes = isolation ? ` isolation level ${isolation}` : '';
  if (readOnly !== undefined) modes += readOnly ? ' read only' : ' read write';
  if (deferrable !== undefined) modes += deferrable ? ' deferrable' : ' not deferrable';
  return modes;
}

function refuseIfOpen({ inTransaction }: JobContext): true {
  if (!inTransaction) return true;
  throw new UsageError('a transaction was opened on this connection with BEGIN; end it first');
}

const hasEnded = (): UsageError => new UsageError('the transaction has ended');

/** An open transaction or savepoint. It is tied to one session, and refuses work once it ends. */
export class Scope implements Host {
  readonly kind = 'transaction';
  readonly config: SessionConfig;
  /** `committed` only once the server has said so. */
  state: 'open' | 'ending' | 'committed' | 'undone' = 'open';
  readonly #opener: Opener;
  readonly #depth: number;
  readonly #nested = new Set<Scope>();
  #undone: Promise<unknown> | undefined;

  private constructor(
    private readonly lane: Lane,
    modes: string,
    /** Whether a callback's end will end it, as opposed to a call that may never come. */
    private readonly managed: boolean,
    private readonly interrupt: Interrupt | undefined,
    private readonly parent: Scope | undefined,
  ) {
    this.config = lane.session.config;
    this.#depth = parent ? parent.#depth + 1 : 0;
    this.#opener = parent
      ? new Opener(`savepoint ${this.#savepoint}`, lane)
      : new Opener(`begin${modes}`, lane, refuseIfOpen);
    if (parent) parent.#nested.add(this);
    interrupt?.listen(() => this.#abort());
  }

  /** Waits for a session, but not for the server: BEGIN travels with the first statement. */
  static async begin(host: Host, options: BeginOptions, managed: boolean): Promise<Scope> {
    const parent = host instanceof Scope ? host : undefined;
    const modes = modesOf(options);
    if (parent && modes) {
      throw new UsageError('a nested transaction is a savepoint, and cannot have modes of its own');
    }
    const { signal, timeoutMs } = options;
    const interrupt = signal || timeoutMs ? new Interrupt(options, 'the transaction') : undefined;
    try {
      interrupt?.check();
      return new Scope(
        await host.lease('transaction', interrupt),
        modes,
        managed,
        interrupt,
        parent,
      );
    } catch (error) {
      interrupt?.dispose();
      throw error;
    }
  }

  get #savepoint(): string {
    return `pqlane_${this.#depth}`;
  }

  #refusal(): unknown {
    return this.interrupt?.fired ? this.interrupt.reason : hasEnded();
  }

  run<T>(job: Job<T>): Promise<T> {
    return this.state === 'open' ? this.lane.run(job) : Promise.reject(this.#refusal());
  }

  async lease(purpose: Purpose): Promise<Lane> {
    if (this.state !== 'open') throw this.#refusal();
    return this.lane.claim(purpose);
  }

  /** Settles as `work` does, or rejects as soon as the scope is interrupted. */
  guard<T>(work: T | PromiseLike<T>): T | PromiseLike<T> {
    return this.interrupt ? this.interrupt.race(work) : work;
  }

  /** Resolves only if the server has committed, or released the savepoint. Otherwise rolls back. */
  async commit(): Promise<void> {
    if (this.state !== 'open') throw this.#refusal();
    this.state = 'ending';
    this.interrupt?.dispose();
    for (const scope of this.#nested) if (!scope.managed) scope.#abandon(false);

    const { session } = this.lane;
    try {
      const closer = new Closer(this.parent ? `release savepoint ${this.#savepoint}` : 'commit');
      if ((await this.lane.run(closer)) === 'ROLLBACK') throw session.lastFailure ?? hasEnded();
    } catch (error) {
      const wasFailed =
        error instanceof DatabaseError && error.code === SqlState.InFailedTransaction;
      const cause = (wasFailed && session.lastFailure) || error;
      await this.#undo();
      throw cause;
    }
    this.#leave('committed');
  }

  /** Rolls back, once what is queued has run. A lost session has rolled back already. */
  async rollback(): Promise<void> {
    if (this.state !== 'open') throw this.#refusal();
    await this.#undo();
  }

  /** Rolls back unless it has ended or is ending. */
  async dispose(): Promise<void> {
    if (this.state === 'open') await this.#undo();
    else if (this.#undone) await atMost(UNDO_WAIT_MS, this.#undone);
  }

  /** The session's transaction has been ended by other means, so nothing more may run. */
  static breakAll(lane: Lane | undefined, reason: () => Error): void {
    for (let each = lane; each; each = each.parent) {
      if (each.purpose === 'transaction') each.fail(reason);
    }
  }

  #undo(): Promise<unknown> {
    for (const scope of this.#nested) scope.#abandon(true);
    const name = this.#savepoint;
    const text = this.parent
      ? `rollback to savepoint ${name}; release savepoint ${name}`
      : 'rollback';
    this.#undone = this.lane.run(new Undo(text, this.#opener));
    this.#leave('undone');
    return this.#undone;
  }

  #abort(): void {
    for (const lane of [...this.lane.holders(), this.lane])
      void lane.interrupt(this.interrupt?.reason);
    void this.#undo();
  }

  /** Ends along with its parent, whose COMMIT or ROLLBACK covers it. */
  #abandon(undone: boolean): void {
    for (const scope of this.#nested) scope.#abandon(undone);
    this.#leave(undone ? 'undone' : 'committed');
  }

  #leave(state: 'committed' | 'undone'): void {
    this.state = state;
    this.interrupt?.dispose();
    if (this.parent) this.parent.#nested.delete(this);
    this.lane.release();
  }
}
