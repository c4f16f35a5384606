// Cuts one stream's transactions into batches, and drops what an earlier stream has delivered.
import type { Backlog } from '../backlog';
import type { Change } from '../changes';
import { unreadable } from '../error';
import { formatLsn, type Lsn, later } from '../lsn';

const MOST_CHANGES = 1000;
const MOST_BYTES = 128 * 1024;
/** What a batch weighs besides its changes. */
const BATCH_BYTES = 128;

interface Transaction {
  readonly commit: Lsn;
  readonly xid: number;
  readonly time: number;
  /** How many of its first changes were queued before a reconnect. The order is always the same. */
  repeats: number;
}

/** Takes a stream's boundaries and changes in order, and queues batches. */
export class Batcher {
  #transaction: Transaction | undefined;
  #changes: Change[] = [];
  #bytes = BATCH_BYTES;

  /** `onGap` gives the error for changes that are missing. */
  constructor(
    private readonly backlog: Backlog,
    private readonly onGap: (what: string) => Error,
  ) {}

  /** The transaction that is being read, if any. */
  get xid(): number | undefined {
    return this.#transaction?.xid;
  }

  begin(commit: Lsn, xid: number, time: number): void {
    if (this.#transaction) throw unreadable('a transaction began inside another');
    this.#checkNotPast(commit);
    const { unfinished, received } = this.backlog;
    const repeats = unfinished?.commit === commit ? unfinished.count : 0;
    this.#transaction = { commit, xid, time, repeats: commit < received ? Infinity : repeats };
  }

  /** Whether the next change is a repeat, in which case it has now been dealt with. */
  skips(): boolean {
    const transaction = this.#transaction;
    if (!transaction) throw unreadable('a change came outside a transaction');
    if (transaction.repeats === 0) return false;
    transaction.repeats--;
    return true;
  }

  /** Adds a change that `skips` has let through. */
  add(change: Change, bytes: number): void {
    // A full batch waits for the next change, so that a transaction's final one is never empty.
    if (this.#changes.length >= MOST_CHANGES || this.#bytes >= MOST_BYTES) {
      const { commit } = this.#transaction as Transaction;
      this.backlog.unfinished ??= { commit, count: 0 };
      this.backlog.unfinished.count += this.#changes.length;
      this.#queue(commit, false);
    }
    this.#changes.push(change);
    this.#bytes += bytes;
  }

  commit(commit: Lsn, end: Lsn): void {
    if (this.#transaction?.commit !== commit || end <= commit) {
      throw unreadable('a commit does not match its transaction');
    }
    if (this.#changes.length > 0) {
      this.backlog.unfinished = undefined;
      this.#queue(end, true);
    }
    this.#transaction = undefined;
    this.advance(end);
  }

  /** Queues a message that belongs to no transaction. */
  addAlone(change: Change, end: Lsn, bytes: number): void {
    if (this.#transaction) throw unreadable('a message of no transaction came inside one');
    if (end <= this.backlog.received) return;
    this.#checkNotPast(end);
    this.#changes.push(change);
    this.#bytes += bytes;
    this.#queue(end, true);
  }

  /** The server has sent everything before `lsn`. */
  advance(lsn: Lsn): void {
    if (this.#transaction) return;
    this.#checkNotPast(lsn);
    this.backlog.received = later(this.backlog.received, lsn);
  }

  #checkNotPast(lsn: Lsn): void {
    const { unfinished } = this.backlog;
    if (unfinished && lsn > unfinished.commit) {
      throw this.onGap('the rest of a transaction did not come after a reconnect');
    }
  }

  #queue(position: Lsn, final: boolean): void {
    const transaction = this.#transaction;
    const batch = {
      changes: this.#changes,
      lsn: formatLsn(position),
      xid: transaction ? transaction.xid : null,
      commitTime: transaction ? new Date(transaction.time) : null,
      snapshot: false,
      final,
    };
    this.backlog.push(batch, position, this.#bytes);
    this.#changes = [];
    this.#bytes = BATCH_BYTES;
  }
}
