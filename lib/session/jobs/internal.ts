// Statements that the driver writes itself.

import { type SqlText, sqlText } from '../../sql/sql-text';
import { Mappings } from '../../types/mappings';
import { BoundParams } from '../../types/params';
import { firstColumn, type RowFormat } from '../../types/row-format';
import type { ResultBuilder } from '../results/result';
import type { BindOptions } from './bind';
import { Execute } from './execute';

/** The driver's own statements do not go by the user's `types`. */
const defaults = new Mappings();
const plainValues: RowFormat = { reader: (columns) => firstColumn.reader(columns, defaults) };

const UNPREPARED: BindOptions = { prepare: false };

/** Delivers a result as it is. */
export const whole = (result: ResultBuilder): ResultBuilder => result;

/** A job that runs `sql`. Its rows are the first column's values, by the defaults. */
export function plain(
  sql: string | SqlText,
  values: readonly unknown[] = [],
  options: BindOptions = UNPREPARED,
): Execute<ResultBuilder> {
  const text = typeof sql === 'string' ? sqlText(sql) : sql;
  return new Execute(text, new BoundParams(values, defaults), plainValues, options, whole);
}

/** Does nothing with an outcome that nobody needs. */
export function ignore(): void {}
