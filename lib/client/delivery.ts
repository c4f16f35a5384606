// What each query method makes of a result.
import { RowCountError } from '../errors';
import type { Result, ResultBuilder } from '../session/results/result';
import type { RowSpec } from '../sql/query';
import { arrayRows, firstColumn, objectRows, type RowFormat } from '../types/row-format';

/** One query method's part: the form of its rows, and its value. */
export interface Delivery {
  readonly method: string;
  /** Whether a row is its first column's value, unless a trait reads it. */
  readonly cells?: boolean;
  deliver(result: ResultBuilder): unknown;
}

function rows(result: ResultBuilder): unknown[] {
  return result.rows;
}

function one({ rows }: ResultBuilder): unknown {
  if (rows.length !== 1) throw new RowCountError('exactly one row', rows.length);
  return rows[0];
}

function maybeOne({ rows }: ResultBuilder): unknown {
  if (rows.length > 1) throw new RowCountError('at most one row', rows.length);
  return rows[0];
}

function whole(result: ResultBuilder): Result<unknown> {
  return result.toResult();
}

/** The deliveries, by method. */
export const deliveries = {
  query: { method: 'query', deliver: whole },
  all: { method: 'all', deliver: rows },
  one: { method: 'one', deliver: one },
  maybeOne: { method: 'maybeOne', deliver: maybeOne },
  value: { method: 'value', cells: true, deliver: one },
  column: { method: 'column', cells: true, deliver: rows },
} satisfies Record<string, Delivery>;

/** The form of a query's rows. A trait comes before the method and `rowMode`. */
export function rowFormat(spec: RowSpec | undefined, rowMode: unknown, cells = false): RowFormat {
  return spec?.format ?? (cells ? firstColumn : rowMode === 'array' ? arrayRows : objectRows);
}
