// What a feed gives its consumer.
import type { Row } from '../sql/query';

interface OnTable {
  schema: string;
  table: string;
  /** The properties that `row` lacks, because their large values did not change. */
  unchanged: readonly string[];
}

/** A new row, or a row of the first copy. */
export interface InsertChange<R = Row> extends OnTable {
  kind: 'insert';
  row: R;
  old: null;
}

/** A changed row. */
export interface UpdateChange<R = Row> extends OnTable {
  kind: 'update';
  /** The new row, without the properties in `unchanged`. */
  row: Partial<R>;
  /** The old key if that may have changed, or under REPLICA IDENTITY FULL the whole old row. */
  old: Partial<R> | null;
}

/** A deleted row. */
export interface DeleteChange<R = Row> extends OnTable {
  kind: 'delete';
  row: null;
  /** The key, or under REPLICA IDENTITY FULL the whole row. */
  old: Partial<R>;
}

/** An emptied table. A first copy that starts again begins with one for each table. */
export interface TruncateChange extends OnTable {
  kind: 'truncate';
  row: null;
  old: null;
}

/** What was passed to `pg_logical_emit_message`. */
export interface MessageChange {
  kind: 'message';
  schema: null;
  table: null;
  row: null;
  old: null;
  unchanged: readonly string[];
  prefix: string;
  content: Buffer;
}

/** A change to a table whose rows are `R`. */
export type TableChange<R = Row> =
  InsertChange<R> | UpdateChange<R> | DeleteChange<R> | TruncateChange;

/** One change. Its `kind` says which of the other properties are null. */
export type Change = TableChange | MessageChange;

/** Changes of one transaction, or rows of the first copy, in order. */
export interface Batch {
  changes: Change[];
  /**
   * A position, such as `0/16B3748`, from which nothing after this batch is lost. In a final batch
   * it is the transaction's end. In any other it replays the transaction, or the first copy.
   */
  lsn: string;
  /** Null outside a transaction, as in the first copy. */
  xid: number | null;
  commitTime: Date | null;
  /** Whether it is part of the first copy. */
  snapshot: boolean;
  /** Whether it is the last of its transaction, or of the whole first copy. */
  final: boolean;
}

/** @internal The `unchanged` of nearly every change. */
export const NONE_UNCHANGED: readonly string[] = Object.freeze([]);

/** @internal A change with every property in one order, so that all share a hidden class. */
export function tableChange(
  kind: TableChange['kind'],
  { schema, table }: { schema: string; table: string },
  row: unknown = null,
  old: unknown = null,
  unchanged = NONE_UNCHANGED,
): Change {
  return { kind, schema, table, row, old, unchanged } as Change;
}
