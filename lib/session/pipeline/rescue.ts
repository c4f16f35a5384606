// Frees the queries that a pool has pipelined behind one that turned out to wait.
import { clearTimer, setInterval, type Timer } from '../../support/timers';
import { plain } from '../jobs/internal';
import { type Job, Mark } from '../jobs/job';
import { isPlainRead, Sharing } from '../statements/policy';
import type { Stopper } from './cancel';
import { Lane } from './lane';
import type { Receiver } from './receiver';
import type { Sender } from './sender';

const TICK_MS = 25;
/** How many ticks without an answer make a stall. Once it has stalled, one more is enough. */
const STALL_TICKS = 20;
/** The same, when a query that is held up has a deadline or a signal. */
const URGENT_TICKS = 3;

const IS_BLOCKED = 'select pg_catalog.cardinality(pg_catalog.pg_blocking_pids($1)) > 0';

/** What a rescue needs of its session. */
export interface RescuedSession {
  readonly root: Lane;
  readonly inTransaction: boolean;
  /** Changes whenever something is sent or received. */
  readonly activity: number;
  /** The backend, or 0 if that is not known. */
  readonly backendPid: number;
  /** Runs a job on a second session, which is outside the pool so that a full pool has one too. */
  askElsewhere<T>(job: Job<T>): Promise<T>;
  /** Gives jobs that have had no effect back to the pool. */
  giveBack(jobs: readonly Job[]): void;
}

/**
 * Jobs that are not yet sent go back to the pool. Those that are can only be freed by cancelling the
 * one ahead, which then runs again on a session of its own. That loses work and may use up values of a
 * sequence, so anything but a plain read is cancelled only while it waits for a lock.
 */
export class Rescue {
  #timer: Timer | undefined;
  #seen = -1;
  #stillTicks = 0;
  #patience = STALL_TICKS;
  #isActing = false;

  constructor(
    private readonly session: RescuedSession,
    private readonly sender: Sender,
    private readonly receiver: Receiver,
    private readonly stopper: Stopper,
  ) {}

  /** Watches for as long as one job could be holding up another. */
  watch(): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  /** The session has answered all that it was given. */
  onDrained(): void {
    this.#patience = STALL_TICKS;
  }

  stop(): void {
    clearTimer(this.#timer);
    this.#timer = undefined;
  }

  #tick(): void {
    const { activity, root, inTransaction } = this.session;
    this.#stillTicks = activity === this.#seen ? this.#stillTicks + 1 : 0;
    this.#seen = activity;
    if (this.sender.owner !== root || inTransaction || this.receiver.inFlight.length === 0)
      this.stop();
    else if (this.#isStalled && !this.#isActing) void this.#act();
  }

  get #isStalled(): boolean {
    if (this.#stillTicks >= this.#patience) return true;
    if (this.#stillTicks !== URGENT_TICKS || this.#patience !== STALL_TICKS) return false;
    return this.receiver.inFlight
      .toArray()
      .some((job, index) => job.interrupt && (index > 0 || job.beforeSync > 1));
  }

  async #act(): Promise<void> {
    const { inFlight } = this.receiver;
    const head = inFlight.at(0) as Job;
    if (!this.sender.isOrdered) this.#giveBackUnsent();
    if (inFlight.length === 1) this.stop();
    // With no other session to go to, only those under the same Sync have anything to gain.
    const isShared = head.sharing === Sharing.Repeated && head.beforeSync > 1;
    if (inFlight.length === 1 || (this.sender.isOrdered && !isShared)) return;

    this.#isActing = true;
    const mayCancel =
      (isPlainRead(head.sql) && !(head.marks & Mark.Isolated)) || (await this.#isBlocked());
    if (mayCancel && inFlight.at(0) === head) {
      this.#patience = 1;
      await this.stopper.cancelRunning();
    } else {
      // Asks less and less often.
      this.#patience = Math.max(this.#patience * 2, STALL_TICKS);
    }
    this.#stillTicks = 0;
    this.#isActing = false;
  }

  #giveBackUnsent(): void {
    const { queue } = this.session.root;
    const jobs = this.sender.restoreOwn(this.receiver.takeAgain());
    const kept: Job[] = [];
    while (queue.length > 0 && !(queue.at(0) instanceof Lane)) {
      const job = queue.shift() as Job;
      // One that the server is describing has to wait for that here.
      (job.runner ? kept : jobs).push(job);
    }
    queue.restore(kept);
    for (const job of jobs) job.reset();
    if (jobs.length > 0) this.session.giveBack(jobs);
  }

  /** In doubt it is, since a needless cancel does less harm than a deadlock. */
  async #isBlocked(): Promise<boolean> {
    const { backendPid } = this.session;
    if (backendPid === 0) return true;
    return await this.session.askElsewhere(plain(IS_BLOCKED, [backendPid])).then(
      ({ rows }) => rows[0] === true,
      () => true,
    );
  }
}
