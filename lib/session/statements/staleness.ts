// Tells from a server's error whether what is cached about a statement is out of date.
import { type DatabaseError, SqlState } from '../../errors';

/** What an error says about the cached statement. */
export const enum Staleness {
  Fresh,
  /** The statement may be out of date, but it may also have begun to run. */
  Suspect,
  /** A value did not fit its remembered type, which either may be to blame for. It did not run. */
  Misfit,
  /** The schema has changed under it. It did not run. */
  Outdated,
  /** The server no longer has it. */
  Missing,
}

/** Inferred parameter types are frozen at Parse, so these can follow a change of a column's type. */
const TYPE_CLASHES = new Set<string>([
  SqlState.AmbiguousFunction,
  SqlState.CannotCoerce,
  SqlState.DatatypeMismatch,
  SqlState.InternalError,
  SqlState.UndefinedFunction,
  SqlState.UndefinedObject,
]);

/** The parser, and the look-ups that fail for a dropped type. The executor raises those codes too. */
const BEFORE_EXECUTION = /^(?:parse_|lsyscache|typcache|format_type)/;

/** The context of a failure to read a parameter ends with its number and perhaps its value. */
const BIND_CONTEXT = /(?:^|\n)[^\n"]*\$\d+(?: = '.*')?$/s;

/** Goes by codes and routines alone, since messages are translated. */
export function stalenessOf({ code, file, routine, where }: DatabaseError): Staleness {
  if (where !== undefined) {
    // Any other context means that a function was running, and the error is about its statement.
    if (!BIND_CONTEXT.test(where)) return Staleness.Fresh;
    if (code === SqlState.InternalError) return Staleness.Outdated;
    return /^2[23]/.test(code) ? Staleness.Misfit : Staleness.Fresh;
  }
  if (code === SqlState.InvalidStatementName) return Staleness.Missing;
  if (code === SqlState.FeatureNotSupported && routine === 'RevalidateCachedQuery') {
    return Staleness.Outdated;
  }
  if (!TYPE_CLASHES.has(code)) return Staleness.Fresh;
  return BEFORE_EXECUTION.test(file ?? '') ? Staleness.Outdated : Staleness.Suspect;
}

/** The errors that the cache may have caused, and that a new transaction would then not meet. */
export const staleErrors: WeakSet<object> = new WeakSet();
