import type { NativeConnection } from '../../addon';
import type { Fault } from '../../addon/protocol';
import * as errors from '../../errors';
import type { SqlText } from '../../sql/sql-text';
import type { Interrupt } from '../../support/interrupt';
import { rethrow } from '../../support/rethrow';
import type { Cells } from '../../types/cells';
import type { WireValue } from '../../types/wire';
import type { SessionConfig } from '../connect/config';
import type { Completion, CopyEvent } from '../results/events';
import type { ResultBuilder } from '../results/result';
import type { Shape, TypeContext } from '../results/shape';
import type { StatementCache } from '../statements/cache';
import type { CommandWriter } from '../statements/commands';
import type { PlanHistory } from '../statements/plans';
import { type Placement, type PolicyContext, Sharing } from '../statements/policy';

/** What a job may use of the session that runs it. */
export interface JobContext extends TypeContext, PolicyContext {
  readonly config: SessionConfig;
  readonly statements: StatementCache;
  /** Whether a transaction is open, or one that was sent may open it. */
  readonly inTransaction: boolean;
  /** Where the next job stands, should its prepared statement be out of date. */
  readonly placement: Placement;
  /** The connection, until the session ends. */
  readonly native: NativeConnection | undefined;
  /** Runs a job of the driver's own, ahead of all that are not yet sent. */
  runFirst<T>(job: Job<T>): Promise<T>;
  /** Brings types into the catalogue, by OID and by name. One that does not exist is left out. */
  loadTypes(oids: readonly number[], names?: readonly string[]): Promise<void>;
  /** Sends COPY data. False if the socket is full: the job's `onWritable` will follow. */
  putCopyData(data: Uint8Array): boolean;
  /** Stops or resumes reading from the server. */
  setPaused(paused: boolean): void;
}

/** What a job is for, which decides what may travel with it. */
export const enum Role {
  /** A user's statement. */
  Query,
  /** The driver's own, which a user never sees. */
  Internal,
  /** BEGIN or SAVEPOINT. What follows shares its Sync or awaits its answer: it may fail. */
  Opener,
  /** What ends a transaction or savepoint. */
  Closer,
}

/** What must become of a job when its Sync arrives. */
export const enum Disposition {
  /** It has its outcome. */
  Settle,
  /** It had no effect, through a neighbour's failure or a cancel that was meant for another. */
  Resend,
  /** Its prepared statement was out of date, so it failed without effect. */
  Stale,
}

/** What has happened to a job that bears on how it is sent from now on. Several can hold. */
export const enum Mark {
  /** It has been sent again for being stale, which is done only once. */
  Retried = 1,
  /** It shares its Sync with no other. */
  Unshared = 2,
  /** It has held others up, so a pool gives it a session to itself. */
  Isolated = 4,
  /** A cancel request was made while it was in flight. */
  Exposed = 8,
}

/** The session that a job is running on. */
export interface JobRunner {
  /** The job's interrupt has fired. */
  abort(job: Job): void;
}

const ignore = (): void => {};
const NO_VALUES: readonly WireValue[] = [];

/** Any other error, such as a signal's reason, is the user's and is left as it is. */
const OWN_ERRORS = [
  errors.ConnectionError,
  errors.ConversionError,
  errors.DatabaseError,
  errors.RowCountError,
  errors.TimeoutError,
  errors.UsageError,
];

/** Work that a session sends as one unit and answers with one outcome. */
export abstract class Job<T = unknown> {
  // Assigned in the constructor: with many subclasses, V8 is slow to define class fields.
  declare readonly sql: SqlText;
  declare readonly promise: Promise<T>;
  declare role: Role;
  declare disposition: Disposition;
  /** The server's first error. */
  declare error: Error | undefined;
  /** How many of its commands are unanswered. */
  declare steps: number;
  /** For the first job of a group, the statements that run before the server says anything. */
  declare beforeSync: number;
  /** Why it shares its Sync, if it does. */
  declare sharing: Sharing;
  /** A set of Marks. */
  declare marks: number;
  /** What may stop it in the shared pipeline. A query disposes of it when it settles. */
  declare interrupt: Interrupt | undefined;
  /** Set while the server has work of its. */
  declare runner: JobRunner | undefined;
  /** When it was queued in a pool, and then when it was sent, if anything needs to know. */
  declare since: number;
  /** Whether it is in a pool's waitlist. */
  declare isWaiting: boolean;
  #resolve: (value: unknown) => void = ignore;

  constructor(sql: SqlText) {
    this.sql = sql;
    this.role = Role.Query;
    this.disposition = Disposition.Settle;
    this.error = undefined;
    this.steps = 0;
    this.beforeSync = 0;
    this.sharing = Sharing.None;
    this.marks = 0;
    this.interrupt = undefined;
    this.runner = undefined;
    this.since = 0;
    this.isWaiting = false;
    this.promise = new Promise<T>((resolve) => {
      this.#resolve = resolve as (value: unknown) => void;
    });
  }

  /** A settled job is not sent, and one in flight has its rows dropped. */
  get settled(): boolean {
    return this.#resolve === ignore;
  }

  /** Its interrupt, by the name that whatever waits for a session gives it. */
  get deadline(): Interrupt | undefined {
    return this.interrupt;
  }

  /** Whether it uses the simple protocol, and so must be alone in flight. */
  get isSimple(): boolean {
    return false;
  }

  /** How many statements it runs, at most. */
  get statements(): number {
    return 1;
  }

  /** Whether it must run even when all else in its queue is given up. */
  get isEssential(): boolean {
    return false;
  }

  /** Whether nothing may be sent until it is answered, whatever its text says. */
  get isBarrier(): boolean {
    return false;
  }

  /** Whether, as it was last written, it may fail for what the session had cached. */
  get reliesOnCache(): boolean {
    return false;
  }

  /** Where its running time is to be recorded, if its plan may matter. */
  get history(): PlanHistory | undefined {
    return undefined;
  }

  /** About how large its result will be, once it has been written. 0 if that is not known. */
  get expectedBytes(): number {
    return 0;
  }

  /** Its parameters, once it has been prepared. */
  get values(): readonly WireValue[] {
    return NO_VALUES;
  }

  /** The job that gets the next event: itself, unless it is made of others. */
  get receiver(): Job {
    return this;
  }

  resolve(value: T): void {
    this.#resolve(value);
    this.#resolve = ignore;
    if (this.interrupt && this.role === Role.Query) this.interrupt.dispose();
  }

  /** Once it is interrupted, that is the reason, whatever else has gone wrong. */
  reject(cause: unknown): void {
    if (this.settled) return;
    const error = this.interrupt?.fired ? this.interrupt.reason : cause;
    const isOwn = OWN_ERRORS.some((kind) => error instanceof kind);
    this.resolve(rethrow(error, isOwn) as T);
  }

  /**
   * Called when the job is next. If it returns a promise, only the driver's own jobs are sent until
   * that settles, and then it is called again. A throw or a rejection fails the job.
   */
  prepare(_context: JobContext): Promise<void> | undefined {
    return undefined;
  }

  /** Writes its commands, without a Sync, and sets `steps`. */
  abstract write(out: CommandWriter, context: JobContext): void;

  /** It is to be sent again, perhaps on another session, so `prepare` must start over. */
  reset(): void {}

  /** Counts one command as answered. True if that was the last. */
  endStep(): boolean {
    return --this.steps === 0;
  }

  /** The results that it has gathered. */
  results(): readonly ResultBuilder[] {
    return [];
  }

  /** The types that must be looked up before `conclude`, if any. */
  missingTypes(context: JobContext): number[] | undefined {
    const lacking = this.results().filter((result) => result.lacksTypes(context));
    return lacking.length > 0 ? lacking.flatMap(({ shape }) => shape.oids) : undefined;
  }

  /** Its value, once the server has committed it. May throw. */
  abstract conclude(context: JobContext): T;

  /** The result that rows are now arriving for. */
  get current(): ResultBuilder | undefined {
    return undefined;
  }

  onRows(cells: Cells, at: number, count: number, context: JobContext): void {
    this.current?.add(cells, at, count, context);
  }

  onUnreadable(fault: Fault, column: number): void {
    this.current?.unreadable(fault, column);
  }

  onDone(_completion: Completion): void {}
  onAck(): void {}
  onFields(_shape: Shape): void {}
  onParameters(_oids: number[]): void {}
  onCopy(_event: CopyEvent, _context: JobContext): void {}
  onWritable(): void {}

  /** A command failed, or was skipped if there is no error. True if the failure is staleness. */
  onFailure(_error: errors.DatabaseError | undefined, _context: JobContext): boolean {
    return false;
  }

  /** The job was given up while in flight. It must let the server finish. */
  onInterrupt(_context: JobContext): void {}
}
