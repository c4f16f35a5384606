// The batches that wait for the consumer, and the positions on either side of them. It outlives
// connections, which is what lets a feed reconnect with no gap and no repeat.
import { Queue } from '../support/queue';
import { Waiters } from '../support/waiting';
import type { Batch } from './changes';
import { formatLsn, type Lsn, later } from './lsn';

/** How much is read ahead of the consumer, by the messages' sizes. */
const FULL_BYTES = 256 * 1024;

/** A transaction of which some batches have been queued. */
export interface Unfinished {
  readonly commit: Lsn;
  /** How many changes those batches hold. */
  count: number;
}

/** Joins the side that reads from the server to the side that the consumer reads from. */
export class Backlog {
  /** Everything before this position has been queued. */
  received: Lsn = 0n;
  /** Everything before this position has been dealt with. */
  confirmed: Lsn = 0n;
  /** The position of the last batch that the consumer was given. */
  delivered: Lsn = 0n;
  unfinished: Unfinished | undefined;
  /** The end of a first copy that is queued in full, until the feed streams from its final slot. */
  copyEnd: Lsn | undefined;
  /** What the consumer gets once the queue is empty. */
  failure: { error: unknown } | undefined;
  /** Called when the consumer takes a batch or confirms one. */
  onProgress: (() => void) | undefined;
  readonly #entries = new Queue<{ batch: Batch; lsn: Lsn; bytes: number }>();
  readonly #changed = new Waiters();
  /** For the position of each unfinished transaction's batches, the final one before them. */
  readonly #finalBefore = new Map<Lsn, Lsn>();
  #bytes = 0;
  /** The position of the last final batch that was queued. */
  #lastFinal: Lsn = 0n;

  /** If the consumer `storesPosition`, the slot never moves past what it has confirmed. */
  constructor(private readonly storesPosition: boolean) {}

  get isEmpty(): boolean {
    return this.#entries.length === 0;
  }

  get isFull(): boolean {
    return this.#bytes >= FULL_BYTES;
  }

  /** Whether the consumer has confirmed a first copy that the server does not know is finished. */
  get owesCopy(): boolean {
    return this.copyEnd !== undefined && this.confirmed >= this.copyEnd && !this.failure;
  }

  /** How far the slot may move. With nothing unconfirmed, that includes WAL that had no changes. */
  get releasable(): Lsn {
    if (this.copyEnd !== undefined) return 0n;
    return !this.storesPosition && this.confirmed >= this.#lastFinal
      ? this.received
      : this.confirmed;
  }

  /** Starts from a position before which nothing is owed to the consumer. */
  startAt(lsn: Lsn): void {
    this.received = this.confirmed = this.delivered = this.#lastFinal = lsn;
  }

  /** Queues a batch whose messages took `bytes`. */
  push(batch: Batch, lsn: Lsn, bytes: number): void {
    this.#entries.push({ batch, lsn, bytes });
    this.#bytes += bytes;
    if (batch.final) this.received = this.#lastFinal = lsn;
    else if (!batch.snapshot) this.#finalBefore.set(lsn, this.#lastFinal);
    this.wake();
  }

  /** Offers a consumer that stores its position the chance to move past WAL with no changes. */
  offerPosition(): void {
    const { received } = this;
    if (!this.storesPosition || !this.isEmpty || this.unfinished) return;
    if (received <= this.#lastFinal) return;
    const lsn = formatLsn(received);
    const batch = { changes: [], lsn, xid: null, commitTime: null, snapshot: false, final: true };
    this.push(batch, received, 0);
  }

  /** The next batch, if there is one. */
  take(): Batch | undefined {
    const entry = this.#entries.shift();
    if (!entry) return undefined;
    this.#bytes -= entry.bytes;
    this.delivered = later(this.delivered, entry.lsn);
    this.onProgress?.();
    this.wake();
    return entry.batch;
  }

  /** Confirms the final batches up to `lsn`, which is not after `delivered`. */
  confirm(lsn: Lsn): void {
    let end = lsn;
    // Moved to any other batch's position, the slot would be past what a consumer has stored.
    if (this.#finalBefore.size > 0) {
      end = this.#finalBefore.get(lsn) ?? lsn;
      for (const commit of this.#finalBefore.keys()) {
        if (commit >= end) break;
        this.#finalBefore.delete(commit);
      }
    }
    if (end <= this.confirmed) return;
    this.confirmed = end;
    this.onProgress?.();
    this.wake();
  }

  /** Drops what is queued, for a first copy that starts again. */
  clear(): void {
    this.#entries.drain();
    this.#bytes = 0;
    this.received = 0n;
    this.unfinished = undefined;
    this.wake();
  }

  /** The first copy is no longer waiting to be recorded, whether or not it was. */
  settleCopy(): void {
    this.copyEnd = undefined;
    this.wake();
  }

  /** Has the consumer get `error` after what is queued. */
  fail(error: unknown): void {
    this.failure = { error };
    this.wake();
  }

  /** Resolves at the next `wake`. */
  changed(): Promise<void> {
    return this.#changed.wait();
  }

  /** Has those who wait look again. */
  wake(): void {
    this.#changed.wake();
  }
}
