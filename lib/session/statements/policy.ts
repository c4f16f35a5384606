// The one place that decides what may be prepared, pipelined, put under one Sync or sent again.
// The rule is that no program can tell; docs/optimisations.md lists where that cannot be made to hold.
import { Reach, type SqlText } from '../../sql/classifier';
import type { BoundParams } from '../../types/params';
import type { WireValue } from '../../types/wire';
import type { Statement } from './cache';
import { keeps, Narrowing } from './narrowing';
import type { SessionSettings } from './settings';

/** What it would cost if the server found a prepared statement out of date. */
export const enum Placement {
  /** Nothing: it is parsed and sent again, unseen. */
  Free,
  /** Its whole transaction or batch. */
  InTransaction,
  /** Its place in the order, since others are sent behind it. */
  Followed,
}

/** What the policy knows of a session. */
export interface PolicyContext {
  /** The user's choices. Undefined leaves each to the driver. */
  readonly config: {
    readonly prepare: boolean | undefined;
    readonly pipeline: boolean | undefined;
    readonly coalesce: boolean;
    /** Whether it stands in for pg, which plans each unnamed query afresh. */
    readonly imitatesPg: boolean;
  };
  readonly settings: SessionSettings;
}

/** Whether it is one statement of a kind that the server plans. */
export function isPlannable({ kind, statements }: SqlText): boolean {
  return (kind === 'read' || kind === 'write') && statements === 1;
}

/** Whether it neither changes nor locks anything, as far as its text shows. */
export function isPlainRead({ kind, reach, statements, settings }: SqlText): boolean {
  return kind === 'read' && reach <= Reach.SeesTransaction && statements === 1 && !settings;
}

/** Whether what is known of earlier runs may be used. `prepare` is the query's own option. */
export function mayRemember(prepare: boolean | undefined, session: PolicyContext): boolean {
  return prepare ?? session.config.prepare ?? !session.settings.isBehindPooler;
}

/** Whether a statement that may be remembered may also be run by name. */
export function mayPrepare(sql: SqlText, placement: Placement, session: PolicyContext): boolean {
  if (!isPlannable(sql) || sql.hasClockLiteral || placement === Placement.Followed) return false;
  if (session.config.imitatesPg) return placement === Placement.Free && isPlainRead(sql);
  // A new column makes the server refuse the statement.
  return placement === Placement.Free || !sql.expandsColumns;
}

/** Whether the server has parsed it since the last call that may have changed a setting unseen. */
export function isCurrent({ parsedAt, sql }: Statement, { settings }: PolicyContext): boolean {
  return parsedAt === undefined || parsedAt === settings.calls || sql === settings.lastCall;
}

/** Whether a statement that is prepared may be run with these values, which `params` has given. */
export function mayReuse(
  statement: Statement,
  params: BoundParams,
  values: readonly WireValue[],
  placement: Placement,
  { settings }: PolicyContext,
): boolean {
  const { narrowings } = statement;
  const mustNotFail = placement !== Placement.Free;
  // Such a type may have been replaced.
  if (!narrowings || statement.history.replans || (mustNotFail && statement.hasUserTypes))
    return false;
  for (let i = 0; i < narrowings.length; i++) {
    const narrowing = narrowings[i];
    if (!keeps(narrowing, values[i], settings.isUtc)) return false;
    const isUnchecked = narrowing === Narrowing.Refusing && typeof values[i] === 'string';
    if (mustNotFail && isUnchecked && !params.needsTypeAt(i)) return false;
  }
  return true;
}

/**
 * Whether it may have changed a setting unseen, so that nothing prepared before it is used after it.
 * Queries on a pool's shared sessions cannot rely on each other's settings.
 */
export function mayHideSettings(sql: SqlText, venue: Venue): boolean {
  return sql.isBareCall && venue !== 'pool';
}

/** Whether the session must take stock after it, so that nothing is sent until it is answered. */
export function changesSession(sql: SqlText, session: PolicyContext): boolean {
  if (sql.changesSchema || sql.unwinds || sql.deallocates || sql.settings) return true;
  return session.config.imitatesPg && sql.reach === Reach.Unknown;
}

/** A pooler may give a backend away at the first Sync, with more of this client's work on it. */
export function mayPipeline(session: PolicyContext): boolean {
  return session.config.pipeline ?? !session.settings.isBehindPooler;
}

/**
 * Whether `next` may be sent behind `ahead` when it must not be held up by it, or may overtake it.
 * Plain reads neither wait for nor affect each other, and runs of one statement fare alike.
 */
export function mayFollow(ahead: SqlText, next: SqlText): boolean {
  if (ahead !== next) return isPlainRead(ahead) && isPlainRead(next);
  return isPlannable(ahead) && !ahead.settings && !ahead.changesSchema;
}

/** A shorter deadline could pass before a query is freed from behind one that has stalled. */
const SHORTEST_SHARED_DEADLINE_MS = 250;

/** Whether a query with a signal or deadline may share a pool's session: a cancel harms no read. */
export function mayAbortInPipeline(sql: SqlText, timeoutMs: number | undefined): boolean {
  return isPlainRead(sql) && (!timeoutMs || timeoutMs >= SHORTEST_SHARED_DEADLINE_MS);
}

/** Why statements are sent before one Sync. */
export const enum Sharing {
  None,
  /** They are in one transaction anyway. */
  Transaction,
  /** The user has asked for it, with `coalesce`. */
  Coalesced,
  /** They are runs of one plain read on a pool. If one fails, the others run again. */
  Repeated,
}

const MOST_SHARING: readonly number[] = [1, 256, 16, 32];
/** Results wait for their Sync, and large ones are better handed over while the server works on. */
const MOST_REPEATED_BYTES = 128 * 1024;

/** Whether a group of `count` statements, each with a result of about `bytes`, should get its Sync. */
export function isGroupFull(sharing: Sharing, count: number, bytes: number): boolean {
  if (sharing === Sharing.Repeated && count * bytes >= MOST_REPEATED_BYTES) return true;
  return count >= MOST_SHARING[sharing];
}

/** Where a statement runs. */
export type Venue = 'transaction' | 'pool' | 'ordered' | 'alone';

/** How a statement may share a Sync with its neighbours. Undefined stands for the driver's BEGIN. */
export function sharingOf(sql: SqlText | undefined, venue: Venue, session: PolicyContext): Sharing {
  if (venue === 'alone' || session.config.pipeline === false) return Sharing.None;
  if (sql && (!isPlannable(sql) || changesSession(sql, session))) return Sharing.None;
  // One Sync at a time is safe behind a pooler too, however many statements it ends.
  if (venue === 'transaction') return Sharing.Transaction;
  if (sql?.kind !== 'read') return Sharing.None;
  if (session.config.coalesce) return Sharing.Coalesced;
  const isUnseen = sql.reach === Reach.Computes && !sql.hasClockLiteral;
  return venue === 'pool' && isUnseen && !session.config.imitatesPg
    ? Sharing.Repeated
    : Sharing.None;
}

/**
 * Whether a batch may go before one Sync. Otherwise it needs BEGIN and COMMIT: without them a
 * procedure may commit, and a statement is described before the one that creates its table has run.
 */
export function mayBatchAtOnce(parts: readonly SqlText[]): boolean {
  if (parts.length === 1) return parts[0].kind !== 'routine';
  return parts.every((sql) => isPlannable(sql) && !sql.changesSchema && !sql.settings);
}
