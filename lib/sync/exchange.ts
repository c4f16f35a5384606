// Passes the answers of one blocking call to the job that made it.

import { type Fault, TransactionStatus } from '../addon/protocol';
import { DatabaseError, type Notice } from '../errors';
import { Disposition, type Job, type JobContext } from '../session/jobs/job';
import { changesSchema } from '../session/jobs/maintenance';
import type { Completion, CopyEvent, EventSink } from '../session/results/events';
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
  /** Whether the schema has changed since the session last cleared this. */
  schemaChanged = false;
  /** Why the connection is gone, once it is. */
  closed: string | undefined;
  /** Kept until the call is over, so that their handler may use the connection. */
  readonly notices: Notice[] = [];

  constructor(private readonly context: JobContext) {}

  onRows(cells: Cells, at: number, count: number): void {
    this.job?.onRows(cells, at, count, this.context);
  }

  onDone(completion: Completion): void {
    // At once, since a script's later statements may return the altered type.
    if (this.job?.mayChangeSchema && changesSchema(completion.command)) {
      this.schemaChanged = true;
      this.context.catalog.clock.generation++;
    }
    this.job?.onDone(completion);
  }

  onSync(flags: number): void {
    this.flags = flags;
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
