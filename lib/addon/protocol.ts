// The numbers that TypeScript and C++ agree on. native/pack/protocol.h mirrors them.

/**
 * A command for the addon. A buffer of them is 32-bit words: first the number of Syncs, then each
 * command and its operands. A string or list is prefixed with its length; a string is followed by a
 * NUL and padded to a word.
 */
export const enum Op {
  /** name, text, parameter types */
  Prepare,
  /** name */
  Describe,
  /** name; needs libpq 17 */
  Close,
  /** slot, flags, chunk rows, name, parameters */
  ExecutePrepared,
  /** slot, flags, chunk rows, text, parameters, parameter types */
  ExecuteText,
  /** chunk rows, text; nothing else may be in flight */
  Simple,
  Sync,
  /** slot; makes the addon forget the slot's fields and plan */
  ResetSlot,
  /** slot, a list of each column's type and kinds */
  SetPlan,
}

/** The flags of an Execute command. */
export const enum ExecuteFlag {
  /** Ask for binary results and pack them by the slot's plan. */
  Binary = 1,
  /** The rows are not kept, so the result limit does not apply. */
  Streamed = 2,
}

/** Precedes each parameter. Int32 is followed by a word, Float64 by two, Text and Binary by a string. */
export const enum ParamTag {
  Null,
  Int32,
  Float64,
  Text,
  Binary,
}

/** A string or Buffer that a packet's cells point into. */
export type Stored = string | Buffer;

/** A record in a packet. Its first cell is (event, argument); the comments give both. */
export const enum Event {
  /** Row count; (index of the next event, 0); a cell per value; the values' parts. */
  Rows,
  /** DoneFlags; row count or -1; the rows' bytes; the command if it is new. */
  Done,
  /** TransactionStatus, plus ENCODING_CHANGED. */
  Sync,
  /** A Prepare, Describe or Close succeeded. */
  Ack,
  /** Count; for each: name, (type, modifier), (table, column). */
  Fields,
  /** Count; for each: (type, 0). */
  Parameters,
  /** Count; for each: (protocol letter, 0), text. */
  Error,
  /** A command did not run, because an earlier one before the same Sync failed. */
  Skipped,
  /** As Error, for the commit at a Sync. */
  SyncError,
  /** Fault; (column or -1, 0). The result's remaining rows are dropped. */
  Unreadable,
  /** The result passed the limit. Its remaining rows are dropped. */
  TooLarge,
  /** As Error. */
  Notice,
  /** Process id; channel; payload. */
  Notification,
  CopyIn,
  CopyOut,
  /** Nothing; a Buffer. */
  CopyData,
  /** The server has given up a COPY IN. Its error follows once the data is ended. */
  CopyFailed,
  /** Output that had to wait has been sent. */
  Writable,
  /** Nothing; the reason. */
  Closed,
  /** Index of the next event; a record for each message. The first of a stream has none. */
  Replication,
  /** The login's process id; TimeZone; DateStyle; the other settings that parsing depends on. */
  Settings,
}

/** The flags of a Done event. */
export const enum DoneFlag {
  /** The command's name differs from that of the last Done. */
  NewCommand = 1,
  /** The command returns rows, even if there were none. */
  HasColumns = 2,
}

/** Set in a Sync event when client_encoding is no longer UTF8. */
export const ENCODING_CHANGED = 0x100;

/** libpq's PGTransactionStatusType. */
export const enum TransactionStatus {
  Idle,
  /** Unknown, because more commands are in flight. */
  Active,
  InTransaction,
  Failed,
}

/**
 * How a binary value is packed. "Parts" are cells elsewhere in the packet, and the value's own cell
 * is (their index, their count). A container has its element's kinds in the next byte up.
 */
export const enum Kind {
  Text = 1,
  Bool,
  Int2,
  Int4,
  /** Parts: the int64. */
  Int8,
  Int8Text,
  Float4,
  Float8,
  /** Text. */
  Numeric,
  /** Text. */
  Uuid,
  Bytes,
  /** Text. */
  Jsonb,
  /** Milliseconds since 1970, rounded down. */
  Timestamp,
  /** Parts: microseconds, (seconds west, 0). */
  TimeTz,
  /** Parts: microseconds, (days, months). */
  Interval,
  /** Parts: doubles. */
  Floats,
  /** Parts: doubles, of which the first says whether the path is closed. */
  Path,
  /** Parts: doubles. */
  Polygon,
  /** Parts: (length, lower bound) for each dimension. The elements follow them. */
  Array,
  /** Parts: (flags, 0), lower, upper. */
  Range,
  /** Parts: ranges. */
  Multirange,
  /** json: a parsed cell whose parts are the document's values, or else text. */
  JsonTree,
  /** The same for jsonb. */
  JsonbTree,
}

/**
 * The high word of a value in a parsed JSON document. The values lie in the order of the text, and a
 * string with no escapes is a text cell. The comments give the low word, and the cells that follow.
 */
export const enum JsonTag {
  /** Which of the packet's lists of keys it has; that list, with `"` after each key; the values. */
  Object = -7,
  /** The count; the items. */
  Array,
  /** Nothing; the string as it was written, in its quotes. */
  Escaped,
  /** Nothing; the double. */
  Double,
  /** The value. */
  Integer,
  /** 1 for true. */
  Boolean,
  Null,
}

/** Why the addon could not pack a result. */
export const enum Fault {
  Malformed = 1,
  InvalidUtf8,
  TooLong,
  ShapeChanged,
}
