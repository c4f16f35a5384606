// Those who wait for one of a pool's sessions, in the order of their arrival.

import type { Job } from '../../session/jobs/job';
import type { Lane, Purpose } from '../../session/pipeline/lane';
import type { Waiting } from '../../session/pipeline/stall';
import type { Interrupt } from '../../support/interrupt';
import { Queue } from '../../support/queue';
import { beginTrace, type EndTrace, poolWaitTracer } from '../../support/tracing';

/** A wait for a session of one's own. */
export class LeaseRequest {
  readonly promise: Promise<Lane>;
  settled = false;
  since = 0;
  isWaiting = false;
  #resolve!: (lane: Lane) => void;
  #reject!: (reason: unknown) => void;
  readonly #unlisten: (() => void) | undefined;

  constructor(
    readonly purpose: Purpose,
    readonly deadline: Interrupt | undefined,
    onAbort: () => void,
  ) {
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#unlisten = deadline?.listen(() => {
      this.settled = true;
      this.#reject(deadline.reason);
      onAbort();
    });
  }

  resolve(lane: Lane): void {
    this.#settle();
    this.#resolve(lane);
  }

  reject(reason: unknown): void {
    this.#settle();
    this.#reject(reason);
  }

  #settle(): void {
    this.settled = true;
    this.#unlisten?.();
  }
}

/** A query or a lease. */
export type Waiter = Job | LeaseRequest;

/** One queue for queries and leases alike, so that neither kind can starve the other. */
export class Waitlist implements Waiting {
  readonly #queue = new Queue<Waiter>();
  /** Aborted waiters, which stay in the queue until they reach its front. */
  #aborted = 0;
  /** How to end each wait that is being traced. */
  readonly #traces = new Map<Waiter, EndTrace>();

  constructor(readonly haveDeadlines: boolean) {}

  get length(): number {
    return this.#queue.length - this.#aborted;
  }

  /** To be called when a waiter in the queue is aborted. */
  onAbort(waiter: Waiter, reason: unknown): void {
    this.#aborted++;
    this.#endTrace(waiter, reason);
  }

  push(waiter: Waiter): void {
    if (poolWaitTracer.hasSubscribers) {
      this.#traces.set(waiter, beginTrace(poolWaitTracer, { waiting: this.length }));
    }
    waiter.isWaiting = true;
    this.#queue.push(waiter);
  }

  /** Puts back at the front jobs that were set aside, or that a session did not run. */
  restore(jobs: readonly Job[]): void {
    for (const job of jobs) job.isWaiting = true;
    this.#queue.restore(jobs);
  }

  /** Whoever has waited longest. */
  first(): Waiter | undefined {
    while (this.#queue.at(0)?.settled) {
      this.#queue.shift();
      this.#aborted--;
    }
    return this.#queue.at(0);
  }

  /** Removes the one that `first` gave. With an `error`, it is rejected. */
  shift(error?: unknown): void {
    const waiter = this.#queue.shift() as Waiter;
    waiter.isWaiting = false;
    if (this.#traces.size > 0) this.#endTrace(waiter, error);
    if (error) waiter.reject(error);
  }

  /** Takes out the job that `first` gave, to look behind it. It must be restored in the same tick. */
  setAside(): Job {
    return this.#queue.shift() as Job;
  }

  /** Rejects those who have waited since `time` or longer. */
  expire(time: number, reason: () => unknown): void {
    const exempt: Waiter[] = [];
    for (let first = this.first(); first; first = this.first()) {
      if (first.since === Infinity) exempt.push(this.#queue.shift() as Waiter);
      else if (first.since <= time) this.shift(reason());
      else break;
    }
    this.#queue.restore(exempt);
  }

  *behind(): Iterable<Waiter> {
    for (const waiter of this.#queue) if (!waiter.settled) yield waiter;
  }

  reject(isChosen: (waiter: Waiter) => boolean, reason: () => unknown): void {
    const kept: Waiter[] = [];
    for (let first = this.first(); first; first = this.first()) {
      if (isChosen(first)) this.shift(reason());
      else kept.push(this.#queue.shift() as Waiter);
    }
    this.#queue.restore(kept);
  }

  rejectAll(reason: () => unknown): void {
    while (this.first()) this.shift(reason());
  }

  #endTrace(waiter: Waiter, error: unknown): void {
    this.#traces.get(waiter)?.(error);
    this.#traces.delete(waiter);
  }
}
