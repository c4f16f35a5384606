// Keeps a backlog filled from a slot, through as many connections as that takes.
import { callHandler, UsageError } from '../errors';
import { SessionConfig } from '../session/connect/config';
import { ignore } from '../session/jobs/internal';
import { backoffMs } from '../support/backoff';
import { Interrupt } from '../support/interrupt';
import { now } from '../support/timers';
import { atMost, Waiters } from '../support/waiting';
import type { Mappings } from '../types/mappings';
import { opaqueType } from '../types/pg-type';
import type { Backlog } from './backlog';
import { CopyOutdated, explainStreamError, isBusy, isTransient } from './error';
import { takeFirstCopy } from './first-copy';
import { type Settings, traitKey } from './options';
import { checkPublications, type PublishedTable } from './server/publications';
import { Server } from './server/server';
import { lookUpTypes } from './server/types';
import { SlotKeeper } from './slot-keeper';
import { layoutOf } from './stream/relation';
import { Stream } from './stream/stream';

const LONGEST_BACKOFF_MS = 5000;
/** Besides wal_sender_timeout, after which the server frees the slot of a consumer that vanished. */
const BUSY_GRACE_MS = 2000;

/** The side of a feed that faces the server. It starts at once. */
export class Follower {
  /** Resolves once changes from now on are sure to come. After a rejection, call `stop`. */
  readonly ready: Promise<void>;
  readonly #mappings: Mappings;
  readonly #keeper: SlotKeeper;
  readonly #stopping = new Interrupt({});
  readonly #stopped = new Waiters();
  readonly #running: Promise<void>;
  #onReady: (() => void) | undefined;
  #onRefused: (error: unknown) => void = ignore;
  #failures = 0;
  /** Until when `ready` waits for a busy slot. */
  #busyDeadline: number | undefined;
  #copyWasOutdated = false;

  constructor(
    private readonly settings: Settings,
    private readonly backlog: Backlog,
  ) {
    this.#mappings = new SessionConfig(settings.conninfo, settings.session).mappings;
    this.#keeper = new SlotKeeper(settings, backlog);
    this.ready = new Promise((resolve, reject) => {
      [this.#onReady, this.#onRefused] = [resolve, reject];
    });
    this.#running = this.#run();
  }

  /** Reports what has been confirmed, and disconnects. `ready` rejects with `reason` if pending. */
  stop(reason?: unknown): Promise<void> {
    this.#onRefused(reason);
    this.#stopping.fire(reason);
    this.#stopped.wake();
    return this.#running;
  }

  async #run(): Promise<void> {
    const stopping = this.#stopping;
    while (!stopping.fired) {
      let server: Server | undefined;
      try {
        server = await Server.connect(this.settings, stopping);
        await this.#follow(server);
      } catch (error) {
        this.#onFailure(error);
      }
      await server?.close();
      if (stopping.fired || this.backlog.failure) return;
      if (this.#failures > 0) {
        await atMost(backoffMs(this.#failures, 20, LONGEST_BACKOFF_MS), this.#stopped.wait());
      }
    }
  }

  #mayRetry(error: unknown): boolean {
    if (!this.#onReady || error instanceof CopyOutdated) return isTransient(error);
    return isBusy(error) && now() < (this.#busyDeadline ?? 0);
  }

  #onFailure(error: unknown): void {
    this.backlog.settleCopy();
    if (this.#stopping.fired || this.backlog.failure) return;
    if (this.#mayRetry(error)) {
      this.#failures++;
      this.#copyWasOutdated ||= error instanceof CopyOutdated;
      const { onRetry } = this.settings;
      if (onRetry) callHandler('onRetry', onRetry, error as Error);
    } else {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.backlog.fail(error);
    this.#onRefused(error);
  }

  #announce(): void {
    this.#onReady?.();
    this.#onReady = undefined;
  }

  /** Follows one server until that fails. It returns only to have the next connection take over. */
  async #follow(server: Server): Promise<void> {
    const { ended } = server.link;
    const unlisten = this.#stopping.listen(() => ended.fire(this.#stopping.reason));
    try {
      const identity = await server.prepare();
      this.#busyDeadline ??= now() + server.timeoutMs + BUSY_GRACE_MS;
      let tables: PublishedTable[] = [];
      if (this.#onReady) {
        tables = await ended.race(checkPublications(server, this.settings.publications));
        await ended.race(this.#checkTraits(server, tables));
      }
      const { slot, copy } = await this.#keeper.open(server, identity, tables);
      if (copy) {
        const plan = { ...copy, locksAll: this.#copyWasOutdated };
        const begun = (): void => this.#announce();
        await ended.race(takeFirstCopy(server, this.settings, this.backlog, plan, begun));
      }
      await this.#stream(server, slot, copy !== undefined);
    } finally {
      unlisten();
    }
  }

  async #stream(server: Server, slot: string, followsCopy: boolean): Promise<void> {
    const { backlog } = this;
    const { ended } = server.link;
    const stream = new Stream(server, this.settings, backlog, this.#mappings);
    const [startedAt, startedFrom] = [now(), backlog.received];
    try {
      await stream.start(slot);
      this.#announce();
      if (followsCopy) {
        while (!backlog.owesCopy) await ended.race(backlog.changed());
        this.#failures = 0;
        if (await ended.race(this.#keeper.finishCopy(server, slot))) return;
      }
      backlog.settleCopy();
      await ended.race(new Promise(ignore));
    } catch (thrown) {
      const hasWorked = backlog.received > startedFrom || now() - startedAt > LONGEST_BACKOFF_MS;
      if (hasWorked) this.#failures = 0;
      const error = explainStreamError(thrown, this.settings.slot);
      if (this.#stopping.fired || this.#mayRetry(error)) throw error;
      // The connection stays, so that the batches ahead of the failure can still be confirmed.
      this.#fail(error);
      await this.#stopped.wait();
    } finally {
      stream.stop();
    }
  }

  /** Throws unless each trait names a published table, and fits it. */
  async #checkTraits(server: Server, tables: readonly PublishedTable[]): Promise<void> {
    const { traits } = this.settings;
    for (const [key, trait] of traits) {
      const named = tables.filter((table) => traitKey(traits, table) === key);
      if (named.length === 0) {
        throw new UsageError(`"traits" names "${key}", which is no table of the publications`);
      }
      for (const table of named) {
        const oids = table.columns.map(({ type }) => type);
        const types = await lookUpTypes(server, oids);
        const columns = table.columns.map(({ name, type }, index) => {
          return { name, type: types[index] ?? opaqueType(type) };
        });
        layoutOf(table, columns, this.#mappings, trait);
      }
    }
  }
}
