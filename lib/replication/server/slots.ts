// Replication slots: what the server says of them, and dropping them.
import { createHash } from 'node:crypto';
import { connect } from '../../client/connection';
import type { Queryable } from '../../client/queryable';
import { UsageError } from '../../errors';
import { sql } from '../../sql';
import { escapeLiteral } from '../../sql/escape';
import { now, sleep } from '../../support/timers';
import { t } from '../../types/traits';
import { Code, codeOf, gap, isBusy, ReplicationError } from '../error';
import { type Lsn, parseLsn } from '../lsn';
import { SLOT_NAME } from '../options';
import type { Link } from './link';

/** The server frees a slot a moment after its consumer has disconnected. */
const DROP_WAIT_MS = 2000;
const LOCK_WAIT_MS = 500;
const DROP_RETRY_MS = 25;

/** What `slotLag` gives. */
export interface SlotLag {
  /** The WAL that has been written since the slot's confirmed position. */
  lagBytes: number;
  /** The WAL that the slot keeps on disk. */
  retainedBytes: number;
  confirmedLsn: string | null;
  /** Whether a consumer is connected. */
  active: boolean;
  /** Whether the server has invalidated the slot, so that it can only be dropped. */
  lost: boolean;
}

/** @internal A row of pg_replication_slots. Older versions lack the optional columns. */
export interface SlotRow {
  slot_name: string;
  plugin: string | null;
  database: string | null;
  temporary: boolean;
  two_phase: boolean;
  active_pid: number | null;
  confirmed_flush_lsn: string | null;
  wal_status: string | null;
  conflicting?: boolean | null;
  invalidation_reason?: string | null;
  failover?: boolean;
}

const digestOf = (slot: string): Buffer => createHash('sha256').update(slot).digest();

/** The name of a slot that serves the first copy of another. */
function helperName(slot: string, purpose: string): string {
  return `${slot.slice(0, 36)}_${purpose}_${digestOf(slot).toString('hex', 0, 4)}`;
}

/** @internal The physical slot, holding no WAL, that says that a first copy has been begun. */
export const markerName = (slot: string): string => helperName(slot, 'unfinished');

/** @internal The temporary slot that a first copy is taken from. */
export const stagingName = (slot: string): string => helperName(slot, 'copy');

const isLost = (row: SlotRow): boolean =>
  row.wal_status === 'lost' || Boolean(row.conflicting || row.invalidation_reason);

/** @internal Keeps other feeds from a slot, even one not yet made, while the link lasts. */
export async function lockSlot(link: Link, slot: string): Promise<void> {
  const key = digestOf(slot).readBigInt64BE();
  try {
    await link.query(`set local lock_timeout = ${LOCK_WAIT_MS};
      select from pg_catalog.pg_advisory_lock('${key}'::pg_catalog.int8)`);
  } catch (error) {
    throw codeOf(error) === Code.LockNotAvailable ? busy(slot) : error;
  }
}

/** @internal The error for a slot that is in use. */
export function busy(slot: string, cause?: unknown): ReplicationError {
  const find = `SELECT active_pid FROM pg_replication_slots WHERE slot_name = '${slot}';`;
  const message = `another consumer has the slot "${slot}". Close it first; this finds its server process: ${find}`;
  return new ReplicationError('busy', message, cause);
}

/** @internal Every slot on the server, by name. */
export async function readSlots(link: Link): Promise<Map<string, SlotRow>> {
  const rows = await link.query<{ slot: SlotRow }>(
    'select pg_catalog.to_json(s) as slot from pg_catalog.pg_replication_slots s',
  );
  return new Map(rows.map(({ slot }) => [slot.slot_name, slot]));
}

/** @internal Where an existing slot resumes. Throws ReplicationError unless a feed can use it. */
export function positionOf(row: SlotRow, database: string): Lsn {
  const { slot_name: slot, plugin } = row;
  const refuse = (problem: string): never => {
    const advice = `Choose another name, or if nothing needs it, run: SELECT pg_drop_replication_slot('${slot}');`;
    throw new ReplicationError('setup', `the slot "${slot}" ${problem}. ${advice}`);
  };
  if (plugin !== 'pgoutput') refuse(plugin ? `uses ${plugin} and not pgoutput` : 'is physical');
  if (row.database !== database) refuse(`belongs to the database "${row.database}"`);
  if (row.two_phase) refuse('decodes transactions when they are prepared');
  if (isLost(row)) {
    const why = row.invalidation_reason ? ` (${row.invalidation_reason})` : '';
    throw gap(slot, `the server has invalidated the slot "${slot}"${why}`);
  }
  if (row.active_pid !== null || row.confirmed_flush_lsn === null) throw busy(slot);
  return parseLsn(row.confirmed_flush_lsn);
}

/** @internal Throws ReplicationError unless the server has room for `needed` more slots. */
export async function checkRoom(link: Link, taken: number, needed: number): Promise<void> {
  const [{ most }] = await link.query<{ most: number }>(
    `select pg_catalog.current_setting('max_replication_slots')::pg_catalog.int4 as most`,
  );
  if (taken + needed <= most) return;
  throw new ReplicationError(
    'setup',
    `${taken} of the server's ${most} replication slots are taken, and the feed needs ${needed} more to start. Drop those that nothing uses, or run: ALTER SYSTEM SET max_replication_slots = ${most + 10}; and restart the server.`,
  );
}

/** @internal SQL that drops a slot if it exists, and then gives a row. */
export function dropIfExists(slot: string): string {
  return `select pg_catalog.pg_drop_replication_slot(slot_name)
    from pg_catalog.pg_replication_slots where slot_name = ${escapeLiteral(slot)}`;
}

async function onSlot<T>(
  target: string | URL | Queryable,
  slot: string,
  work: (db: Queryable) => Promise<T>,
): Promise<T> {
  if (!SLOT_NAME.accepts(slot)) throw new UsageError(`a slot's name must be ${SLOT_NAME.expected}`);
  if (typeof target !== 'string' && !(target instanceof URL)) {
    if (typeof target?.query === 'function') return await work(target);
    throw new UsageError('expected a connection string, a pool or a connection');
  }
  const connection = await connect(String(target));
  try {
    return await work(connection);
  } finally {
    await connection.close();
  }
}

/**
 * Drops a slot, which frees the WAL that it holds, and forgets any unfinished first copy. False if
 * there was no such slot. While a consumer has it, this is a ReplicationError.
 */
export function dropSlot(target: string | URL | Queryable, slot: string): Promise<boolean> {
  return onSlot(target, slot, async (db) => {
    for (const deadline = now() + DROP_WAIT_MS; ; await sleep(DROP_RETRY_MS)) {
      try {
        // This one is there only while it is in use, so dropping it shows a copy under way.
        await db.query(dropIfExists(stagingName(slot)));
        const { rowCount } = await db.query(dropIfExists(slot));
        await db.query(dropIfExists(markerName(slot)));
        return rowCount > 0;
      } catch (error) {
        // A temporary slot can go by itself between being seen and being dropped.
        if (!isBusy(error) && codeOf(error) !== Code.UndefinedObject) throw error;
        if (now() > deadline) throw busy(slot, error);
      }
    }
  });
}

const LAG = sql`
select pg_catalog.json_build_array(s, wal.lsn - confirmed_flush_lsn, wal.lsn - restart_lsn)
from pg_catalog.pg_replication_slots s, (select case when pg_catalog.pg_is_in_recovery()
  then pg_catalog.pg_last_wal_replay_lsn() else pg_catalog.pg_current_wal_lsn() end) wal(lsn)`;

/** How far a slot is behind the server, or undefined if there is no such slot. */
export function slotLag(
  target: string | URL | Queryable,
  slot: string,
): Promise<SlotLag | undefined> {
  return onSlot(target, slot, async (db) => {
    const Found = t.json<[row: SlotRow, lag: number | null, retained: number | null]>();
    const [found] = await db.column(sql`${LAG} where slot_name = ${slot}`.as(Found));
    if (!found) return undefined;
    const [row, lag, retained] = found;
    return {
      lagBytes: Math.max(lag ?? 0, 0),
      retainedBytes: isLost(row) ? 0 : Math.max(retained ?? 0, 0),
      confirmedLsn: row.confirmed_flush_lsn,
      active: row.active_pid !== null,
      lost: isLost(row),
    };
  });
}
