import type { NativeConnection } from '../../addon';
import type { Fault } from '../../addon/protocol';
import * as errors from '../../errors';
import type { SqlText } from '../../sql/sql-text';
import { rethrow } from '../../support/rethrow';
import type { Cells } from '../../types/cells';
import type { SessionConfig } from '../connect/config';
import type { Completion, CopyEvent } from '../results/events';
import type { ResultBuilder } from '../results/result';
import type { Shape, TypeContext } from '../results/shape';
import type { StatementCache } from '../statements/cache';
import type { CommandWriter } from '../statements/commands';

/** What a job may use of the session that runs it. */
export interface JobContext extends TypeContext {
  readonly config: SessionConfig;
  readonly statements: StatementCache;
  /** Whether a transaction is open, or one that was sent may open it. */
  readonly inTransaction: boolean;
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
  /** It did not run, because another before the same Sync failed. */
  Resend,
  /** Its prepared statement was out of date, so it failed without effect. */
  Stale,
}

const ignore = (): void => {};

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
  readonly promise: Promise<T>;
  role: Role = Role.Query;
  disposition: Disposition = Disposition.Settle;
  /** The server's first error. */
  error: Error | undefined;
  /** How many of its commands are unanswered. */
  steps = 0;
  /** For the first job of a group, the statements that run before the server says anything. */
  beforeSync = 0;
  /** Whether it has already been sent again for being stale. */
  retried = false;
  /** When it was queued in a pool, and then when it was sent, if anything needs to know. */
  since = 0;
  #resolve: (value: unknown) => void = ignore;

  constructor(readonly sql: SqlText) {
    this.promise = new Promise<T>((resolve) => {
      this.#resolve = resolve as (value: unknown) => void;
    });
  }

  /** A settled job is not sent, and one in flight has its rows dropped. */
  get settled(): boolean {
    return this.#resolve === ignore;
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

  /** Whether it may outdate prepared statements or types. */
  get mayChangeSchema(): boolean {
    return this.sql.kind === 'disruptive' || this.isSimple;
  }

  /** The job that gets the next event: itself, unless it is made of others. */
  get receiver(): Job {
    return this;
  }

  resolve(value: T): void {
    this.#resolve(value);
    this.#resolve = ignore;
  }

  reject(error: unknown): void {
    if (this.settled) return;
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
