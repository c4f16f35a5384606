// Stops what a session is running, without ever hitting the query after it.

import type { NativeConnection } from '../../addon';
import { interruptedCommit, ofUnknownOutcome, TimeoutError } from '../../errors';
import { nextTick, now, setTimeout } from '../../support/timers';
import { atMost, Waiters } from '../../support/waiting';
import { inBackground } from '../connect/background';
import { type Job, Role } from '../jobs/job';
import type { Receiver, ReceiverSession } from './receiver';
import { Pause, type Sender } from './sender';

/** How long the server has to stop before its connection is given up. */
const DEADLINE_MS = 5000;
const FIRST_RETRY_MS = 50;
/** How long a caller waits to see the server stop before it goes on regardless. */
const STOP_WAIT_MS = 200;
/** How long a refused result may go on arriving when a cancel would do harm. */
const RUNAWAY_MS = 5000;

/** Delivers one cancel request. False if the server may not have taken it in time. */
export function requestCancel(native: NativeConnection, timeoutMs: number): Promise<boolean> {
  return inBackground<boolean>((done) => native.cancel(done), timeoutMs).catch(() => false);
}

/** Whether a statement that was given up may be committed. An error from the server says no. */
function mayCommit(job: Job, inTransaction: boolean): boolean {
  return (!inTransaction && !job.error) || (job.isSimple && /\bcommit\b/i.test(job.sql.text));
}

/** A cancel names a backend and not a query, so nothing is sent from its start to its end. */
export class Stopper {
  readonly #drained = new Waiters();
  #cancelling: Promise<void> | undefined;

  constructor(
    private readonly session: ReceiverSession,
    private readonly sender: Sender,
    private readonly receiver: Receiver,
  ) {}

  /** Nothing is in flight any more. */
  onDrained(): void {
    this.#drained.wake();
  }

  /** Rejects the queries that were sent. Resolves once the server has stopped, or shortly if not. */
  async interrupt(reason: unknown): Promise<void> {
    const { inFlight, parked, again } = this.receiver;
    const { inTransaction } = this.session;
    const sent = [...parked.toArray(), ...inFlight.toArray()];
    // What ends a transaction keeps its real outcome, if that comes in time.
    const isEnd = ({ role, sql }: Job): boolean => role === Role.Closer || sql.kind === 'end';
    const queries = sent.filter((job) => job.role === Role.Query && !isEnd(job));
    for (const job of [...queries, ...again]) if (job.role === Role.Query) job.reject(reason);
    this.session.setPaused(false);
    inFlight.at(0)?.onInterrupt(this.session);
    // A rollback is what the interrupt is for, so it is left to run.
    if (inFlight.length > 0 && !inFlight.at(0)?.isEssential) {
      await atMost(STOP_WAIT_MS, this.#cancel());
      for (const end of sent.filter(isEnd)) end.reject(interruptedCommit(reason));
    }
    // Any other reason is the user's own object, which may be shared.
    if (reason instanceof TimeoutError && queries.some((job) => mayCommit(job, inTransaction))) {
      ofUnknownOutcome(reason);
    }
  }

  /** Sees to it that a result which is being thrown away comes to an end. */
  stopRunaway(job: Job): void {
    const { inFlight } = this.receiver;
    const act = (): void => {
      if (!inFlight.toArray().includes(job)) return;
      if (inFlight.length === 1) void this.#cancel();
      else this.session.onBroken('a result larger than maxResultBytes did not end');
    };
    this.sender.pause(Pause.Barrier);
    // Most end by themselves. A cancel would hit a neighbour, or fail a sound transaction.
    if (inFlight.length === 1 && !this.session.inTransaction) nextTick(act);
    else setTimeout(act, RUNAWAY_MS).unref();
  }

  /** For a session about to be cut off: a server notices that only when it next writes. */
  async abandon(): Promise<void> {
    const { native } = this.session;
    const running = this.receiver.inFlight.toArray().some(({ role }) => role !== Role.Internal);
    if (native && running) await requestCancel(native, STOP_WAIT_MS);
  }

  #cancel(): Promise<void> {
    this.sender.pause(Pause.Cancelling);
    this.#cancelling ??= this.#cancelUntilDrained().then((stopped) => {
      this.#cancelling = undefined;
      if (!stopped) this.session.onBroken('the server did not confirm that a query was cancelled');
      this.sender.resume(Pause.Cancelling);
      this.session.proceed();
    });
    return this.#cancelling;
  }

  /** False if the server did not stop, or a request may still be on its way. */
  async #cancelUntilDrained(): Promise<boolean> {
    const { native } = this.session;
    const { inFlight } = this.receiver;
    const drained = this.#drained.wait();
    const deadline = now() + DEADLINE_MS;
    // A request that arrives before the query has started is lost, so it is repeated.
    for (let pause = FIRST_RETRY_MS; native && inFlight.length > 0; pause *= 2) {
      const left = deadline - now();
      if (left <= 0 || !(await requestCancel(native, left))) return false;
      await atMost(Math.min(pause, left), drained);
    }
    return true;
  }
}
