// Notices when a session stands still: the server is silent, or its owner never lets go.
import { clearTimer, setInterval, type Timer } from '../../support/timers';
import { Lane } from './lane';
import { type Held, StallWatch, type Waiter, type Waiting } from './stall';

const TICK_MS = 100;
/** How long after the server's own timeout its silence counts as a dead connection. */
const GRACE_MS = 500;

/** What the watchdog needs of its session. */
export interface Watched extends Held {
  onSilence(timeoutMs: number): void;
}

/** Counts ticks without activity, so a stalled event loop is never mistaken for a stalled session. */
export class Watchdog implements Waiting {
  /** The client's `timeoutMs` is the server's, and starts once a statement is sent. */
  readonly haveDeadlines = false;
  readonly #stall = new StallWatch(this);
  #timer: Timer | undefined;
  #seen = -1;
  #silentMs = 0;

  constructor(
    private readonly session: Watched,
    private readonly timeoutMs: number | undefined,
  ) {}

  /** Watches until there is nothing left to watch. `contended` keeps the process alive meanwhile. */
  start(contended: boolean): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
    if (contended) this.#timer.ref();
  }

  stop(): void {
    clearTimer(this.#timer);
    this.#timer = undefined;
    this.#seen = -1;
  }

  *behind(holder: Lane): Iterable<Waiter> {
    for (let lane = holder.parent; lane; lane = lane.parent) {
      for (const item of lane.queue) {
        // These have given up, and are passed over when their turn comes.
        const isGone =
          item instanceof Lane ? item.released && item.queue.length === 0 : item.settled;
        if (!isGone) yield item;
      }
    }
  }

  reject(isChosen: (waiter: Waiter) => boolean, reason: () => Error): void {
    for (let lane = this.session.owner.parent; lane; lane = lane.parent) {
      lane.rejectQueued(reason, isChosen);
    }
  }

  #tick(): void {
    const { session, timeoutMs } = this;
    const { owner, awaitedStatements } = session;
    const activity = session.activity + (owner.progress?.() ?? 0);
    this.#silentMs = activity === this.#seen ? this.#silentMs + TICK_MS : 0;
    this.#seen = activity;

    const timed = awaitedStatements > 0 && timeoutMs !== undefined && !owner.hasOwnDeadline;
    if (timed && this.#silentMs >= timeoutMs * awaitedStatements + GRACE_MS) {
      session.onSilence(timeoutMs);
      return;
    }
    this.#stall.tick(TICK_MS, [session], true);

    const [firstWaiter] = this.behind(owner);
    if (!timed && !owner.parent) this.stop();
    else if (!firstWaiter) this.#timer?.unref();
  }
}
