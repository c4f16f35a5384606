// Decides what is sent, and when.
import { TransactionStatus } from '../../addon/protocol';
import type { SqlText } from '../../sql/classifier';
import { Queue } from '../../support/queue';
import { type Job, type JobContext, type JobRunner, Mark, Role } from '../jobs/job';
import { nextClose } from '../jobs/maintenance';
import { CommandWriter } from '../statements/commands';
import {
  changesSession,
  isGroupFull,
  mayFollow,
  mayHideSettings,
  mayPipeline,
  Placement,
  Sharing,
  sharingOf,
  type Venue,
} from '../statements/policy';
import { Lane } from './lane';

const MOST_IN_FLIGHT = 1024;
/** libpq copies its unsent output at every partial write, so it is given little at a time. */
const MOST_BYTES_AT_ONCE = 256 * 1024;
/** A longer run of one statement gains more from being prepared than the next loses by waiting. */
const SHORT_RUN = 8;

/** One buffer serves all sessions, since it is sent before any other code runs. */
const out = new CommandWriter();

/** The reasons for not sending, of which several can hold at once. */
export const enum Pause {
  /** What is in flight must be answered before anything follows it. */
  Barrier = 1,
  /** The socket is full. */
  Blocked = 2,
  /** A cancel request is under way, and would hit whatever is sent. */
  Cancelling = 4,
  /** The next job waits for the server. The driver's own jobs still go. */
  Preparing = 8,
  /** The server has spoken unasked, perhaps to end the session. */
  Reading = 64,
}

/** What the sender needs of the answering side. */
export interface Answers {
  /** The jobs whose Sync has not arrived, in order. */
  readonly inFlight: Queue<Job>;
  /** Whether every job that was sent has settled. */
  readonly isDrained: boolean;
  /** As of the last time that nothing was in flight. */
  readonly status: TransactionStatus;
  sent(job: Job): void;
  countSent(bytes: number): void;
}

/** Whom a session serves, which decides what order its shared lane must keep. */
export type Service =
  /** One caller, whose jobs run in the order given. */
  | 'connection'
  /** Callers that have nothing to do with each other, and no other session. They keep their order. */
  | 'pool of one'
  /** Such callers, who may overtake each other. */
  | 'pool';

/** Takes jobs from the lane that owns the session, and writes them to the wire in groups. */
export class Sender {
  owner: Lane;
  /** The driver's own jobs, which go ahead of the owner's. */
  readonly urgent: Queue<Job> = new Queue();
  /** The most that was sent at once. libpq's buffer never shrinks below it. */
  largestWrite = 0;
  #pauses = 0;
  /** How many jobs have been written since the last Sync, and the latest of them. */
  #grouped = 0;
  #last: Job | undefined;
  /** A statement in flight that may have to run again, and so limits what can be sent behind it. */
  #repeatable: SqlText | undefined;

  constructor(
    private readonly root: Lane,
    private readonly answers: Answers,
    private readonly context: JobContext & JobRunner,
    private readonly service: Service,
  ) {
    this.owner = root;
  }

  /** Whether the owner's jobs must run in the order given. */
  get isOrdered(): boolean {
    return this.service !== 'pool' || this.owner !== this.root;
  }

  /** That of the job at the head of the owner's queue. */
  get placement(): Placement {
    if (this.context.inTransaction) return Placement.InTransaction;
    const { queue } = this.owner;
    if (queue.length < 2 || !this.isOrdered || !mayPipeline(this.context)) return Placement.Free;
    const first = queue.at(0);
    for (let i = 1; i <= SHORT_RUN && !this.#repeatable; i++) {
      const next = queue.at(i);
      if (!first || first instanceof Lane || !next || next instanceof Lane) break;
      if (!mayFollow(first.sql, next.sql)) return Placement.Followed;
    }
    return Placement.Free;
  }

  /** Whether `flush` could have anything to do. */
  get hasWork(): boolean {
    const { owner } = this;
    const maintenance = this.urgent.length + this.context.statements.unclosed.length;
    return owner.queue.length + maintenance > 0 || owner.released;
  }

  get isPaused(): boolean {
    return this.#pauses !== 0;
  }

  pause(reason: Pause): void {
    this.#pauses |= reason;
  }

  resume(reason: Pause): void {
    this.#pauses &= ~reason;
  }

  /** Of jobs that are to be sent again, takes back the driver's own and returns the rest. */
  restoreOwn(jobs: readonly Job[]): Job[] {
    this.urgent.restore(jobs.filter(({ role }) => role === Role.Internal));
    return jobs.filter(({ role }) => role !== Role.Internal);
  }

  /** Sends all that may go now, in as few calls to the addon as its size allows. */
  flush(): void {
    const { inFlight } = this.answers;
    // Letting a batch form saves system calls on both ends. An idle session sends at once.
    if (inFlight.length > this.owner.queue.length && this.urgent.length === 0) return;
    if (inFlight.length === 0) this.#repeatable = undefined;
    try {
      while ((this.#pauses & ~Pause.Preparing) === 0 && inFlight.length < MOST_IN_FLIGHT) {
        if (!this.#step()) break;
        if (out.length >= MOST_BYTES_AT_ONCE) this.#send();
      }
      this.#send();
    } finally {
      out.clear();
    }
  }

  /** Moves one thing on. False when nothing more can be sent. */
  #step(): boolean {
    const queue = this.#nextQueue();
    const job = queue?.at(0) as Job | undefined;
    if (!queue || !job) return false;
    if (job.interrupt?.poll()) job.reject(undefined);
    if (job.settled) {
      queue.shift();
      return true;
    }
    if (this.#grouped > 0 && !this.#joins(job)) {
      this.#endGroup();
      return true;
    }
    if (job.isSimple && this.answers.inFlight.length > 0) return false;
    if (this.#repeatable && job.role !== Role.Internal && !mayFollow(this.#repeatable, job.sql))
      return false;
    if (!this.#isReady(job)) return true;

    queue.shift();
    job.write(out, this.context);
    const { inFlight } = this.answers;
    this.answers.sent(job);
    if (job.sql.isBareCall && mayHideSettings(job.sql, this.#venue))
      this.context.settings.noteCall(job.sql);
    job.runner = this.context;
    job.beforeSync = 0;
    (inFlight.at(inFlight.length - 1 - this.#grouped) ?? job).beforeSync += job.statements;
    if (job.isSimple) {
      this.pause(Pause.Barrier);
    } else {
      job.sharing = this.#last?.sharing ?? this.#sharingOf(job);
      this.#grouped++;
      this.#last = job;
      if (this.isOrdered && this.#mayRunAgain(job)) this.#repeatable = job.sql;
      const isFull = isGroupFull(job.sharing, this.#grouped, job.expectedBytes);
      if (isFull || job.role === Role.Closer) this.#endGroup();
    }
    return true;
  }

  /** The queue whose head is the next job. Finding it passes the session from owner to owner. */
  #nextQueue(): Queue<Job> | Queue<Job | Lane> | undefined {
    if (this.context.statements.unclosed.length > 0 && this.#grouped === 0) {
      const close = nextClose(this.context);
      if (close) this.urgent.push(close);
    }
    if (this.urgent.length > 0) return this.urgent;
    if (this.#pauses & Pause.Preparing) return undefined;
    for (;;) {
      const { owner } = this;
      const head = owner.queue.at(0);
      if (head && !(head instanceof Lane)) return owner.queue;
      const next = head ?? (owner.released ? owner.parent : undefined);
      if (!next || !this.answers.isDrained) return undefined;
      if (head) owner.queue.shift();
      else owner.detach();
      this.owner = next;
    }
  }

  #isReady(job: Job): boolean {
    try {
      const pending = job.prepare(this.context);
      if (!pending) return !job.settled;
      this.pause(Pause.Preparing);
      job.runner = this.context;
      pending
        // A session that has ended has rejected its jobs, or given them to another.
        .catch((error) => this.context.native && job.reject(error))
        .then(() => {
          if (job.runner === this.context) job.runner = undefined;
          this.resume(Pause.Preparing);
          this.root.session.wake(this.owner);
        });
    } catch (error) {
      job.reject(error);
    }
    return false;
  }

  #mayRunAgain(job: Job): boolean {
    if (job.role !== Role.Query || this.context.inTransaction) return false;
    return job.reliesOnCache || job.sharing === Sharing.Repeated || job.interrupt !== undefined;
  }

  get #venue(): Venue {
    const { owner } = this;
    if (this.answers.status === TransactionStatus.Failed || owner.purpose === 'query')
      return 'alone';
    if (owner.purpose === 'transaction') return 'transaction';
    const isShared = owner === this.root && this.service !== 'connection';
    return isShared && !this.context.inTransaction ? 'pool' : 'ordered';
  }

  #sharingOf(job: Job): Sharing {
    if (job.role === Role.Opener) return sharingOf(undefined, this.#venue, this.context);
    if (job.role !== Role.Query || job.marks & Mark.Unshared) return Sharing.None;
    return sharingOf(job.sql, this.#venue, this.context);
  }

  #joins(job: Job): boolean {
    const last = this.#last as Job;
    if (job.isSimple) return false;
    if (last.sharing === Sharing.Repeated)
      return job.sql === last.sql && job.role === Role.Query && job.marks === 0;
    return job.role === Role.Closer || this.#sharingOf(job) === last.sharing;
  }

  #endGroup(): void {
    const last = this.#last;
    if (!last) return;
    out.sync();
    // Jobs that are skipped after a neighbour's error are sent again, and must keep their place.
    const mayResend = this.#grouped > 1 && this.isOrdered && last.sharing !== Sharing.Repeated;
    const isAwaited =
      last.isBarrier || last.role === Role.Opener || changesSession(last.sql, this.context);
    if (mayResend || isAwaited || !mayPipeline(this.context)) this.pause(Pause.Barrier);
    this.#grouped = 0;
    this.#last = undefined;
  }

  #send(): void {
    this.#endGroup();
    this.answers.countSent(out.length);
    if (out.length > this.largestWrite) this.largestWrite = out.length;
    if (!out.isEmpty && this.context.native?.send(out.bytes, out.length) === false) {
      this.pause(Pause.Blocked);
    }
    out.clear();
  }
}
