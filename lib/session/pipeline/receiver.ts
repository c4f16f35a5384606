// Matches the server's answers to jobs, and settles each job at its Sync.

import { ENCODING_CHANGED, type Fault, TransactionStatus } from '../../addon/protocol';
import { DatabaseError, type Notice, SqlState, TimeoutError, UsageError } from '../../errors';
import { withAdvice } from '../../sql/advice';
import { Queue } from '../../support/queue';
import { now } from '../../support/timers';
import type { Cells } from '../../types/cells';
import { Disposition, type Job, type JobContext, Mark, Role } from '../jobs/job';
import { Aftermath, restoreEncoding } from '../jobs/maintenance';
import type { Completion, CopyEvent, EventSink, Reported } from '../results/events';
import { tooLarge } from '../results/result';
import type { Shape } from '../results/shape';
import { RunTimer } from '../statements/plans';
import { changesSession, isPlainRead, Sharing } from '../statements/policy';
import type { Answers } from './sender';

/** What the receiver needs of its session. */
export interface ReceiverSession extends JobContext {
  /** Whether the jobs in flight must run in the order given. */
  readonly isOrdered: boolean;
  /** Nothing is in flight any more. These jobs are to be sent again, ahead of the rest. */
  onDrained(again: readonly Job[]): void;
  /** Sends nothing more until that has happened. */
  pauseUntilDrained(): void;
  /** Something has changed outside a packet, so there may be more to send. */
  proceed(): void;
  onWritable(): void;
  onNotification(channel: string, payload: string, processId: number): void;
  onNotice(notice: Notice): void;
  /** A result is being thrown away, and may never end. */
  onRunaway(job: Job): void;
  /** The connection is gone, or can no longer be trusted. */
  onBroken(reason: string, cause?: DatabaseError): void;
}

const ENCODING_ADVICE = 'client_encoding was changed, but it must stay UTF8';
const NO_JOBS: readonly Job[] = [];

function resendAlone(job: Job): void {
  job.disposition = Disposition.Resend;
  job.marks |= Mark.Unshared;
}

/** The answering side of a session. */
export class Receiver implements EventSink, Answers {
  readonly inFlight: Queue<Job> = new Queue();
  /** Answered jobs that wait for a type to be looked up, and those behind them. */
  readonly parked: Queue<Job> = new Queue();
  /** Answered jobs that did not run. */
  again: Job[] = [];
  status = TransactionStatus.Idle;
  /** Whether something in flight may open a transaction. */
  opening = false;
  lastFailure: DatabaseError | undefined;
  /** The largest average row of any result. libpq's buffer never shrinks below it. */
  largestRow = 0;
  /** The server's reason for ending the session. */
  #fatal: DatabaseError | undefined;
  /** How many of the jobs in flight lack only their Sync. */
  #answered = 0;
  /** Whether any of those has failed. */
  #hasFailure = false;
  readonly #aftermath: Aftermath;
  readonly #timer = new RunTimer(false);

  constructor(private readonly session: ReceiverSession) {
    this.#aftermath = new Aftermath(session);
  }

  get isDrained(): boolean {
    return this.inFlight.length === 0 && this.parked.length === 0;
  }

  sent(job: Job): void {
    job.disposition = Disposition.Settle;
    job.error = undefined;
    job.marks &= ~Mark.Exposed;
    if (this.inFlight.length === 0) this.#timer.start(now());
    if (this.session.config.timeoutMs) job.since = now();
    if (job.sql.kind === 'begin') this.opening = true;
    this.inFlight.push(job);
  }

  countSent(bytes: number): void {
    this.#timer.bytes += bytes;
  }

  /** The job that is being answered. None if the session ended earlier in this packet. */
  get #job(): Job | undefined {
    return this.inFlight.at(this.#answered);
  }

  #endStep(job: Job | undefined): void {
    if (job?.endStep()) this.#answered++;
  }

  onRows(cells: Cells, at: number, count: number): void {
    const job = this.#job;
    if (job && !job.settled) job.receiver.onRows(cells, at, count, this.session);
  }

  onDone(completion: Completion): void {
    const job = this.#job;
    const { bytes, count } = completion;
    if (bytes > this.largestRow) this.largestRow = Math.max(this.largestRow, bytes / (count || 1));
    job?.receiver.onDone(completion);
    this.#timer.bytes += bytes;
    if (job) this.#aftermath.onStatement(job, completion.hasColumns);
    this.#endStep(job);
  }

  onAck(): void {
    const job = this.#job;
    job?.receiver.onAck();
    this.#endStep(job);
  }

  onFields(shape: Shape): void {
    this.#job?.receiver.onFields(shape);
  }

  onParameters(oids: number[]): void {
    this.#job?.receiver.onParameters(oids);
  }

  onSettings(reported: Reported): void {
    this.session.settings.onReported(reported);
  }

  onCopy(event: CopyEvent): void {
    this.#job?.onCopy(event, this.session);
  }

  onWritable(): void {
    this.#job?.onWritable();
    this.session.onWritable();
  }

  onUnreadable(fault: Fault, column: number): void {
    this.#job?.receiver.onUnreadable(fault, column);
  }

  onTooLarge(): void {
    const job = this.#job;
    if (!job) return;
    const error = tooLarge(this.session.config.maxResultBytes);
    job.receiver.current?.fail(error);
    job.reject(error);
    this.session.onRunaway(job);
  }

  onError(notice: Notice, atCommit: boolean): void {
    this.#noteFatal(notice);
    this.#hasFailure = true;
    if (atCommit) {
      // A cancel can strike between a statement's end and its commit.
      const isCancel = notice.code === SqlState.QueryCanceled;
      for (let index = 0; index < this.#answered; index++) {
        const job = this.inFlight.at(index) as Job;
        job.error ??= new DatabaseError(notice, job.sql.text);
        const isBystander = isCancel && job.marks & Mark.Exposed;
        // Under a shared Sync, it is not known whose effect the commit refused.
        if (isBystander || (job.sharing === Sharing.Repeated && this.#answered > 1))
          resendAlone(job);
      }
      return;
    }
    const job = this.#job;
    if (!job) return;
    const { text } = job.receiver.sql;
    const error = new DatabaseError(
      this.session.config.imitatesPg ? notice : withAdvice(notice, text),
      text,
    );
    if (error.code !== SqlState.InFailedTransaction) this.lastFailure = error;
    const stale = job.receiver.onFailure(error, this.session);
    const timeout = this.#asTimeout(error, job);
    if (stale && !(job.marks & Mark.Retried)) job.disposition = Disposition.Stale;
    if (job.marks & Mark.Exposed && error.code === SqlState.QueryCanceled && !timeout) {
      job.disposition = Disposition.Resend;
      job.marks |= Mark.Unshared | Mark.Isolated;
    }
    job.error ??= timeout ?? error;
    this.#endStep(job);
  }

  /** The server reports its own timeout and a cancel request under one code. */
  #asTimeout(cause: DatabaseError, job: Job): TimeoutError | undefined {
    const { timeoutMs } = this.session.config;
    if (!timeoutMs || cause.code !== SqlState.QueryCanceled) return undefined;
    if (now() - job.since < timeoutMs - 1) return undefined;
    return new TimeoutError(`the query timed out after ${timeoutMs} ms`, { cause });
  }

  onSkipped(): void {
    const job = this.#job;
    if (!job) return;
    job.receiver.onFailure(undefined, this.session);
    if (!job.error) job.disposition = Disposition.Resend;
    this.#endStep(job);
  }

  onNotice(notice: Notice): void {
    // An idle session learns of its end through a notice.
    if (!this.#noteFatal(notice)) this.session.onNotice(notice);
  }

  #noteFatal(notice: Notice): boolean {
    const fatal = notice.severity === 'FATAL' || notice.severity === 'PANIC';
    if (fatal) this.#fatal ??= new DatabaseError(notice);
    return fatal;
  }

  onNotification(channel: string, payload: string, processId: number): void {
    this.session.onNotification(channel, payload, processId);
  }

  onClosed(reason: string): void {
    this.session.onBroken(this.#fatal?.message ?? reason.replace(/\s+/g, ' ').trim(), this.#fatal);
  }

  onSync(flags: number): void {
    // A simple query has no steps to count; its Sync is its end.
    const count = Math.min(this.#answered || 1, this.inFlight.length);
    if (count === 0) return;
    if (flags & ENCODING_CHANGED && !this.#restoreEncoding(count)) return;
    this.#answered = 0;
    const status: TransactionStatus = flags & ~ENCODING_CHANGED;
    if (status !== TransactionStatus.Active) {
      this.status = status;
      this.opening = false;
    }
    if (count > 1 && this.#hasFailure && this.inFlight.at(0)?.sharing === Sharing.Repeated)
      this.#undoGroup(count);
    this.#hasFailure = false;
    for (let i = 0; i < count; i++) this.#finish(this.inFlight.shift());
    if (this.inFlight.length === 0) this.#drained();
  }

  /** One failure has rolled back all that share its Sync, and a view can hide a write. */
  #undoGroup(count: number): void {
    for (let index = 0; index < count; index++) {
      const job = this.inFlight.at(index) as Job;
      // A deadlock or a serialization failure may be due to what the others did.
      const isOwn = job.error && !(job.error as Partial<DatabaseError>).code?.startsWith('40');
      if (!isOwn) resendAlone(job);
    }
  }

  /** Text that was sent behind the change was misread by the server, and that cannot be undone. */
  #restoreEncoding(count: number): boolean {
    const job = this.inFlight.at(0) as Job;
    if (this.inFlight.length > 1 || count > 1 || job.role === Role.Internal) {
      this.session.onBroken(ENCODING_ADVICE);
      return false;
    }
    job.error = new UsageError(`${ENCODING_ADVICE}; the statement ran, and it has been set back`);
    this.session.runFirst(restoreEncoding());
    return true;
  }

  #finish(job: Job | undefined): void {
    if (!job) return;
    job.runner = undefined;
    this.#timer.count(job.history);
    if (job.interrupt?.poll()) job.reject(undefined);
    if (job.disposition !== Disposition.Settle) {
      this.again.push(job);
      this.session.pauseUntilDrained();
      return;
    }
    if (changesSession(job.sql, this.session)) this.#aftermath.onAnswered(job, this.status);

    if (job.role === Role.Internal) {
      this.#settle(job);
      return;
    }
    // This job has run, so a stale one before it can no longer run in its place.
    if (this.again.length > 0 && this.session.isOrdered && !isPlainRead(job.sql))
      this.#giveUpStale();
    this.#settleInOrder(job);
  }

  #giveUpStale(): void {
    const { again } = this;
    this.again = again.filter((job) => job.disposition !== Disposition.Stale);
    for (const job of again) if (job.disposition === Disposition.Stale) this.#settleInOrder(job);
  }

  #drained(): void {
    this.#timer.stop();
    if (this.again.length === 0) {
      this.session.onDrained(NO_JOBS);
      return;
    }
    if (this.status !== TransactionStatus.Idle) this.#giveUpStale();
    this.session.onDrained(this.takeAgain());
  }

  /** Gives up the jobs that are to be sent again. */
  takeAgain(): Job[] {
    const { again } = this;
    this.again = [];
    for (const job of again) {
      if (job.disposition === Disposition.Stale) job.marks |= Mark.Retried;
      job.reset();
    }
    return again;
  }

  #settleInOrder(job: Job): void {
    if (this.parked.length === 0 && !this.#missingTypes(job)) {
      this.#settle(job);
      return;
    }
    this.parked.push(job);
    if (this.parked.length === 1) void this.#unpark();
  }

  #missingTypes(job: Job): number[] | undefined {
    return job.error || job.settled ? undefined : job.missingTypes(this.session);
  }

  async #unpark(): Promise<void> {
    for (let job = this.parked.at(0); job; job = this.parked.at(0)) {
      const oids = this.#missingTypes(job);
      if (oids) await this.session.loadTypes(oids).catch((error) => job.reject(error));
      this.parked.shift();
      this.#settle(job);
    }
    this.session.proceed();
  }

  #settle(job: Job): void {
    if (job.error) {
      job.reject(job.error);
    } else if (!job.settled) {
      try {
        job.resolve(job.conclude(this.session));
      } catch (error) {
        job.reject(error);
      }
    }
  }
}
