// Hands a pool's sessions to those who wait.
import { ConnectionError, messageOf, TimeoutError } from '../../errors';
import type { SessionConfig } from '../../session/connect/config';
import type { Executor } from '../../session/executor';
import { type Job, Mark } from '../../session/jobs/job';
import type { Lane, Purpose } from '../../session/pipeline/lane';
import { StallWatch } from '../../session/pipeline/stall';
import type { Session } from '../../session/session';
import { mayFollow, mayPipeline } from '../../session/statements/policy';
import type { Interrupt } from '../../support/interrupt';
import { clearTimer, nextTick, now, setInterval, type Timer } from '../../support/timers';
import { atMost, Waiters } from '../../support/waiting';
import { type Limits, type Member, type MemberEvents, Members } from './members';
import { Pacer } from './pacer';
import { LeaseRequest, type Waiter, Waitlist } from './waitlist';

/** A pool's sessions and waiters at one moment. */
export interface PoolStats {
  /** Sessions that are open or opening, not counting the one for `listen`. */
  total: number;
  connecting: number;
  /** Open, with nothing to do. */
  idle: number;
  /** Running queries, or held by a transaction, a stream or `acquire`. */
  busy: number;
  /** Calls that have no session yet. */
  waiting: number;
  max: number;
}

const LARGEST_BATCH = 256;
const PATROL_MS = 20;

const closedError = (): Error => new ConnectionError('the pool is closed', { outcome: 'not-sent' });

/**
 * Only an idle session is given work: a batch of queries, or a lease. So a session that stalls is
 * never fed, and whatever is still waiting goes to the first one that comes free.
 */
export class Dispatcher implements Executor, MemberEvents {
  readonly kind = 'pool';
  readonly #members: Members;
  readonly #waitlist: Waitlist;
  readonly #stall: StallWatch;
  readonly #pacer = new Pacer();
  /** How long anyone may wait. The default deadline of a query covers its wait too. */
  readonly #longestWaitMs: number;
  #scheduled = false;
  /** Runs while anyone is left waiting, and keeps the process alive for them. */
  #patrol: Timer | undefined;
  #closing = false;
  /** Woken when a closing pool has no work left. */
  readonly #quiet = new Waiters();

  constructor(
    readonly config: SessionConfig,
    private readonly limits: Limits,
    start: (session: Session) => Promise<void>,
  ) {
    this.#members = new Members(config, limits, start, this);
    this.#longestWaitMs = limits.acquireTimeoutMs ?? config.timeoutMs ?? Infinity;
    this.#waitlist = new Waitlist((limits.acquireTimeoutMs ?? config.timeoutMs) !== undefined);
    this.#stall = new StallWatch(this.#waitlist);
  }

  get stats(): PoolStats {
    const { all } = this.#members;
    const connecting = this.#members.count('connecting');
    const idle = all.filter(
      ({ state, session }) => state !== 'connecting' && session.isIdle,
    ).length;
    const busy = all.length - connecting - idle;
    const { max } = this.limits;
    return { total: all.length, connecting, idle, busy, waiting: this.#waitlist.length, max };
  }

  run<T>(job: Job<T>): Promise<T> {
    this.#enqueue(job);
    if (job.interrupt) this.#watch(job, job.interrupt);
    return job.promise;
  }

  #watch(job: Job, interrupt: Interrupt): void {
    if (interrupt.timeoutMs !== undefined && this.limits.acquireTimeoutMs === undefined)
      job.since = Infinity;
    interrupt.listen(() => {
      if (job.runner) {
        job.runner.abort(job);
        return;
      }
      if (job.isWaiting) this.#waitlist.onAbort(job, interrupt.reason);
      job.reject(interrupt.reason);
      this.#schedule();
    });
  }

  async lease(purpose: Purpose, interrupt?: Interrupt): Promise<Lane> {
    interrupt?.check();
    const request: LeaseRequest = new LeaseRequest(purpose, interrupt, () => {
      this.#waitlist.onAbort(request, interrupt?.reason);
      this.#schedule();
    });
    this.#enqueue(request);
    // A call's own deadline replaces the default one, but not a limit on waiting as such.
    const ownDeadline = interrupt?.timeoutMs !== undefined;
    if (ownDeadline && this.limits.acquireTimeoutMs === undefined) request.since = Infinity;
    return await request.promise;
  }

  #enqueue(waiter: Waiter): void {
    if (this.#closing) {
      waiter.reject(closedError());
      return;
    }
    if (this.#longestWaitMs !== Infinity) waiter.since = now();
    this.#waitlist.push(waiter);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    nextTick(Dispatcher.#dispatchLater, this);
  }

  static #dispatchLater(dispatcher: Dispatcher): void {
    dispatcher.#scheduled = false;
    dispatcher.#dispatch();
  }

  #dispatch(): void {
    const waitlist = this.#waitlist;
    for (let first = waitlist.first(); first; first = waitlist.first()) {
      const isLease = first instanceof LeaseRequest;
      const member = this.#members.firstIdle() ?? (isLease ? undefined : this.#onlyMember());
      if (!member) break;
      if (first instanceof LeaseRequest) {
        // A query is handed on if its session turns out to have ended, but a lease cannot be.
        if (member.session.catchUp()) continue;
        waitlist.shift();
        member.state = 'leased';
        first.resolve(member.session.root.claim(first.purpose));
      } else {
        this.#feed(member, first);
      }
    }
    this.#members.grow(waitlist.length);
    if (waitlist.length > 0) {
      this.#patrol ??= setInterval(() => this.#checkWaits(), PATROL_MS);
      return;
    }
    this.#pacer.relax();
    if (this.#closing && this.stats.busy === 0) this.#quiet.wake();
  }

  /** In a pool of one there is no better session to wait for, so a busy one will do. */
  #onlyMember(): Member | undefined {
    if (this.limits.max > 1) return undefined;
    const member: Member | undefined = this.#members.all[0];
    if (member?.state !== 'shared' || !mayPipeline(member.session)) return undefined;
    return member.expiresAt === Infinity || now() < member.expiresAt ? member : undefined;
  }

  /** A session's even share of all the queries that there are. Free sessions are used first. */
  #share(): number {
    const { max } = this.limits;
    const waiting = this.#waitlist.length;
    if (max === 1) return waiting;
    let [queries, sessions, free] = [waiting, max, max];
    for (const { state, session } of this.#members.all) {
      const load = state === 'shared' ? session.load : 0;
      queries += load;
      if (state === 'leased') sessions--;
      if (state === 'leased' || load > 0) free--;
    }
    return Math.min(Math.ceil(Math.min(queries / sessions, waiting / free)), LARGEST_BATCH);
  }

  /** Gives a session the first query, and of those behind it as many as are safe and prudent. */
  #feed({ session, pace }: Member, first: Job): void {
    const waitlist = this.#waitlist;
    const alone = this.limits.max === 1;
    const share =
      mayPipeline(session) && (alone || !(first.marks & Mark.Isolated)) ? this.#share() : 1;
    const passed: Job[] = [];
    for (let left = share; left > 0 && passed.length < share * 2; ) {
      const job = waitlist.first();
      if (!job || job instanceof LeaseRequest) break;
      if (
        !alone &&
        job !== first &&
        (job.marks & Mark.Isolated || !mayFollow(first.sql, job.sql))
      ) {
        passed.push(waitlist.setAside());
        continue;
      }
      waitlist.shift();
      session.root.queue.push(job);
      left = alone || this.#pacer.add(pace, job.sql) ? left - 1 : 0;
    }
    waitlist.restore(passed);
    session.flush();
  }

  #checkWaits(): void {
    const waitlist = this.#waitlist;
    waitlist.expire(now() - this.#longestWaitMs, () => this.#timeoutError());

    const open = this.#members.all.filter(({ state }) => state !== 'connecting');
    const sessions = open.map(({ session }) => session);
    this.#stall.tick(PATROL_MS, sessions, open.length >= this.limits.max);
    if (waitlist.length === 0) this.#stopPatrol();
    this.#schedule();
  }

  #stopPatrol(): void {
    clearTimer(this.#patrol);
    this.#patrol = undefined;
  }

  #timeoutError(): TimeoutError {
    const cause = this.#members.lastError;
    const { busy, max } = this.stats;
    const reason = cause ? messageOf(cause) : `${busy} of ${max} are busy`;
    const message = `timed out after ${this.#longestWaitMs} ms waiting for a connection: ${reason}`;
    return new TimeoutError(message, cause ? { cause } : undefined);
  }

  onIdle(member: Member, time: number): void {
    const backlog = this.#waitlist.length > 0;
    this.#pacer.finish(member.pace, time, backlog);
    if (backlog || this.#closing) this.#schedule();
  }

  onChange(unsent: readonly Job[]): void {
    this.#waitlist.restore(unsent.filter((job) => !job.settled));
    this.#schedule();
  }

  onUnreachable(error: unknown): void {
    this.#waitlist.rejectAll(() =>
      error instanceof ConnectionError ? error.copy('not-sent') : error,
    );
    this.#schedule();
  }

  /** Takes no more work, and ends every session once the work is done or `timeoutMs` has passed. */
  async close(timeoutMs: number | undefined): Promise<void> {
    this.#closing = true;
    this.#schedule();
    if (timeoutMs !== 0) await atMost(timeoutMs, this.#quiet.wait());
    const closed = this.#members.close();
    this.#waitlist.rejectAll(closedError);
    this.#stopPatrol();
    this.#quiet.wake();
    await closed;
  }
}
