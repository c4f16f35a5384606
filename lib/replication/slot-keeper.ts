// Finds or makes a feed's slot on each connection, and proves that nothing has been skipped.
//
// A first copy is taken from a temporary slot, which is copied to the durable name only once the
// consumer has confirmed the last row. So a durable slot always means a finished copy, and a crash
// leaves no WAL held. A marker outlives the crash, and tells the next try that rows may be stale.
import type { Backlog } from './backlog';
import { gap, ReplicationError } from './error';
import type { CopyPlan } from './first-copy';
import { formatLsn, type Lsn, parseLsn } from './lsn';
import type { Settings } from './options';
import { checkReadable, type PublishedTable } from './server/publications';
import type { Identity, Server } from './server/server';
import {
  busy,
  checkRoom,
  dropIfExists,
  lockSlot,
  markerName,
  positionOf,
  readSlots,
  type SlotRow,
  stagingName,
} from './server/slots';

/** The slot to stream from, and the first copy to take before that. */
export interface Opening {
  readonly slot: string;
  readonly copy?: Omit<CopyPlan, 'locksAll'>;
}

/** What a feed remembers of its slot between connections. */
export class SlotKeeper {
  readonly #marker: string;
  #identity: Identity | undefined;
  /** `following` means that the slot must still be there. */
  #stage: 'new' | 'copying' | 'following' = 'new';

  constructor(
    private readonly settings: Settings,
    private readonly backlog: Backlog,
  ) {
    this.#marker = markerName(settings.slot);
  }

  /** Leaves the backlog at the position to stream from. Throws ReplicationError for a gap. */
  async open(
    server: Server,
    identity: Identity,
    tables: readonly PublishedTable[],
  ): Promise<Opening> {
    const { slot, temporary, failover } = this.settings;
    if (failover && server.version < 170_000) {
      throw new ReplicationError('setup', 'failover: true needs PostgreSQL 17 or later');
    }
    if (temporary && this.#stage === 'following') {
      throw gap(slot, 'the connection was lost, and with it the temporary slot');
    }
    await this.#checkHistory(server, identity);
    this.#identity = identity;
    await lockSlot(server.link, slot);
    const slots = await readSlots(server.link);
    const row = slots.get(slot);
    const opening = row
      ? await this.#resume(server, row, slots.has(this.#marker))
      : await this.#create(server, slots, tables);
    if (failover && !opening.copy && !row?.failover) {
      await server.link.query(`ALTER_REPLICATION_SLOT "${slot}" (FAILOVER true)`);
    }
    this.#stage = opening.copy ? 'copying' : 'following';
    return opening;
  }

  /** Records that the first copy is finished. True if the stream must move to the durable slot. */
  async finishCopy({ pool, link }: Server, source: string): Promise<boolean> {
    const { slot, temporary } = this.settings;
    if (!temporary) {
      const options = { timeoutMs: link.patienceMs };
      const copy = 'select from pg_catalog.pg_copy_logical_replication_slot($1, $2, false)';
      await pool.query(copy, [source, slot], options);
      await pool.query(dropIfExists(this.#marker), [], options);
    }
    this.#stage = 'following';
    return !temporary;
  }

  /** Throws unless the server has all the WAL that the feed has been through. */
  async #checkHistory(server: Server, identity: Identity): Promise<void> {
    const { slot, from = 0n } = this.settings;
    const before = this.#identity ?? identity;
    const reached = this.#stage === 'new' ? from : this.backlog.received;
    if (before.system !== identity.system) throw gap(slot, 'the server is another cluster now');
    const shared =
      before.timeline === identity.timeline
        ? identity.position
        : await server.endOfTimeline(before.timeline, identity);
    if (shared !== undefined && shared >= reached) return;
    throw gap(
      slot,
      `the server's history does not reach the feed's position, ${formatLsn(reached)}, as after a restore or a failover that lost transactions`,
    );
  }

  async #resume({ link }: Server, row: SlotRow, isMarked: boolean): Promise<Opening> {
    const { backlog } = this;
    const { slot, temporary, from } = this.settings;
    const position = positionOf(row, link.native.info().database);
    if (temporary) {
      const message = `a durable slot named "${slot}" exists. Choose another name, or none.`;
      throw new ReplicationError('setup', message);
    }
    const reached = this.#stage === 'new' ? from || position : backlog.received;
    if (position > reached) {
      throw gap(
        slot,
        `the slot "${slot}" is at ${formatLsn(position)}, past the feed's position, ${formatLsn(reached)}`,
      );
    }
    if (isMarked) await link.query(dropIfExists(this.#marker));
    if (this.#stage === 'new') backlog.startAt(reached);
    return { slot };
  }

  async #create(
    server: Server,
    slots: ReadonlyMap<string, SlotRow>,
    tables: readonly PublishedTable[],
  ): Promise<Opening> {
    const { slot, snapshot, temporary, from } = this.settings;
    const isMarked = slots.has(this.#marker);
    const isRepeat = isMarked || this.#stage === 'copying';
    if (this.#stage === 'following' || (from && !isRepeat)) {
      throw gap(slot, `the slot "${slot}" is gone`);
    }
    if (isRepeat && !snapshot) {
      throw new ReplicationError(
        'setup',
        `the first copy for "${slot}" was not finished. Subscribe with snapshot: true, or call dropSlot(url, '${slot}') to do without it.`,
      );
    }
    if (snapshot) checkReadable(tables, server.user);
    const isStaged = snapshot && !temporary;
    const source = isStaged ? stagingName(slot) : slot;
    // A server process lets go of the lock a moment before its temporary slot.
    if (slots.has(source)) throw busy(source);
    if (this.#stage === 'new') {
      await checkRoom(server.link, slots.size, isStaged ? 3 - Number(isMarked) : 1);
    }
    if (!snapshot) {
      this.backlog.startAt((await this.#createSlot(server, slot)).end);
      return { slot };
    }
    this.backlog.clear();
    const created = await this.#createSlot(server, source);
    // On another connection, where it does not end the snapshot.
    if (isStaged && !isMarked) {
      const mark = 'select from pg_catalog.pg_create_physical_replication_slot($1)';
      await server.link.ended.race(server.pool.query(mark, [this.#marker]));
    }
    return { slot: source, copy: { ...created, isRepeat } };
  }

  /** Waits for every transaction that has written to end. */
  async #createSlot({ link }: Server, name: string): Promise<{ snapshot: string; end: Lsn }> {
    const { snapshot, temporary } = this.settings;
    const lifetime = temporary || snapshot ? 'TEMPORARY' : '';
    const exported = snapshot ? 'EXPORT_SNAPSHOT' : 'NOEXPORT_SNAPSHOT';
    const [created] = await link.query<{ consistent_point: string; snapshot_name: string }>(
      `CREATE_REPLICATION_SLOT "${name}" ${lifetime} LOGICAL pgoutput ${exported}`,
      { mayWait: true },
    );
    return { snapshot: created.snapshot_name, end: parseLsn(created.consistent_point) };
  }
}
