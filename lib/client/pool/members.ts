// A pool's sessions: opening them, with back-off, and retiring them.

import type { SessionConfig } from '../../session/connect/config';
import { plain } from '../../session/jobs/internal';
import type { Job } from '../../session/jobs/job';
import { SETTINGS_DROPPED } from '../../session/jobs/pooler-check';
import { Lane } from '../../session/pipeline/lane';
import { GREETING_WAIT_MS, Session, type SessionHooks } from '../../session/session';
import { backoffMs } from '../../support/backoff';
import { clearTimer, now, setInterval, setTimeout, type Timer } from '../../support/timers';
import { atMost } from '../../support/waiting';
import { DemotionWatch } from './demotion';
import { Pace } from './pacer';

/** A pool's limits. An undefined time means no limit. */
export interface Limits {
  readonly max: number;
  readonly min: number;
  readonly idleTimeoutMs: number | undefined;
  readonly maxLifetimeMs: number | undefined;
  readonly acquireTimeoutMs: number | undefined;
}

/** One of a pool's sessions. */
export interface Member {
  readonly session: Session;
  state: 'connecting' | 'shared' | 'leased';
  pace: Pace;
  idleSince: number;
  /** It takes no new work after this time. */
  expiresAt: number;
  demotion: DemotionWatch | undefined;
}

/** What the members tell their pool. */
export interface MemberEvents {
  /** A session is clean and has nothing to do. */
  onIdle(member: Member, time: number): void;
  /** A session has gone, or it is time to try connecting again. These jobs were never sent. */
  onChange(unsent: readonly Job[]): void;
  /** No session is left, and none could be opened. */
  onUnreachable(error: unknown): void;
}

/** Keeps between `min` and `max` sessions, once it has been asked for any. */
export class Members {
  readonly all: Member[] = [];
  /** Why the last attempt to connect failed, unless one has succeeded since. */
  lastError: unknown;
  #failures = 0;
  #backoff: Timer | undefined;
  #reaper: Timer | undefined;
  #closed = false;

  constructor(
    private readonly config: SessionConfig,
    private readonly limits: Limits,
    private readonly start: (session: Session) => Promise<void>,
    private readonly events: MemberEvents,
  ) {}

  count(state: Member['state']): number {
    let count = 0;
    for (const member of this.all) if (member.state === state) count++;
    return count;
  }

  /** The first is preferred, so that the others can time out when there is little to do. */
  firstIdle(): Member | undefined {
    for (const member of this.all)
      if (member.state === 'shared' && member.session.isIdle) return member;
    return undefined;
  }

  /** Opens sessions for this many waiters, as far as the limits and any back-off allow. */
  grow(waiting: number): void {
    const { max, min } = this.limits;
    const size = this.all.length;
    if (size >= max || (waiting === 0 && size >= min) || this.#backoff || this.#closed) return;
    const connecting = this.count('connecting');
    const wanted = Math.min(Math.max(waiting - connecting, min - size), max - size);
    // After a failure, one attempt finds out whether the server is back.
    const allowed = this.#failures > 0 ? Math.min(wanted, 1 - connecting) : wanted;
    for (let i = 0; i < allowed; i++) void this.#open();
  }

  async #open(): Promise<void> {
    const hooks: SessionHooks = {
      onIdle: () => this.#onIdle(member),
      onEnd: () => this.#onEnd(member),
      onGiveBack: (jobs) => this.events.onChange(jobs),
    };
    const session = new Session(this.config, hooks, this.limits.max === 1 ? 'pool of one' : 'pool');
    // Spread out, so that sessions that opened together do not all close together.
    const lifetime = (this.limits.maxLifetimeMs ?? Infinity) * (1 - Math.random() / 10);
    const expiresAt = now() + lifetime;
    const member: Member = {
      session,
      state: 'connecting',
      pace: new Pace(0),
      idleSince: 0,
      expiresAt,
      demotion: undefined,
    };
    this.all.push(member);
    try {
      await this.start(session);
      // A server that stalls here must not keep the pool from opening other sessions.
      await atMost(GREETING_WAIT_MS, session.greeting);
      if (session.ended) throw session.ended;
      member.pace = new Pace(Math.min(session.roundTripMs, GREETING_WAIT_MS));
    } catch (error) {
      await session.close(0);
      this.#onFailure(member, error);
      return;
    }
    this.#failures = 0;
    this.lastError = undefined;
    member.state = 'shared';
    member.demotion = DemotionWatch.of(session);
    this.#startReaper();
    // However short its lifetime, it serves once, or nobody would ever be served.
    if (session.isIdle) this.#onIdle(member, true);
    else this.events.onChange([]);
  }

  #onFailure(member: Member, error: unknown): void {
    this.#remove(member);
    if (this.#closed) return;
    this.lastError = error;
    if (!this.#backoff) {
      const retry = (): void => {
        this.#backoff = undefined;
        this.events.onChange([]);
      };
      this.#backoff = setTimeout(retry, backoffMs(++this.#failures)).unref();
    }
    if (this.all.length === 0) this.events.onUnreachable(error);
  }

  #onIdle(member: Member, fresh = false): void {
    const { session } = member;
    if (member.state === 'connecting') return;
    if (session.inTransaction) {
      session.root.run(plain('rollback')).catch(() => session.close(0));
      return;
    }
    const time = now();
    if (!fresh && (time >= member.expiresAt || session.isBloated)) {
      void session.close(0);
      return;
    }
    if (member.demotion?.hasSigns(time)) this.#suspectAll(member);
    if (member.demotion?.isSuspect) {
      void this.#leaveIfDemoted(member, member.demotion);
      return;
    }
    member.state = 'shared';
    member.idleSince = time;
    this.events.onIdle(member, time);
  }

  /** The other sessions are likely on the same server, so each is checked before it is used again. */
  #suspectAll(first: Member): void {
    for (const member of this.all) {
      const { demotion, state, session } = member;
      if (!demotion) continue;
      demotion.isSuspect = true;
      if (member !== first && state === 'shared' && session.isIdle)
        void this.#leaveIfDemoted(member, demotion);
    }
  }

  async #leaveIfDemoted(member: Member, demotion: DemotionWatch): Promise<void> {
    member.state = 'leased';
    const lane = member.session.root.claim('query');
    if (await demotion.isDemoted(lane)) member.expiresAt = 0;
    lane.release();
  }

  #onEnd(member: Member): void {
    if (member.state === 'connecting') return;
    this.#remove(member);
    const { queue } = member.session.root;
    const unsent: Job[] = [];
    while (member.state === 'shared' && queue.length > 0 && !(queue.at(0) instanceof Lane)) {
      unsent.push(queue.shift() as Job);
    }
    for (const job of unsent) job.reset();
    this.events.onChange(unsent);
    // The check outlasted the wait for the greeting, so this is a connect that has failed.
    const { ended } = member.session;
    if (ended?.code === SETTINGS_DROPPED) this.#onFailure(member, ended);
  }

  #remove(member: Member): void {
    const index = this.all.indexOf(member);
    if (index >= 0) this.all.splice(index, 1);
    if (this.all.length > 0) return;
    clearTimer(this.#reaper);
    this.#reaper = undefined;
  }

  #startReaper(): void {
    const { idleTimeoutMs = Infinity, maxLifetimeMs = Infinity } = this.limits;
    const shortest = Math.min(idleTimeoutMs, maxLifetimeMs);
    if (shortest === Infinity || this.#closed) return;
    const period = Math.min(Math.max(shortest / 4, 10), 1000);
    this.#reaper ??= setInterval(() => this.#reap(), period).unref();
  }

  #reap(): void {
    const { idleTimeoutMs = Infinity, min } = this.limits;
    const time = now();
    for (const { state, session, idleSince, expiresAt } of this.all.toReversed()) {
      const spare = time - idleSince >= idleTimeoutMs && this.all.length > min;
      if (state === 'shared' && session.isIdle && (spare || time >= expiresAt))
        void session.close(0);
    }
  }

  /** Ends every session now, and opens no more. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimer(this.#backoff);
    await Promise.all([...this.all].map(({ session }) => session.close(0)));
  }
}
