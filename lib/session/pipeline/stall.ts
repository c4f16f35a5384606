// Tells a slow holder of a session from a deadlock, for those who wait for it.
import { UsageError } from '../../errors';
import type { Interrupt } from '../../support/interrupt';
import { describeOrigin } from '../../support/origin';
import type { Lane, Purpose } from './lane';

const WARNING_MS = 5000;
const GIVE_UP_MS = 60_000;

/** What keeps a session for as long as the user's code likes, and how that comes to a deadlock. */
const HOLDERS: Partial<Record<Purpose, { name: string; advice: string }>> = {
  transaction: {
    name: 'a transaction',
    advice: 'inside a transaction, query through its own handle',
  },
  stream: {
    name: 'a stream',
    advice: 'to query inside its loop, stream in a transaction or use a larger pool',
  },
  copy: { name: 'a COPY', advice: 'a source that queries needs a session of its own' },
  connection: {
    name: 'an acquired connection',
    advice: 'release it, and until then query through it',
  },
};

/** A session, as those who wait for it see it. */
export interface Held {
  readonly owner: Lane;
  /** How many statements the server may run before it next answers; 0 if it is not awaited. */
  readonly awaitedStatements: number;
  /** Changes whenever something is sent or received. */
  readonly activity: number;
}

/** A job, or a request for a lane. */
export interface Waiter {
  readonly promise?: Promise<unknown>;
  readonly deadline?: Interrupt | undefined;
}

/** Those who wait for some sessions. */
export interface Waiting {
  /** Whether a limit on waiting, or the lack of one, was chosen for all of them. */
  readonly haveDeadlines: boolean;
  /** Those who cannot run before `holder` lets go, oldest first. */
  behind(holder: Lane): Iterable<Waiter>;
  reject(isChosen: (waiter: Waiter) => boolean, reason: () => Error): void;
}

const hasNoDeadline = ({ deadline }: Waiter): boolean => deadline?.timeoutMs === undefined;

function find(waiters: Iterable<Waiter>, test: (waiter: Waiter) => boolean): Waiter | undefined {
  for (const waiter of waiters) if (test(waiter)) return waiter;
  return undefined;
}

/** The lanes that keep a session for the user's code, from the innermost. */
function holdersOf({ owner }: Held): Lane[] {
  const lanes: Lane[] = [];
  for (let lane: Lane | undefined = owner; lane; lane = lane.parent) {
    if (HOLDERS[lane.purpose] && !lane.released) lanes.push(lane);
  }
  return lanes;
}

function describe({ purpose, origin }: Lane): string {
  const { name, advice } = HOLDERS[purpose] ?? {};
  const place = describeOrigin(origin);
  return `${name} (${advice})${place && `, which began${place}`}`;
}

/** Counts ticks rather than time, so that a blocked event loop is not taken for a stalled holder. */
export class StallWatch {
  /** Who has waited longest with no deadline. The counts start with that wait. */
  #oldest: Waiter | undefined;
  #waitedMs = 0;
  #stillMs = 0;
  #progress = -1;
  /** A program that is slow in one place hears of it once. */
  readonly #reported = new Set<string>();

  constructor(private readonly waiting: Waiting) {}

  /** `isAll` says that no other session could be opened for those who wait. */
  tick(elapsedMs: number, sessions: readonly Held[], isAll: boolean): void {
    const holders = sessions.flatMap((session) => holdersOf(session).slice(0, 1));
    let progress = 0;
    for (const { activity, owner } of sessions) progress += activity + (owner.progress?.() ?? 0);
    const isStill =
      progress === this.#progress &&
      sessions.every(({ awaitedStatements }) => awaitedStatements === 0);
    this.#progress = progress;
    if (isStill && isAll && this.#breakDeadlock(sessions)) return;

    const isWatched = holders.length > 0 && !this.waiting.haveDeadlines;
    const oldest = isWatched
      ? find(this.waiting.behind(sessions[0].owner), hasNoDeadline)
      : undefined;
    if (!oldest || oldest !== this.#oldest) {
      this.#oldest = oldest;
      this.#waitedMs = this.#stillMs = 0;
      return;
    }
    const waitedBefore = this.#waitedMs;
    this.#waitedMs += elapsedMs;
    this.#stillMs = isStill ? this.#stillMs + elapsedMs : 0;
    if (waitedBefore < WARNING_MS && this.#waitedMs >= WARNING_MS) this.#warn(holders);
    if (this.#stillMs < GIVE_UP_MS) return;
    const message = `gave up after ${GIVE_UP_MS / 1000} seconds without progress: the session is held by ${describe(holders[0])}`;
    this.waiting.reject(hasNoDeadline, () => new UsageError(message));
  }

  /** If every session's holder is known to await one of the waiters, rejecting one frees the rest. */
  #breakDeadlock(sessions: readonly Held[]): boolean {
    let cycle: [holder: Lane, waiter: Waiter] | undefined;
    for (const session of sessions) {
      cycle = this.#cycleOf(session);
      if (!cycle) return false;
    }
    if (!cycle) return false;
    const [holder, awaited] = cycle;
    const message = `this call is awaited by what holds the session that it needs: ${describe(holder)}`;
    this.waiting.reject(
      (waiter) => waiter === awaited,
      () => new UsageError(message),
    );
    return true;
  }

  #cycleOf(session: Held): [holder: Lane, waiter: Waiter] | undefined {
    for (const holder of holdersOf(session)) {
      const awaited = holder.awaited?.();
      const waiter =
        awaited &&
        find(
          this.waiting.behind(holder),
          (each) => each.promise === awaited || each.deadline === awaited,
        );
      if (waiter) return [holder, waiter];
    }
    return undefined;
  }

  #warn(holders: readonly Lane[]): void {
    const descriptions = [...new Set(holders.map(describe))];
    if (descriptions.every((each) => this.#reported.has(each))) return;
    for (const each of descriptions) this.#reported.add(each);
    const held = holders.length === 1 ? 'One is' : `${holders.length} are`;
    process.emitWarning(
      `a call has waited ${WARNING_MS / 1000} seconds for a session. ${held} held by ${descriptions.join('\nand by ')}`,
      { type: 'PqlaneWarning', code: 'PQLANE_LONG_WAIT' },
    );
  }
}
