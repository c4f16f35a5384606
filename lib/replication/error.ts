// The errors of a feed, and which failures pass by themselves.
import { ConnectionError, DatabaseError, messageOf, TimeoutError } from '../errors';

/** A feed cannot go on. The message says what to do. */
export class ReplicationError extends Error {
  /**
   * `gap`: changes have been lost for this feed. `setup`: the server, role, publication or slot
   * does not fit. `busy`: another consumer has the slot. `protocol`: the stream cannot be read.
   */
  readonly reason: 'gap' | 'setup' | 'busy' | 'protocol';

  constructor(reason: ReplicationError['reason'], message: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
    this.reason = reason;
  }
}

Object.defineProperty(ReplicationError.prototype, 'name', {
  value: 'ReplicationError',
  writable: true,
  configurable: true,
});

/** @internal The SQLSTATEs that a feed acts on. */
export const enum Code {
  InsufficientPrivilege = '42501',
  SyntaxError = '42601',
  UndefinedColumn = '42703',
  UndefinedObject = '42704',
  UndefinedTable = '42P01',
  ConfigurationLimitExceeded = '53400',
  NotInPrerequisiteState = '55000',
  ObjectInUse = '55006',
  LockNotAvailable = '55P03',
  UndefinedFile = '58P01',
}

/** @internal The SQLSTATE or system code of an error that came from the server or the network. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof DatabaseError || error instanceof ConnectionError
    ? error.code
    : undefined;
}

/** @internal The error for changes that can no longer be had. */
export function gap(slot: string, what: string, cause?: unknown): ReplicationError {
  const advice = `To start again, call dropSlot(url, '${slot}'), discard what you have built from the feed, and subscribe with snapshot: true.`;
  return new ReplicationError('gap', `changes are missing: ${what}. ${advice}`, cause);
}

/** @internal The error for a stream that breaks the protocol. */
export function unreadable(what: string): ReplicationError {
  return new ReplicationError('protocol', `the replication stream cannot be read: ${what}`);
}

/** @internal A table was rewritten, renamed or dropped under the first copy, which starts again. */
export class CopyOutdated extends Error {}

/** @internal Whether another consumer has the slot, perhaps one whose process has just ended. */
export function isBusy(error: unknown): boolean {
  if (error instanceof ReplicationError) return error.reason === 'busy';
  return codeOf(error) === Code.ObjectInUse;
}

/** @internal Whether trying again may succeed without anybody's help. */
export function isTransient(error: unknown): boolean {
  if (isBusy(error) || error instanceof TimeoutError || error instanceof CopyOutdated) return true;
  const code = codeOf(error) ?? '';
  // A refused login, a missing database and a missing privilege.
  if (error instanceof ConnectionError) return !/^(?:28|3D|42)/.test(code);
  // Connection trouble, a conflict with recovery, short resources, and an operator's intervention.
  return /^(?:08|40|53|57)/.test(code) && code !== Code.ConfigurationLimitExceeded;
}

/** @internal An error of the stream as a gap, if that is what it means. */
export function explainStreamError(error: unknown, slot: string): unknown {
  const code = error instanceof DatabaseError ? error.code : undefined;
  // An invalidated slot, a publication that the slot's position is before, and removed WAL.
  const isGap =
    code === Code.NotInPrerequisiteState ||
    code === Code.UndefinedObject ||
    code === Code.UndefinedFile;
  if (!isGap) return error;
  const order = /publication/i.test(messageOf(error))
    ? '; a publication must be made before the slot, and must not be dropped'
    : '';
  return gap(slot, messageOf(error) + order, error);
}
