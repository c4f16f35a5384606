// Stops what a session is running, without ever hitting the query after it.

import type { NativeConnection } from '../../addon';
import { interruptedCommit, ofUnknownOutcome, TimeoutError } from '../../errors';
import { nextTick, now, setTimeout } from '../../support/timers';
import { atMost, Waiters } from '../../support/waiting';
import { inBackground } from '../connect/background';
import { type Job, Mark, Role } from '../jobs/job';
import type { Receiver, ReceiverSession } from './receiver';
import { Pause, type Sender } from './sender';

/** How long the server has to stop before its connection is given up. */
const DEADLINE_MS = 5000;
const FIRST_RETRY_MS = 50;
/** How long a caller waits to see the server stop before it goes on regardless. */
const STOP_WAIT_MS = 200;
/** Most aborted reads end by themselves within this time, and so need no cancel. */
const FIRST_LOOK_MS = 5;
const LONGEST_LOOK_MS = 100;
/** How long a refused result may go on arriving when a cancel would do harm. */
const RUNAWAY_MS = 5000;

const UNCONFIRMED = 'the server did not confirm that a query was cancelled';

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
  #isAborting = false;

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

  /** Stops one job of the shared pipeline, which rejects once it is answered, or shortly if not. */
  abort(job: Job): void {
    setTimeout(() => job.reject(undefined), STOP_WAIT_MS).unref();
    if (this.#isAborting) return;
    this.#isAborting = true;
    void this.#stopAborted();
  }

  /** Cancels whenever the server stands at an aborted job. Those ahead of it are left to finish. */
  async #stopAborted(): Promise<void> {
    const { inFlight } = this.receiver;
    const isAborted = (job: Job): boolean => job.interrupt?.fired === true;
    let [head, since, pause] = [inFlight.at(0), now(), FIRST_LOOK_MS];
    for (;;) {
      await atMost(pause, this.#drained.wait());
      const jobs = inFlight.toArray();
      if (!jobs.some(isAborted)) break;
      if (jobs[0] !== head) {
        [head, since, pause] = [jobs[0], now(), FIRST_LOOK_MS];
        continue;
      }
      pause = Math.min(pause * 2, LONGEST_LOOK_MS);
      // The server says nothing before their Sync, so any of the first group may be the one running.
      if (!jobs.slice(0, head.beforeSync).some(isAborted)) since = now();
      else if (now() - since > DEADLINE_MS) this.session.onBroken(UNCONFIRMED);
      else await this.cancelRunning();
    }
    this.#isAborting = false;
  }

  /** Makes one cancel request. Whichever job it strikes has not committed, and is sent again. */
  async cancelRunning(): Promise<void> {
    const { native } = this.session;
    const { inFlight } = this.receiver;
    if (!native || inFlight.length === 0) return;
    for (const job of inFlight.toArray()) job.marks |= Mark.Exposed;
    this.sender.pause(Pause.Barrier);
    this.#cancelling ??= this.#whileCancelling(async () => {
      if (await requestCancel(native, DEADLINE_MS)) return true;
      // The request may yet arrive, so the session takes no more work, but what it has may finish.
      if (inFlight.length > 0)
        await atMost(this.#isAborting ? DEADLINE_MS : undefined, this.#drained.wait());
      return false;
    });
    await this.#cancelling;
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
    this.#cancelling ??= this.#whileCancelling(() => this.#cancelUntilDrained());
    return this.#cancelling;
  }

  async #whileCancelling(cancel: () => Promise<boolean>): Promise<void> {
    this.sender.pause(Pause.Cancelling);
    const stopped = await cancel();
    this.#cancelling = undefined;
    if (!stopped) this.session.onBroken(UNCONFIRMED);
    this.sender.resume(Pause.Cancelling);
    this.session.proceed();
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
