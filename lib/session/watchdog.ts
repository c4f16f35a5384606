// Notices when a session stands still: the server is silent, or its owner never lets go.
import { UsageError } from '../errors';
import type { Lane, Purpose } from './lane';

const TICK_MS = 100;
/** How long after the server's own timeout its silence counts as a dead connection. */
const GRACE_MS = 500;

/**
 * How long an owner may sit idle while others wait for it. Past that it is most likely awaiting one
 * of them, which would never end. A wrong guess costs an error; not guessing costs a deadlock.
 */
const PATIENCE_MS: Partial<Record<Purpose, number>> = { stream: 1000, transaction: 10_000 };

/** The error for work that waited on an owner that stood still. */
export function stuckError(purpose: Purpose): UsageError {
  const advice =
    purpose === 'stream'
      ? 'a stream that is not being read; to query inside its loop, stream in a transaction or use a larger pool'
      : 'a transaction that stayed idle; inside a transaction, query through its own handle';
  return new UsageError(`the query waited ${PATIENCE_MS[purpose]} ms for ${advice}`);
}

/** What the watchdog needs of its session. */
export interface Watched {
  readonly owner: Lane;
  /** Whether the server owes an answer that is being read. */
  readonly isAwaitingServer: boolean;
  /** Changes whenever something is sent or received. */
  readonly activity: number;
  onSilence(timeoutMs: number): void;
}

/** Counts ticks without activity, so a stalled event loop is never mistaken for a stalled session. */
export class Watchdog {
  #timer: NodeJS.Timeout | undefined;
  #seen = -1;
  #stillMs = 0;

  constructor(
    private readonly session: Watched,
    private readonly timeoutMs: number | undefined,
  ) {}

  /** Whether the owner has been idle for longer than others should wait. */
  get isStuck(): boolean {
    const { owner, isAwaitingServer, activity } = this.session;
    const patience = PATIENCE_MS[owner.purpose] ?? Infinity;
    return !isAwaitingServer && activity === this.#seen && this.#stillMs >= patience;
  }

  /** Watches until there is nothing left to watch. `contended` keeps the process alive meanwhile. */
  start(contended: boolean): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
    if (contended) this.#timer.ref();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#seen = -1;
  }

  #tick(): void {
    const { owner, isAwaitingServer, activity } = this.session;
    this.#stillMs = activity === this.#seen ? this.#stillMs + TICK_MS : 0;
    this.#seen = activity;

    const waiting: Lane[] = [];
    for (let lane = owner.parent; lane; lane = lane.parent) {
      if (lane.queue.length > 0) waiting.push(lane);
    }
    const timed = isAwaitingServer && this.timeoutMs !== undefined && !owner.hasOwnDeadline;
    if (timed && this.#stillMs >= this.timeoutMs + GRACE_MS) {
      this.session.onSilence(this.timeoutMs);
    } else if (this.isStuck) {
      for (const lane of waiting) lane.rejectQueued(() => stuckError(owner.purpose));
    }

    if (!timed && !owner.parent) this.stop();
    else if (waiting.length === 0) this.#timer?.unref();
  }
}
