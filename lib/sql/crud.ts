// sql.select, sql.insert, sql.update and sql.delete.
import { UsageError } from '../errors';
import { checkOptions, is, type Rule, type Rules } from '../support/options';
import {
  ClauseBuilder,
  type Columns,
  columnsError,
  hasColumns,
  isEmptyCondition,
  type Ordering,
  type Where,
} from './clauses';
import { escapeIdentifier, type TableName } from './escape';
import { Query, type Row } from './query';
import { unsafe } from './tag';

type Table = TableName | Query<unknown>;

/** The options of `sql.select`. */
export interface SelectOptions {
  /** Default `'*'`. */
  columns?: Columns | undefined;
  where?: Where | undefined;
  orderBy?: Ordering | readonly Ordering[] | undefined;
  limit?: number | undefined;
  offset?: number | undefined;
}

/** The options of `sql.delete`, which `sql.insert` and `sql.update` take too. */
export interface ReturningOptions {
  returning?: Columns | undefined;
}

/** The options of `sql.update`. */
export interface UpdateOptions extends ReturningOptions {
  /** Leaves a column as it is if its value is undefined. The condition still refuses undefined. */
  skipUndefined?: boolean | undefined;
}

/** Which conflicts an insert handles, and how. */
export interface Conflict {
  /** The columns of a unique index. */
  columns?: string | readonly string[] | undefined;
  /** A constraint's name, instead of `columns`. */
  constraint?: string | undefined;
  /** The columns to take from the new row, or an object of values. Without it, the row is skipped. */
  update?: readonly string[] | object | undefined;
}

/** The options of `sql.insert`. */
export interface InsertOptions extends ReturningOptions {
  /** `ignore` skips any conflicting row. A fragment follows the words ON CONFLICT. */
  onConflict?: 'ignore' | Conflict | Query<unknown> | undefined;
}

const columns: Rule = {
  expected: "a column's name, an array of names, '*' or a sql fragment",
  accepts: (value) => typeof value === 'string' || Array.isArray(value) || Query.is(value),
};
const RETURNING_RULES: Rules<ReturningOptions> = { returning: columns };
const UPDATE_RULES: Rules<UpdateOptions> = { ...RETURNING_RULES, skipUndefined: is.boolean };
const INSERT_RULES: Rules<InsertOptions> = {
  ...RETURNING_RULES,
  onConflict: is.either(is.oneOf('ignore'), is.object),
};
const CONFLICT_RULES: Rules<Conflict> = {
  columns: is.either(is.string, is.array),
  constraint: is.string,
  update: is.either(is.array, is.object),
};
const SELECT_RULES: Rules<SelectOptions> = {
  columns,
  where: { ...is.object, expected: 'an object or a sql fragment' },
  orderBy: is.either(is.string, is.either(is.array, is.object)),
  limit: is.integer(0),
  offset: is.integer(0),
};

/** A column's default, as a value in `sql.insert` and `sql.update`. */
export const DEFAULT: Query = unsafe('default');

/** A SELECT from one table. */
export function select<R = Row>(table: Table, options?: SelectOptions): Query<R> {
  const given = checkOptions(options, SELECT_RULES, 'sql.select');
  const builder = new ClauseBuilder().text('select ').columns(given.columns ?? '*');
  builder.text(' from ').table(table).where(given.where).orderBy(given.orderBy);
  if (given.limit !== undefined) builder.text(' limit ').value(given.limit);
  if (given.offset !== undefined) builder.text(' offset ').value(given.offset);
  return builder.build() as Query<R>;
}

function addConflict(builder: ClauseBuilder, given: InsertOptions['onConflict']): ClauseBuilder {
  if (given === undefined) return builder;
  builder.text(' on conflict ');
  if (Query.is(given)) return builder.value(given);
  const { columns, constraint, update } = checkOptions(
    given === 'ignore' ? {} : given,
    CONFLICT_RULES,
    'onConflict',
  );
  if (columns !== undefined && constraint !== undefined) {
    throw new UsageError('onConflict takes columns or a constraint, not both');
  }
  if (columns !== undefined) builder.text('(').names(columns).text(') ');
  else if (constraint !== undefined) builder.text(`on constraint ${escapeIdentifier(constraint)} `);
  else if (update) throw new UsageError('onConflict needs columns or a constraint to update');

  if (update === undefined) return builder.text('do nothing');
  const proposed = (key: string): Query =>
    new ClauseBuilder().text('excluded.').column(key).build();
  const values = Array.isArray(update)
    ? Object.fromEntries(update.map((key) => [key, proposed(key)]))
    : update;
  return builder.text('do update set ').assignments(values, "onConflict's updates");
}

const { hasOwnProperty: hasOwn } = Object.prototype;

/** The keys that any of the rows has, and each row's values in their order, with gaps where it has none. */
function tabulate(rows: readonly unknown[]): { keys: string[]; cells: unknown[][] } {
  const keys: string[] = [];
  const cells: unknown[][] = [];
  for (const row of rows) {
    if (!hasColumns(row)) throw columnsError(`row ${cells.length + 1} of sql.insert`);
    const values: unknown[] = new Array(keys.length);
    let column = 0;
    // V8 makes this very form of loop much faster than one over Object.entries.
    for (const key in row) {
      if (!hasOwn.call(row, key)) continue;
      const value = row[key];
      if (value === undefined) throw columnsError(`row ${cells.length + 1} of sql.insert`, key);
      if (keys[column] !== key) column = keys.indexOf(key);
      if (column < 0) column = keys.push(key) - 1;
      values[column++] = value;
    }
    cells.push(values);
  }
  return { keys, cells };
}

/** An INSERT of one row or several. A column that only some rows name is DEFAULT in the others. */
export function insert<R = Row>(
  table: Table,
  rowOrRows: object | readonly object[],
  options?: InsertOptions,
): Query<R> {
  const { onConflict, returning } = checkOptions(options, INSERT_RULES, 'sql.insert');
  const { keys, cells } = tabulate(Array.isArray(rowOrRows) ? rowOrRows : [rowOrRows]);
  if (cells.length === 0) throw new UsageError('sql.insert got no rows');

  const builder = new ClauseBuilder().text('insert into ').table(table);
  if (keys.length > 0) builder.text(' (').names(keys).text(')');
  const addValue = (value: unknown): unknown => builder.value(value);
  builder.text(' values (').join(cells, '), (', (values) => {
    for (let column = 0; column < Math.max(keys.length, 1); column++) {
      if (values[column] === undefined) values[column] = DEFAULT;
    }
    builder.list(values, addValue);
  });
  builder.text(')');
  return addConflict(builder, onConflict).returning(returning).build() as Query<R>;
}

function finish<R>(
  builder: ClauseBuilder,
  what: string,
  where: Where,
  returning?: Columns,
): Query<R> {
  if (isEmptyCondition(where)) {
    throw new UsageError(`${what} needs a condition; for every row, pass sql\`true\``);
  }
  return builder.where(where).returning(returning).build() as Query<R>;
}

/** An UPDATE. An empty or undefined condition is a UsageError. */
export function update<R = Row>(
  table: Table,
  values: object,
  where: Where,
  options?: UpdateOptions,
): Query<R> {
  const { returning, skipUndefined } = checkOptions(options, UPDATE_RULES, 'sql.update');
  const builder = new ClauseBuilder().text('update ').table(table).text(' set ');
  builder.assignments(values, "sql.update's values", skipUndefined);
  return finish(builder, 'sql.update', where, returning);
}

/** A DELETE. An empty or undefined condition is a UsageError. */
export function remove<R = Row>(table: Table, where: Where, options?: ReturningOptions): Query<R> {
  const { returning } = checkOptions(options, RETURNING_RULES, 'sql.delete');
  const builder = new ClauseBuilder().text('delete from ').table(table);
  return finish(builder, 'sql.delete', where, returning);
}
