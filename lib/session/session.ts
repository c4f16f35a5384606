import type { NativeConnection, PacketHandler } from '../addon';
import { TransactionStatus } from '../addon/protocol';
import {
  ConnectionError,
  callHandler,
  type DatabaseError,
  messageOf,
  type Notice,
  ofUnknownOutcome,
  TimeoutError,
} from '../errors';
import { Interrupt } from '../support/interrupt';
import { nextTick, now } from '../support/timers';
import { type ConnectTrace, connectTracer } from '../support/tracing';
import { atMost, Waiters } from '../support/waiting';
import { TypeCatalog } from '../types/catalog';
import type { SessionConfig } from './connect/config';
import { establish } from './connect/connect';
import { asConnectionError, systemCode } from './connect/failure';
import { ignore } from './jobs/internal';
import { type Job, type JobRunner, Mark, Role } from './jobs/job';
import { greeting } from './jobs/maintenance';
import { PoolerCheck } from './jobs/pooler-check';
import { lookUpTypes } from './jobs/type-lookup';
import { Stopper } from './pipeline/cancel';
import { Lane, type LaneSession } from './pipeline/lane';
import { Receiver, type ReceiverSession } from './pipeline/receiver';
import { Rescue, type RescuedSession } from './pipeline/rescue';
import { Pause, Sender, type Service } from './pipeline/sender';
import { InputCheck } from './pipeline/thaw';
import { Watchdog, type Watched } from './pipeline/watchdog';
import { EventReader } from './results/events';
import { StatementCache } from './statements/cache';
import type { Placement } from './statements/policy';
import { SessionSettings } from './statements/settings';

/** How long a connect waits for `greeting`. Whatever is sent waits for it anyway. */
export const GREETING_WAIT_MS = 1000;
const BLOATED_BYTES = 32 * 2 ** 20;

/** What a session tells its holder. */
export interface SessionHooks {
  /** It has nothing to do and no owner. */
  onIdle?(): void;
  /** It is ending. The shared lane's queue is still there to take; what is left will be rejected. */
  onEnd?(error: ConnectionError): void;
  /** These jobs have had no effect, and would wait here. Only a pool's session calls it. */
  onGiveBack?(jobs: readonly Job[]): void;
  onNotification?(channel: string, payload: string, processId: number): void;
}

/** One server session. It takes jobs from the start, and sends them once `open` has connected it. */
export class Session implements LaneSession, ReceiverSession, RescuedSession, JobRunner, Watched {
  /** The lane that owns the session when nothing else does. */
  readonly root: Lane = new Lane(this, 'shared');
  readonly statements: StatementCache;
  readonly catalog: TypeCatalog;
  readonly settings: SessionSettings;
  readonly watchdog: Watchdog;
  native: NativeConnection | undefined;
  /** Why it ended, once it has. */
  ended: ConnectionError | undefined;
  activity = 0;
  /** Resolves when the first statement, sent on connecting, has been answered. */
  greeting: Promise<void> = Promise.resolve();
  /** How long that took. */
  roundTripMs = Infinity;
  readonly transactionEnd: Waiters = new Waiters();
  readonly #receiver = new Receiver(this);
  readonly #sender: Sender;
  readonly #connecting = new Interrupt({});
  readonly #input: InputCheck;
  #scheduled = false;
  #paused = false;
  #closing = false;
  readonly #stopper: Stopper;
  readonly #rescue: Rescue | undefined;
  readonly #idle = new Waiters();

  constructor(
    readonly config: SessionConfig,
    private readonly hooks: SessionHooks = {},
    service: Service = 'connection',
  ) {
    this.statements = new StatementCache(config.statementCacheSize, config.schemaClock);
    this.catalog = new TypeCatalog(config.schemaClock);
    this.settings = new SessionSettings(this.statements, this.catalog);
    this.watchdog = new Watchdog(this, config.timeoutMs);
    this.#sender = new Sender(this.root, this.#receiver, this, service);
    this.#input = new InputCheck(this, this.#sender);
    this.#stopper = new Stopper(this, this.#sender, this.#receiver);
    if (service !== 'connection')
      this.#rescue = new Rescue(this, this.#sender, this.#receiver, this.#stopper);
  }

  get owner(): Lane {
    return this.#sender.owner;
  }

  get isOrdered(): boolean {
    return this.#sender.isOrdered;
  }

  get placement(): Placement {
    return this.#sender.placement;
  }

  get backendPid(): number {
    return this.settings.isBehindPooler ? 0 : this.settings.reported.backendPid;
  }

  /** As of the last time that nothing was in flight. */
  get status(): TransactionStatus {
    return this.#receiver.status;
  }

  get inTransaction(): boolean {
    return this.#receiver.opening || this.status !== TransactionStatus.Idle;
  }

  get lastFailure(): Error | undefined {
    return this.#receiver.lastFailure;
  }

  /** Whether one huge message has left libpq holding memory that only closing gives back. */
  get isBloated(): boolean {
    return Math.max(this.#sender.largestWrite, this.#receiver.largestRow) > BLOATED_BYTES;
  }

  /** How many jobs are in flight or queued on the shared lane. */
  get load(): number {
    return this.#receiver.inFlight.length + this.root.queue.length;
  }

  get awaitedStatements(): number {
    if (this.#paused || this.owner.awaitsUser) return 0;
    return this.#receiver.inFlight.at(0)?.beforeSync ?? 0;
  }

  /** Whether it is open, has no owner, and has nothing to do. */
  get isIdle(): boolean {
    const sender = this.#sender;
    const unowned = sender.owner === this.root && this.root.queue.length === 0;
    return unowned && this.#receiver.isDrained && !sender.isPaused && this.native !== undefined;
  }

  isAtRest(lane: Lane): boolean {
    let { owner } = this;
    // A released lane gives the session back only at the next flush.
    while (owner.released && owner.queue.length === 0 && owner.parent) owner = owner.parent;
    return owner === lane && lane.queue.length === 0 && this.#receiver.isDrained;
  }

  /** Connects. On failure the session ends, and what was queued is rejected. */
  async open(signal?: AbortSignal): Promise<void> {
    const outer = new Interrupt({ signal });
    outer.listen(() => this.#connecting.fire(outer.reason));
    const trace: ConnectTrace = {};
    try {
      await connectTracer.tracePromise(async () => {
        this.#attach(await establish(this.config, this.#connecting), trace);
      }, trace);
    } catch (error) {
      this.end(asConnectionError(error));
      throw error;
    } finally {
      outer.dispose();
    }
  }

  #attach(native: NativeConnection, trace: ConnectTrace): void {
    const events = new EventReader(this.#receiver);
    const onPacket: PacketHandler = (lane, size, ...stored) => {
      this.activity++;
      try {
        events.read(lane, size, stored);
      } catch (error) {
        this.onBroken(`its answers could not be read: ${messageOf(error)}`);
      }
      this.proceed();
    };
    try {
      this.#connecting.check();
      native.start(onPacket, this.config.maxResultBytes);
    } catch (error) {
      native.close();
      throw error;
    }
    this.native = native;
    const { host, port, user, database, backendPid } = native.info();
    Object.assign(trace, { host, port: Number(port), user, database, backendPid });
    const sentAt = now();
    const answered = (): void => {
      this.roundTripMs = now() - sentAt;
    };
    this.greeting = this.runFirst(greeting()).then(answered, answered);
    // pg leaves its settings to the pooler, so a program written for it must connect as before.
    if (this.config.requiredSettings.length > 0 && !this.config.imitatesPg) {
      const check = new PoolerCheck(this.config, (error) => this.end(error));
      this.greeting = this.runFirst(check).catch(ignore);
    }
    this.flush();
  }

  wake(lane: Lane): void {
    const { owner } = this.#sender;
    if (lane !== owner && owner.parent && lane.queue.length > 0 && lane.encloses(owner)) {
      owner.onContended?.();
      if (!this.ended) this.watchdog.start(true);
    }
    this.#schedule();
  }

  /** The tick's other calls, and the continuations of what has just settled, join this flush. */
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    nextTick(Session.#flushLater, this);
  }

  static #flushLater(session: Session): void {
    session.#scheduled = false;
    session.flush();
  }

  /** Sends what can be sent now. */
  flush(): void {
    if (!this.native) return;
    const { inFlight } = this.#receiver;
    const before = inFlight.length;
    const time = now();
    if (before === 0) this.catchUp(time);
    this.statements.refresh(time);
    if (this.#receiver.isDrained) this.catalog.expire(time);
    try {
      this.#sender.flush();
    } catch (error) {
      this.onBroken(`a query could not be sent: ${messageOf(error)}`);
      return;
    }
    if (before === 0 && inFlight.length > 0) this.activity++;
    const { owner } = this;
    if (owner.parent || (this.config.timeoutMs && inFlight.length > 0)) {
      this.watchdog.start(owner.parent !== undefined && owner.parent.queue.length > 0);
    }
    if (inFlight.length === 0) this.#reportIdle();
    else if (owner === this.root && this.load > 1) this.#rescue?.watch();
  }

  /** Whether the server has spoken unheard, perhaps to end the session. If so, that is read first. */
  catchUp(time: number = now()): boolean {
    return this.#input.finds(time);
  }

  proceed(): void {
    if (this.#sender.hasWork) this.#schedule();
    else this.#reportIdle();
  }

  #reportIdle(): void {
    if (!this.isIdle) return;
    this.#idle.wake();
    if (!this.#closing) this.hooks.onIdle?.();
  }

  runFirst<T>(job: Job<T>): Promise<T> {
    job.role = Role.Internal;
    if (this.ended) {
      job.reject(this.ended.copy('not-sent'));
    } else {
      this.#sender.urgent.push(job);
      this.#schedule();
    }
    return job.promise;
  }

  loadTypes(oids: readonly number[], names: readonly string[] = []): Promise<void> {
    return lookUpTypes(this, oids, names);
  }

  async askElsewhere<T>(job: Job<T>): Promise<T> {
    const spare = new Session(this.config);
    try {
      await spare.open();
      return await spare.runFirst(job);
    } finally {
      await spare.close(0);
    }
  }

  giveBack(jobs: readonly Job[]): void {
    if (this.hooks.onGiveBack) this.hooks.onGiveBack(jobs);
    else this.root.requeue(jobs);
  }

  abort(job: Job): void {
    this.#stopper.abort(job);
  }

  putCopyData(data: Uint8Array): boolean {
    this.activity++;
    return this.native?.putCopyData(data) ?? true;
  }

  setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    this.activity++;
    this.native?.setPaused(paused);
  }

  pauseUntilDrained(): void {
    this.#sender.pause(Pause.Barrier);
  }

  onDrained(again: readonly Job[]): void {
    this.#sender.resume(Pause.Barrier);
    this.#rescue?.onDrained();
    if (again.length > 0) this.#requeue(again);
    if (this.#paused) this.setPaused(false);
    this.#stopper.onDrained();
    if (!this.inTransaction) this.transactionEnd.wake();
  }

  #requeue(jobs: readonly Job[]): void {
    const leaves = (job: Job): boolean => !this.isOrdered && (job.marks & Mark.Isolated) !== 0;
    const queries = this.#sender.restoreOwn(jobs);
    this.owner.requeue(queries.filter((job) => !leaves(job)));
    if (queries.some(leaves)) this.giveBack(queries.filter(leaves));
  }

  onWritable(): void {
    this.#sender.resume(Pause.Blocked);
  }

  onNotice(notice: Notice): void {
    if (this.config.onNotice) callHandler('onNotice', this.config.onNotice, notice);
  }

  onNotification(channel: string, payload: string, processId: number): void {
    this.hooks.onNotification?.(channel, payload, processId);
  }

  stop(lane: Lane, reason: unknown): Promise<void> {
    return this.owner === lane ? this.#stopper.interrupt(reason) : Promise.resolve();
  }

  onRunaway(job: Job): void {
    this.#stopper.stopRunaway(job);
  }

  onSilence(timeoutMs: number): void {
    const message = `the server did not answer within ${timeoutMs} ms, so the connection was closed`;
    void this.#stopper.abandon();
    this.#receiver.inFlight.at(0)?.reject(ofUnknownOutcome(new TimeoutError(message)));
    this.end(new ConnectionError(message, { outcome: 'unknown', code: 'ETIMEDOUT' }));
  }

  onBroken(reason: string, cause?: DatabaseError): void {
    const code = cause?.code ?? systemCode(reason);
    const message = `the connection was lost: ${reason}`;
    this.end(new ConnectionError(message, { outcome: 'unknown', code, cause }));
  }

  /** Takes nothing more, and ends once all work is done or `timeoutMs` has passed. */
  async close(timeoutMs: number | undefined): Promise<void> {
    const error = new ConnectionError('the connection is closed', { outcome: 'not-sent' });
    this.#closing = true;
    this.root.refuse(() => error.copy());
    if (!this.ended && !this.isIdle && timeoutMs !== 0) await atMost(timeoutMs, this.#idle.wait());
    const cancelled = this.#stopper.abandon();
    this.end(error);
    await cancelled;
  }

  /** Ends at once, and settles every job. */
  end(error: ConnectionError): void {
    if (this.ended) return;
    this.ended = error;
    this.#connecting.fire(error.copy('not-sent'));
    this.native?.close();
    this.native = undefined;
    this.watchdog.stop();
    this.#rescue?.stop();

    const { inFlight, parked, again } = this.#receiver;
    const notSent = (): Error => error.copy('not-sent');
    for (const job of [...parked.drain(), ...inFlight.drain()]) {
      // The job that waits for one of the driver's own has not been sent itself.
      job.reject(job.role === Role.Internal ? notSent() : error.copy('unknown'));
    }
    for (const job of [...again.splice(0), ...this.#sender.urgent.drain()]) job.reject(notSent());
    this.root.refuse(notSent);
    this.hooks.onEnd?.(error);
    this.root.fail(notSent);
    this.#stopper.onDrained();
    this.#idle.wake();
  }
}
