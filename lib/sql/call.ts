// Makes one form of the two in which a method takes a statement.
import { UsageError } from '../errors';
import type { Mappings } from '../types/mappings';
import { BoundParams } from '../types/params';
import { callAdvice } from './advice';
import { expand, isCompound, Query, type RowSpec } from './query';
import { type SqlText, sqlText } from './sql-text';

/** A statement with its parameters captured. */
export interface Call {
  readonly sql: SqlText;
  readonly values: readonly unknown[];
  readonly params: BoundParams;
  readonly rows: RowSpec | undefined;
  /** The options argument, not yet checked. */
  readonly options: unknown;
}

const NONE: readonly unknown[] = [];

/** Reads `(query, options?)` or `(text, params?, options?)`. Throws UsageError or ConversionError. */
export function readCall(
  first: unknown,
  second: unknown,
  third: unknown,
  mappings: Mappings,
): Call {
  if (Query.is(first)) {
    if (Array.isArray(second) || third !== undefined) {
      throw new UsageError('a sql`…` query has its parameters already; only options may follow it');
    }
    const values = first.rawValues;
    const params = new BoundParams(values, mappings);
    const { sql } = first.template.spelled(mappings.camelCase);
    return { sql, values, params, rows: first.rowSpec, options: second };
  }
  if (typeof first !== 'string') {
    throw new UsageError(
      `expected a sql\`…\` query, or SQL text with an array of parameters${callAdvice(first, second)}`,
    );
  }
  if (second !== undefined && !Array.isArray(second)) {
    throw new UsageError(
      `the parameters must be an array, and options come after it${callAdvice(first, second)}`,
    );
  }
  const values = second?.some(isCompound) ? Array.from(second, expand).flat() : (second ?? NONE);
  const params = new BoundParams(values, mappings);
  return { sql: sqlText(first), values, params, rows: undefined, options: third };
}

/** The text of a string, or of a query that has no parameters. `method` is for the error. */
export function plainText(query: unknown, method: string, camelCase = false): string {
  if (typeof query === 'string') return query;
  if (Query.is(query) && query.rawValues.length === 0)
    return query.template.spelled(camelCase).text;
  throw new UsageError(`${method} takes SQL text, or a sql\`…\` query with no parameters`);
}
