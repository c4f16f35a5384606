// Tells from a server's error whether what is cached about a statement is out of date.
import { type DatabaseError, SqlState } from '../../errors';

/** What an error says about the cached statement. */
export const enum Staleness {
  Fresh,
  /** The statement may be out of date, but it may also have begun to run. */
  Suspect,
  /** It is, or may be, out of date, and it certainly did not run. */
  Outdated,
  /** The server no longer has it. */
  Missing,
}

/** Inferred parameter types are frozen at Parse, so these can follow a change of a column's type. */
const TYPE_CLASHES = new Set<string>([
  SqlState.UndefinedFunction,
  SqlState.DatatypeMismatch,
  SqlState.CannotCoerce,
]);

/** The context of a failure to read a parameter ends with its number and perhaps its value. */
const BIND_CONTEXT = /^[^\n"]*\$\d+(?: = '.*')?$/s;

/** Goes by codes and routines alone, since messages are translated. */
export function stalenessOf({ code, file, routine, where }: DatabaseError): Staleness {
  if (code.startsWith('22') && BIND_CONTEXT.test(where ?? '')) return Staleness.Outdated;
  // A context means that a function was running, so the error is about a statement of its own.
  if (where !== undefined) return Staleness.Fresh;
  if (code === SqlState.InvalidStatementName) return Staleness.Missing;
  if (code === SqlState.FeatureNotSupported && routine === 'RevalidateCachedQuery') {
    return Staleness.Outdated;
  }
  if (!TYPE_CLASHES.has(code)) return Staleness.Fresh;
  // The parser's errors come before any execution; the executor raises these codes too.
  return /^parse_/.test(file ?? '') ? Staleness.Outdated : Staleness.Suspect;
}
