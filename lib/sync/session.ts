// A session that runs the same jobs as the asynchronous one, each to its end before it returns.

import type { BlockingConnection, PacketHandler } from '../addon';
import { ENCODING_CHANGED, TransactionStatus } from '../addon/protocol';
import {
  ConnectionError,
  callHandler,
  DatabaseError,
  messageOf,
  SqlState,
  TimeoutError,
  UsageError,
} from '../errors';
import type { SessionConfig } from '../session/connect/config';
import { systemCode } from '../session/connect/failure';
import { Disposition, type Job, type JobContext, Role } from '../session/jobs/job';
import { Aftermath, greeting, nextClose, restoreEncoding } from '../session/jobs/maintenance';
import { PoolerCheck } from '../session/jobs/pooler-check';
import { catalogJob } from '../session/jobs/type-lookup';
import { EventReader } from '../session/results/events';
import { StatementCache } from '../session/statements/cache';
import { CommandWriter } from '../session/statements/commands';
import { RunTimer } from '../session/statements/plans';
import { changesSession, mayHideSettings, Placement } from '../session/statements/policy';
import { SessionSettings } from '../session/statements/settings';
import { now } from '../support/timers';
import { TypeCatalog } from '../types/catalog';
import { establishSync, fatalCode } from './connect';
import { Exchange } from './exchange';

const NO_COPY = 'pqlane/sync cannot run COPY FROM STDIN or COPY TO STDOUT';

/** One blocking server session. */
export class BlockingSession implements JobContext {
  readonly isBlocking = true;
  /** Jobs use it only for COPY, which the addon refuses here. */
  readonly native = undefined;
  readonly statements: StatementCache;
  readonly catalog: TypeCatalog;
  readonly settings: SessionSettings;
  /** The error that put the transaction in its failed state. */
  lastFailure: Error | undefined;
  readonly #connection: BlockingConnection;
  readonly #out = new CommandWriter();
  readonly #aftermath = new Aftermath(this);
  readonly #timer = new RunTimer(true);
  readonly #exchange = new Exchange(this, this.#aftermath);
  readonly #events = new EventReader(this.#exchange);
  readonly #onPacket: PacketHandler = (lane, size, ...stored) =>
    this.#events.read(lane, size, stored);
  #ended: ConnectionError | undefined;
  #busy = false;

  /** Connects. Throws ConnectionError. */
  constructor(readonly config: SessionConfig) {
    this.statements = new StatementCache(config.statementCacheSize, config.schemaClock);
    this.catalog = new TypeCatalog(config.schemaClock);
    this.settings = new SessionSettings(this.statements, this.catalog);
    this.#connection = establishSync(config);
    try {
      this.runFirst(greeting());
      if (this.settings.isBehindPooler && config.requiredSettings.length > 0) {
        this.runFirst(
          new PoolerCheck(config, (error) => {
            throw error;
          }),
        );
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get #status(): TransactionStatus {
    return this.#exchange.flags & ~ENCODING_CHANGED;
  }

  get inTransaction(): boolean {
    return !this.#ended && this.#status !== TransactionStatus.Idle;
  }

  get placement(): Placement {
    return this.inTransaction ? Placement.InTransaction : Placement.Free;
  }

  /** Whether it is open and has no transaction. */
  get isOutsideTransaction(): boolean {
    return !this.#ended && !this.inTransaction;
  }

  /** Runs a user's job, and gives its value once the server has committed it. */
  run<T>(job: Job<T>): T {
    if (this.#busy) {
      throw new UsageError('the connection is reading a result; in a decoder, use another one');
    }
    this.#busy = true;
    this.catalog.expire(now());
    try {
      return this.#complete(job);
    } catch (error) {
      // Made deep inside the addon's callback, its stack would end before the caller.
      if (error instanceof Error) Error.captureStackTrace(error, this.run);
      throw error;
    } finally {
      this.#busy = false;
      if (this.#exchange.notices.length > 0) this.#passNotices();
    }
  }

  #passNotices(): void {
    const { onNotice } = this.config;
    for (const notice of this.#exchange.notices.splice(0)) {
      if (onNotice) callHandler('onNotice', onNotice, notice);
    }
  }

  #complete<T>(job: Job<T>): T {
    const started = this.config.timeoutMs ? now() : 0;
    this.#attempt(job);
    if (job.disposition === Disposition.Stale && !this.inTransaction) {
      job.reset();
      this.#attempt(job);
    }
    if (job.error instanceof DatabaseError && job.error.code !== SqlState.InFailedTransaction) {
      this.lastFailure = job.error;
    }
    this.#followUp(job);
    if (job.error) throw this.#asTimeout(job.error, started) ?? job.error;
    const missing = job.missingTypes(this);
    if (missing) this.loadTypes(missing);
    return job.conclude(this);
  }

  #attempt(job: Job): void {
    this.statements.refresh(now());
    while (this.statements.unclosed.length > 0) {
      const close = nextClose(this);
      if (!close) break;
      this.#send(close);
    }
    job.prepare(this);
    const timer = this.#timer;
    timer.start(now());
    this.#send(job);
    timer.bytes = this.#exchange.bytes;
    timer.count(job.history);
    timer.stop();
    if (mayHideSettings(job.sql, 'ordered')) this.settings.noteCall(job.sql);
  }

  /** Makes one call to the addon. Throws only if the session has ended. */
  #send(job: Job): void {
    if (this.#ended) throw this.#ended.copy('not-sent');
    const out = this.#out;
    const exchange = this.#exchange;
    job.disposition = Disposition.Settle;
    job.error = undefined;
    exchange.job = job;
    try {
      job.write(out, this);
      this.#connection.run(out.bytes, out.length, this.#onPacket);
    } catch (error) {
      exchange.closed = `a query could not be run: ${messageOf(error)}`;
    } finally {
      exchange.job = undefined;
      out.clear();
    }
    if (exchange.closed === undefined) return;
    const error = job.error as Error | undefined;
    const cause = error instanceof DatabaseError && error.severity !== 'ERROR' ? error : undefined;
    const lost = new ConnectionError(
      `the connection was lost: ${cause?.message ?? exchange.closed}`,
      {
        outcome: job.role === Role.Internal ? 'not-sent' : 'unknown',
        code: cause?.code ?? fatalCode(exchange.closed) ?? systemCode(exchange.closed),
        cause,
      },
    );
    this.close(lost);
    throw lost;
  }

  /** Puts right what a statement has changed under the driver. */
  #followUp(job: Job): void {
    const status = this.#status;
    if (this.#exchange.flags & ENCODING_CHANGED) {
      job.error ??= new UsageError(
        'client_encoding must stay UTF8; the statement ran, and it has been set back',
      );
      if (status !== TransactionStatus.Failed) this.#attempt(restoreEncoding());
    }
    if (changesSession(job.sql, this)) this.#aftermath.onAnswered(job, status);
  }

  /** The server reports its own timeout and a cancel request under one code. */
  #asTimeout(cause: Error, started: number): TimeoutError | undefined {
    const { timeoutMs } = this.config;
    if (!timeoutMs || (cause as DatabaseError).code !== SqlState.QueryCanceled) return undefined;
    if (now() - started < timeoutMs - 1) return undefined;
    return new TimeoutError(`the query timed out after ${timeoutMs} ms`, { cause });
  }

  /** The job is done, or has thrown, by the time that this returns. */
  runFirst<T>(job: Job<T>): Promise<T> {
    return Promise.resolve(this.#runOwn(job));
  }

  /** As `runFirst`. */
  loadTypes(oids: readonly number[], names: readonly string[] = []): Promise<void> {
    this.catalog.learn(this.#runOwn(catalogJob(oids, names)).rows as string[]);
    return Promise.resolve();
  }

  #runOwn<T>(job: Job<T>): T {
    job.role = Role.Internal;
    return this.#complete(job);
  }

  putCopyData(): never {
    throw new UsageError(NO_COPY);
  }

  setPaused(): never {
    throw new UsageError(NO_COPY);
  }

  /** Disconnects. It may be called again. */
  close(reason?: ConnectionError): void {
    this.#ended ??=
      reason ?? new ConnectionError('the connection is closed', { outcome: 'not-sent' });
    this.#connection.close();
  }
}
