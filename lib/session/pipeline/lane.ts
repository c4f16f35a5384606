// Ownership of a session. A lane is a queue of jobs, and one lane owns the session at a time.
import { UsageError } from '../../errors';
import type { Interrupt } from '../../support/interrupt';
import type { Origin } from '../../support/origin';
import { Queue } from '../../support/queue';
import type { Waiters } from '../../support/waiting';
import type { Job, JobContext } from '../jobs/job';

/** Why a lane holds its session. */
export type Purpose = 'shared' | 'query' | 'transaction' | 'stream' | 'copy' | 'connection';

/** What a lane needs of its session. */
export interface LaneSession extends JobContext {
  /** The server's latest error that could have failed a transaction. */
  readonly lastFailure: Error | undefined;
  /** Woken whenever the session is found to be outside a transaction. */
  readonly transactionEnd: Waiters;
  /** Whether `lane` owns the session, with nothing queued and everything settled. */
  isAtRest(lane: Lane): boolean;
  /** Something was queued on `lane`, or it was released. */
  wake(lane: Lane): void;
  /** Gives up what `lane` has in flight. Resolves once the server has stopped, or shortly if not. */
  stop(lane: Lane, reason: unknown): Promise<void>;
}

/**
 * Lanes nest. `claim` puts a new lane into this one's queue; it takes over once everything before
 * it has settled, and what is queued after it waits until it is released and has run dry.
 */
export class Lane {
  readonly queue: Queue<Job | Lane> = new Queue();
  released = false;
  /** Whether its user keeps a deadline, so that the session's own does not apply. */
  hasOwnDeadline = false;
  /** Whether what is in flight waits for its user, rather than for the server. */
  awaitsUser = false;
  /** A count that rises as its user gets on, which the session cannot see. */
  progress: (() => number) | undefined;
  /** Where its user's hold began. */
  origin: Origin | undefined;
  /** What its user is sure to await before letting go: a promise, or the Interrupt of a stream. */
  awaited: (() => unknown) | undefined;
  /** Called when something starts to wait for this lane to give the session back. */
  onContended: (() => void) | undefined;
  /** Makes the error for anything more that is queued. */
  #refusal: (() => unknown) | undefined;
  /** The same, if what was already queued must not run either. */
  #failure: (() => unknown) | undefined;
  readonly #children = new Set<Lane>();

  constructor(
    readonly session: LaneSession,
    readonly purpose: Purpose,
    readonly parent?: Lane,
    /** Of the call that claimed it. */
    readonly deadline?: Interrupt,
  ) {}

  /** Queues a job, or rejects it if the lane has ended. */
  run<T>(job: Job<T>): Promise<T> {
    if (this.#refusal) {
      job.reject(this.#refusal());
    } else {
      this.queue.push(job);
      this.session.wake(this);
    }
    return job.promise;
  }

  /** Puts jobs that did not run back at the front. */
  requeue(jobs: readonly Job[]): void {
    const failure = this.#failure;
    if (!failure) this.queue.restore(jobs);
    else for (const job of jobs) job.reject(failure());
  }

  /** Queues a new lane, which takes jobs at once. Throws if this one has ended. */
  claim(purpose: Purpose, deadline?: Interrupt): Lane {
    if (this.#refusal) throw this.#refusal();
    const child = new Lane(this.session, purpose, this, deadline);
    this.#children.add(child);
    this.queue.push(child);
    this.session.wake(this);
    return child;
  }

  /** Takes nothing more, and gives the session back once what is queued has run. */
  release(): void {
    this.refuse(() => new UsageError('the session has been released'));
    this.released = true;
    this.session.wake(this);
  }

  /** The session has gone back to the parent. */
  detach(): void {
    if (this.parent) this.parent.#children.delete(this);
  }

  /** Takes nothing more, but what is queued still runs. The first reason stands. */
  refuse(reason: () => unknown): void {
    this.#refusal ??= reason;
  }

  /** Takes nothing more, and rejects what is queued, in nested lanes too. */
  fail(reason: () => unknown): void {
    this.#failure ??= reason;
    this.refuse(reason);
    this.rejectQueued(reason);
    for (const child of this.#children) child.fail(reason);
  }

  /** Rejects what is waiting in the queue. A lane that waits there ends; a rollback stays. */
  rejectQueued(reason: () => unknown, isChosen?: (item: Job | Lane) => boolean): void {
    for (const item of this.queue.drain()) {
      if (isChosen && !isChosen(item)) {
        this.queue.push(item);
      } else if (item instanceof Lane) {
        item.fail(reason);
        item.detach();
      } else if (item.isEssential && !this.#failure) {
        this.queue.push(item);
      } else {
        item.reject(reason());
      }
    }
  }

  /** Drops what is queued and stops what is in flight. The lane stays usable for cleaning up. */
  interrupt(reason: unknown): Promise<void> {
    this.rejectQueued(() => reason);
    return this.session.stop(this, reason);
  }

  /** Whether `inner` is nested in this lane, at any depth. */
  encloses({ parent }: Lane): boolean {
    return parent !== undefined && (parent === this || this.encloses(parent));
  }

  /** The lanes nested in this one, at any depth, that have not given the session back. */
  descendants(): Lane[] {
    return [...this.#children].flatMap((child) => [child, ...child.descendants()]);
  }
}
