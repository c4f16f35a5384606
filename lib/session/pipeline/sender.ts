// Decides what is sent, and when.
import { TransactionStatus } from '../../addon/protocol';
import { Queue } from '../../support/queue';
import { type Job, type JobContext, Role } from '../jobs/job';
import { nextClose } from '../jobs/maintenance';
import { CommandWriter } from '../statements/commands';
import { Lane } from './lane';

const MOST_IN_FLIGHT = 1024;
/** libpq copies its unsent output at every partial write, so it is given little at a time. */
const MOST_BYTES_AT_ONCE = 256 * 1024;
const MOST_COALESCED = 16;
const MOST_SHARED_IN_TRANSACTION = 256;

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
}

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

  constructor(
    private readonly root: Lane,
    private readonly answers: Answers,
    private readonly context: JobContext,
    /** Whether the shared lane's jobs may overtake each other. */
    private readonly unordered: boolean,
  ) {
    this.owner = root;
  }

  /** Whether the owner's jobs must run in the order given. */
  get isOrdered(): boolean {
    return !this.unordered || this.owner !== this.root;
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

  /** Sends all that may go now, in as few calls to the addon as its size allows. */
  flush(): void {
    const { inFlight } = this.answers;
    // Letting a batch form saves system calls on both ends. An idle session sends at once.
    if (inFlight.length > this.owner.queue.length && this.urgent.length === 0) return;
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
    if (job.settled) {
      queue.shift();
      return true;
    }
    if (this.#grouped > 0 && !this.#joins(job)) {
      this.#endGroup();
      return true;
    }
    if (job.isSimple && this.answers.inFlight.length > 0) return false;
    if (!this.#isReady(job)) return true;

    queue.shift();
    job.write(out, this.context);
    const { inFlight } = this.answers;
    this.answers.sent(job);
    job.beforeSync = 0;
    (inFlight.at(inFlight.length - 1 - this.#grouped) ?? job).beforeSync += job.statements;
    if (job.isSimple) {
      this.pause(Pause.Barrier);
    } else {
      this.#grouped++;
      this.#last = job;
      if (!this.#leadsOthers(job)) this.#endGroup();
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
      pending
        // A session that has ended has rejected its jobs, or given them to another.
        .catch((error) => this.context.native && job.reject(error))
        .then(() => {
          this.resume(Pause.Preparing);
          this.root.session.wake(this.owner);
        });
    } catch (error) {
      job.reject(error);
    }
    return false;
  }

  /** How many jobs of the present owner may share a Sync. */
  #groupLimit(): number {
    const { config } = this.context;
    if (!config.pipeline || this.answers.status === TransactionStatus.Failed) return 1;
    if (this.owner.purpose === 'transaction') return MOST_SHARED_IN_TRANSACTION;
    return config.coalesce && this.owner.purpose !== 'query' ? MOST_COALESCED : 1;
  }

  #isShareable({ role, sql }: Job): boolean {
    if (role !== Role.Query || sql.touchesSettings) return false;
    return sql.kind === 'read' || (sql.kind === 'write' && this.owner.purpose === 'transaction');
  }

  #leadsOthers(job: Job): boolean {
    return (
      this.#grouped < this.#groupLimit() && (job.role === Role.Opener || this.#isShareable(job))
    );
  }

  #joins(job: Job): boolean {
    return !job.isSimple && (job.role === Role.Closer || this.#isShareable(job));
  }

  #endGroup(): void {
    const last = this.#last;
    if (!last) return;
    out.sync();
    // Jobs that are skipped after a neighbour's error are sent again, and must keep their place.
    const mayResend = this.#grouped > 1 && this.isOrdered;
    const disrupts = last.sql.kind === 'disruptive' || last.sql.touchesSettings;
    if (mayResend || disrupts || last.role === Role.Opener || !this.context.config.pipeline) {
      this.pause(Pause.Barrier);
    }
    this.#grouped = 0;
    this.#last = undefined;
  }

  #send(): void {
    this.#endGroup();
    if (out.length > this.largestWrite) this.largestWrite = out.length;
    if (!out.isEmpty && this.context.native?.send(out.bytes, out.length) === false) {
      this.pause(Pause.Blocked);
    }
    out.clear();
  }
}
