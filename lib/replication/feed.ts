// What the consumer holds.
import { UsageError } from '../errors';
import { Interrupt } from '../support/interrupt';
import { atMost } from '../support/waiting';
import type { Infer } from '../types/traits/trait';
import { Backlog } from './backlog';
import type { Batch, Change, TableChange } from './changes';
import { Follower } from './follower';
import { isLsn, parseLsn } from './lsn';
import {
  readSettings,
  type Settings,
  type SubscribeOptions,
  type TableTraits,
  traitKey,
} from './options';

/** How long closing waits for the server to record a first copy that has just been confirmed. */
const FINISH_COPY_MS = 3000;

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

/** A database's changes, at least once and in order. One loop can read it; leaving that closes it. */
export class Feed<Traits extends TableTraits = TableTraits>
  implements AsyncIterable<Batch>, AsyncDisposable
{
  /** The slot's name. */
  readonly slot: string;
  readonly #settings: Settings;
  readonly #backlog: Backlog;
  readonly #follower: Follower;
  readonly #aborted: Interrupt;
  #claimed = false;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(settings: Settings) {
    this.slot = settings.slot;
    this.#settings = settings;
    this.#backlog = new Backlog(settings.from !== undefined);
    this.#follower = new Follower(settings, this.#backlog);
    this.#aborted = new Interrupt({ signal: settings.signal });
    this.#aborted.listen(() => void this.close());
  }

  /** @internal Resolves once changes are sure to come. On a failure, the feed is closed. */
  async open(): Promise<this> {
    try {
      await this.#follower.ready;
      return this;
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  /** Written by hand: a generator cannot be closed while it waits, and costs more for each batch. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Batch> {
    if (this.#claimed) throw new UsageError('a feed can be read only once');
    this.#claimed = true;
    const backlog = this.#backlog;
    let waiting: Promise<unknown> | undefined;
    return {
      next: () => {
        if (!this.#settings.confirmsByHand && !this.#closed) backlog.confirm(backlog.delivered);
        const batch = waiting ? undefined : this.#take();
        if (batch) return Promise.resolve({ done: false, value: batch });
        const wait = (): Promise<IteratorResult<Batch>> => this.#wait();
        const result = (waiting ? waiting.then(wait, wait) : wait()).finally(() => {
          if (waiting === result) waiting = undefined;
        });
        waiting = result;
        return result;
      },
      return: () => this.close().then(() => DONE),
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  #take(): Batch | undefined {
    const backlog = this.#backlog;
    // No change is given before the server knows of a finished copy, or a crash would repeat that.
    return this.#closed || backlog.owesCopy ? undefined : backlog.take();
  }

  async #wait(): Promise<IteratorResult<Batch>> {
    const backlog = this.#backlog;
    while (!this.#closed) {
      const batch = this.#take();
      if (batch) return { done: false, value: batch };
      if (backlog.failure) {
        await this.close();
        throw backlog.failure.error;
      }
      await backlog.changed();
    }
    await this.#closed;
    this.#aborted.check();
    return DONE;
  }

  /**
   * Says that a batch, given by itself or its `lsn`, and all before it have been dealt with. A
   * transaction counts only once its final batch is confirmed. After `close` it does nothing.
   */
  confirm(batch: Pick<Batch, 'lsn'> | string): void {
    const text = typeof batch === 'string' ? batch : batch?.lsn;
    if (!isLsn(text)) throw new UsageError('confirm takes a batch, or its lsn');
    const lsn = parseLsn(text);
    if (lsn > this.#backlog.delivered) {
      throw new UsageError(`cannot confirm ${text}, which the feed has not given yet`);
    }
    if (!this.#closed) this.#backlog.confirm(lsn);
  }

  /** Whether a change is to the table under this key of `traits`, which then types its rows. */
  isFrom<Name extends keyof Traits & string>(
    change: Change,
    name: Name,
  ): change is Change & TableChange<Infer<Traits[Name]>> {
    return change.kind !== 'message' && traitKey(this.#settings.traits, change) === name;
  }

  /** Tells the server what has been confirmed, and disconnects. A loop ends. It never rejects. */
  close(): Promise<void> {
    this.#closed ??= this.#shutDown();
    this.#backlog.wake();
    return this.#closed;
  }

  async #shutDown(): Promise<void> {
    const backlog = this.#backlog;
    const recorded = async (): Promise<void> => {
      while (backlog.owesCopy) await backlog.changed();
    };
    await atMost(FINISH_COPY_MS, recorded());
    this.#aborted.dispose();
    await this.#follower.stop(this.#aborted.reason);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Opens a feed of the publications' changes. Once it resolves, every later commit will be given.
 * Rejects with a ReplicationError that says what to run if the set-up is wrong.
 */
export function subscribe<Traits extends TableTraits>(
  conninfo: string | URL | undefined,
  options: SubscribeOptions<Traits>,
): Promise<Feed<Traits>>;
export function subscribe<Traits extends TableTraits>(
  options: SubscribeOptions<Traits>,
): Promise<Feed<Traits>>;
export async function subscribe(first: unknown, second?: unknown): Promise<Feed> {
  return await new Feed(readSettings(first, second)).open();
}
