// What a pool, a connection and a transaction have in common: a way to get at a session.

import { ConnectionError, ofUnknownOutcome } from '../errors';
import { Interrupt, type Interruptible } from '../support/interrupt';
import type { SessionConfig } from './connect/config';
import type { Job } from './jobs/job';
import { liftTimeout, outlasts } from './pipeline/deadline';
import type { Lane, Purpose } from './pipeline/lane';
import { mayAbortInPipeline } from './statements/policy';

/** Runs jobs on some session. */
export interface Executor {
  readonly config: SessionConfig;
  readonly kind: 'pool' | 'connection' | 'transaction';
  /** Runs a job in the shared pipeline. */
  run<T>(job: Job<T>): Promise<T>;
  /** A lane of the caller's own, to be released. Its place in the order is taken at the call. */
  lease(purpose: Purpose, interrupt?: Interrupt): Promise<Lane>;
}

/** The executor for one lane. */
export class LaneExecutor implements Executor {
  readonly config: SessionConfig;

  constructor(
    public lane: Lane,
    readonly kind: 'connection' | 'transaction',
  ) {
    this.config = lane.session.config;
  }

  run<T>(job: Job<T>): Promise<T> {
    return this.lane.run(job);
  }

  async lease(purpose: Purpose, interrupt?: Interrupt): Promise<Lane> {
    return this.lane.claim(purpose, interrupt);
  }
}

/** Whether the executor's next statement is sure to run inside a transaction. */
export function isInTransaction(executor: Executor): boolean {
  if (executor.kind === 'transaction') return true;
  if (!(executor instanceof LaneExecutor)) return false;
  // While anything is ahead of it, an open transaction may be another's, or about to end.
  const { lane } = executor;
  return lane.session.isAtRest(lane) && lane.session.inTransaction;
}

/**
 * Gives `work` a session to itself, so that a cancel can hit nothing else. When interrupted, its
 * jobs are rejected and this rejects with the reason. Work of several steps checks the interrupt.
 */
export async function withLease<T>(
  executor: Executor,
  purpose: Purpose,
  interrupt: Interrupt,
  work: (lane: Lane) => Promise<T>,
): Promise<T> {
  let stopping: Promise<void> | undefined;
  try {
    interrupt.check();
    const lane = await executor.lease(purpose, interrupt);
    const unlisten = interrupt.listen(() => {
      stopping = lane.interrupt(interrupt.reason);
    });
    const lifts = !interrupt.fired && outlasts(interrupt.timeoutMs, executor.config.timeoutMs);
    const restoreTimeout = lifts ? liftTimeout(lane) : undefined;
    try {
      interrupt.check();
      return await work(lane);
    } finally {
      unlisten();
      restoreTimeout?.();
      lane.release();
    }
  } catch (error) {
    if (!interrupt.fired) throw error;
    await stopping;
    const reason = interrupt.tracedReason();
    const isUnknown = error instanceof ConnectionError && error.outcome === 'unknown';
    throw isUnknown && error !== reason ? ofUnknownOutcome(reason) : reason;
  }
}

/** As `withLease`, for work that lasts as long as one call. */
export async function exclusively<T>(
  executor: Executor,
  options: Interruptible,
  work: (lane: Lane, interrupt: Interrupt) => Promise<T>,
  purpose: Purpose = 'query',
): Promise<T> {
  const interrupt = new Interrupt(options);
  try {
    return await withLease(executor, purpose, interrupt, (lane) => work(lane, interrupt));
  } finally {
    interrupt.dispose();
  }
}

/** Runs a job in the shared pipeline, or alone if stopping it there could harm another. */
export function runOn<T>(executor: Executor, job: Job<T>, options: Interruptible): Promise<T> {
  if (options.signal === undefined && options.timeoutMs === undefined) return executor.run(job);
  const { kind, config } = executor;
  if (
    kind !== 'pool' ||
    !mayAbortInPipeline(job.sql, options.timeoutMs) ||
    outlasts(options.timeoutMs, config.timeoutMs)
  ) {
    return exclusively(executor, options, (lane) => lane.run(job));
  }
  job.interrupt = new Interrupt(options, 'the query', true);
  return executor.run(job);
}
