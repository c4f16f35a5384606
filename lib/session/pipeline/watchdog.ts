// Notices when a session stands still: the server is silent, or its owner never lets go.
import { UsageError } from '../../errors';
import { clearTimer, setInterval, type Timer } from '../../support/timers';
import type { Lane, Purpose } from './lane';

const TICK_MS = 100;
/** How long after the server's own timeout its silence counts as a dead connection. */
const GRACE_MS = 500;

/**
 * How long an owner may sit idle while others wait for it. Past that it is most likely awaiting one
 * of them, which would never end. A wrong guess costs an error; not guessing costs a deadlock.
 */
const PATIENCE: Partial<Record<Purpose, { milliseconds: number; advice: string }>> = {
  stream: {
    milliseconds: 1000,
    advice:
      'a stream that is not being read; to query inside its loop, stream in a transaction or use a larger pool',
  },
  copy: {
    milliseconds: 3000,
    advice:
      'a COPY that is waiting for its source; a source that queries needs a session of its own',
  },
  transaction: {
    milliseconds: 10_000,
    advice: 'a transaction that stayed idle; inside a transaction, query through its own handle',
  },
};

/** The error for work that waited on an owner that stood still. */
export function stuckError(purpose: Purpose): UsageError {
  return new UsageError(`the session is held by ${PATIENCE[purpose]?.advice}`);
}

/** What the watchdog needs of its session. */
export interface Watched {
  readonly owner: Lane;
  /** How many statements the server may run before it next answers; 0 if it is not awaited. */
  readonly awaitedStatements: number;
  /** Changes whenever something is sent or received. */
  readonly activity: number;
  onSilence(timeoutMs: number): void;
}

/** Counts ticks without activity, so a stalled event loop is never mistaken for a stalled session. */
export class Watchdog {
  #timer: Timer | undefined;
  #seen = -1;
  #stillMs = 0;

  constructor(
    private readonly session: Watched,
    private readonly timeoutMs: number | undefined,
  ) {}

  /** Whether the owner has been idle for longer than others should wait. */
  get isStuck(): boolean {
    const { owner, awaitedStatements } = this.session;
    const patience = PATIENCE[owner.purpose]?.milliseconds ?? Infinity;
    return awaitedStatements === 0 && this.#activity === this.#seen && this.#stillMs >= patience;
  }

  get #activity(): number {
    return this.session.activity + (this.session.owner.progress?.() ?? 0);
  }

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

  #tick(): void {
    const { owner, awaitedStatements } = this.session;
    this.#stillMs = this.#activity === this.#seen ? this.#stillMs + TICK_MS : 0;
    this.#seen = this.#activity;

    const waiting: Lane[] = [];
    for (let lane = owner.parent; lane; lane = lane.parent) {
      if (lane.queue.length > 0) waiting.push(lane);
    }
    const timed = awaitedStatements > 0 && this.timeoutMs !== undefined && !owner.hasOwnDeadline;
    if (timed && this.#stillMs >= this.timeoutMs * awaitedStatements + GRACE_MS) {
      this.session.onSilence(this.timeoutMs);
    } else if (this.isStuck) {
      for (const lane of waiting) lane.rejectQueued(() => stuckError(owner.purpose));
    }

    if (!timed && !owner.parent) this.stop();
    else if (waiting.length === 0) this.#timer?.unref();
  }
}
