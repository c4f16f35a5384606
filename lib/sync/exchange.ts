// Passes the answers of one blocking call to the job that made it.

import { type Fault, TransactionStatus } from '../addon/protocol';
import { DatabaseError, type Notice } from '../errors';
import { Disposition, type Job, type JobContext } from '../session/jobs/job';
import type { Aftermath } from '../session/jobs/maintenance';
import type { Completion, CopyEvent, EventSink, Reported } from '../session/results/events';
import { tooLarge } from '../session/results/result';
import type { Shape } from '../session/results/shape';
import { withAdvice } from '../sql/advice';
import type { Cells } from '../types/cells';

/** The answering side of a blocking session. */
export class Exchange implements EventSink {
  /** Set for as long as a job is being answered. */
  job: Job | undefined;
  /** Those of the latest Sync event. */
  flags: number = TransactionStatus.Idle;
  /** The size of the latest result. */
  bytes = 0;
  /** Why the connection is gone, once it is. */
  closed: string | undefined;
  /** Kept until the call is over, so that their handler may use the connection. */
  readonly notices: Notice[] = [];

  constructor(
    private readonly context: JobContext,
    private readonly aftermath: Aftermath,
  ) {}

  onRows(cells: Cells, at: number, count: number): void {
    this.job?.onRows(cells, at, count, this.context);
  }

  onDone(completion: Completion): void {
    this.bytes = completion.bytes;
    if (this.job) this.aftermath.onStatement(this.job, completion.hasColumns);
    this.job?.onDone(completion);
  }

  onSync(flags: number): void {
    this.flags = flags;
  }

  onSettings(reported: Reported): void {
    this.context.settings.onReported(reported);
  }

  onAck(): void {
    this.job?.onAck();
  }

  onFields(shape: Shape): void {
    this.job?.onFields(shape);
  }

  onParameters(oids: number[]): void {
    this.job?.onParameters(oids);
  }

  onError(notice: Notice): void {
    const job = this.job as Job;
    const error = new DatabaseError(withAdvice(notice, job.sql.text), job.sql.text);
    if (job.onFailure(error, this.context)) job.disposition = Disposition.Stale;
    job.error ??= error;
  }

  onUnreadable(fault: Fault, column: number): void {
    this.job?.onUnreadable(fault, column);
  }

  onTooLarge(): void {
    this.job?.current?.fail(tooLarge(this.context.config.maxResultBytes));
  }

  onNotice(notice: Notice): void {
    if (this.context.config.onNotice) this.notices.push(notice);
  }

  onCopy(event: CopyEvent): void {
    this.job?.onCopy(event, this.context);
  }

  onClosed(reason: string): void {
    this.closed = reason.replace(/\s+/g, ' ').trim();
  }

  // A blocking connection gives none of these.
  onSkipped(): void {}
  onNotification(): void {}
  onWritable(): void {}
}
