// The clauses that the CRUD helpers share. A key only ever names a column, and data is a parameter.
import { UsageError } from '../errors';
import { QueryBuilder } from './builder';
import { escapeIdentifier, escapeQualified, type TableName } from './escape';
import { Query } from './query';
import { scan } from './scanner';
import { remembering, Template } from './template';

/** One column, several, `'*'` for all, or a fragment. */
export type Columns = string | readonly string[] | Query<unknown>;

/** A fragment, or an object whose entries must all hold: a value, null, or an array for any of. */
export type Where = object;

/** How one column sorts. */
export type Direction = `${'asc' | 'desc'}${'' | ' nulls first' | ' nulls last'}`;

/** A column in ascending order, columns with their directions, or a fragment. */
export type Ordering = string | Readonly<Record<string, Direction>> | Query<unknown>;

const DIRECTION = /^(?:asc|desc)(?: nulls (?:first|last))?$/i;

/** The column that the `camelCase` option reads as `key`. */
function toSnakeCase(key: string): string {
  return key.replace(/(?<=[^_])\p{Lu}/gu, (letter) => `_${letter.toLowerCase()}`);
}

const columnTemplate = remembering((key: string) => {
  const [name, forCamelCase] = [escapeIdentifier(key), escapeIdentifier(toSnakeCase(key))];
  return new Template(
    [name],
    undefined,
    name === forCamelCase ? undefined : new Template([forCamelCase]),
  );
});

/** Whether an object's entries could be meant as columns. An array's, a Map's or a Date's cannot. */
export function hasColumns(object: unknown): object is Record<string, unknown> {
  return Object.prototype.toString.call(object) === '[object Object]' && !Query.is(object);
}

/** The error for what `hasColumns` rejects, or for an object whose property `key` is undefined. */
export function columnsError(what: string, key?: string): UsageError {
  return new UsageError(
    key === undefined
      ? `${what} must be an object of columns`
      : `"${key}" is undefined in ${what}; leave it out, or pass null`,
  );
}

/** The entries of an object of columns. Throws UsageError for anything else, or for an unskipped `undefined`. */
function entriesOf(object: unknown, what: string, skipUndefined = false): [string, unknown][] {
  if (!hasColumns(object)) throw columnsError(what);
  const entries = Object.entries(object);
  if (skipUndefined) return entries.filter(([, value]) => value !== undefined);
  const missing = entries.find(([, value]) => value === undefined);
  if (missing) throw columnsError(what, missing[0]);
  return entries;
}

/** Whether a condition would restrict nothing. */
export function isEmptyCondition(where: unknown): boolean {
  if (where === undefined) return true;
  if (Query.is(where)) return scan(where.text).next().done === true;
  return entriesOf(where, 'the condition').length === 0;
}

/** @internal Builds one statement, clause by clause. */
export class ClauseBuilder extends QueryBuilder {
  /** Adds a fragment, whose last line may be a comment, or else a parameter. */
  value(value: unknown): this {
    this.add(value);
    return Query.is(value) && value.text.includes('--') ? this.text('\n') : this;
  }

  table(table: TableName | Query<unknown>): this {
    return Query.is(table) ? this.value(table) : this.text(escapeQualified(table));
  }

  column(key: string): this {
    return this.text(columnTemplate(key));
  }

  /** Adds names with commas between them. */
  names(keys: string | readonly string[]): this {
    const list = typeof keys === 'string' ? [keys] : keys;
    if (list.length === 0) throw new UsageError('a list of columns cannot be empty');
    return this.join(list, ', ', (key) => this.column(key));
  }

  columns(columns: Columns): this {
    if (Query.is(columns)) return this.value(columns);
    return columns === '*' ? this.text('*') : this.names(columns);
  }

  /** Adds `a = $1, b = $2`. */
  assignments(values: unknown, what: string, skipUndefined = false): this {
    const entries = entriesOf(values, what, skipUndefined);
    if (entries.length === 0) throw new UsageError(`${what} name no column`);
    return this.join(entries, ', ', ([key, value]) => this.column(key).text(' = ').value(value));
  }

  /** Adds a WHERE clause, unless the condition is empty. */
  where(where: Where | undefined): this {
    if (isEmptyCondition(where)) return this;
    if (Query.is(where)) return this.text(' where (').value(where).text(')');
    const entries = Object.entries(where as object);
    return this.text(' where ').join(entries, ' and ', ([key, value]) => this.#match(key, value));
  }

  #match(key: string, value: unknown): this {
    if (value === null) return this.column(key).text(' is null');
    if (Query.is(value)) return this.column(key).text(' = (').value(value).text(')');
    if (!Array.isArray(value)) return this.column(key).text(' = ').value(value);
    if (!value.includes(null)) return this.column(key).text(' = any(').value(value).text(')');
    const others = value.filter((item) => item !== null);
    return this.text('(').#match(key, others).text(' or ').#match(key, null).text(')');
  }

  orderBy(orderBy: Ordering | readonly Ordering[] | undefined): this {
    const terms = [orderBy ?? []].flat().flatMap((term): (Query<unknown> | [string, unknown])[] => {
      if (Query.is(term)) return [term];
      return typeof term === 'string' ? [[term, 'asc']] : entriesOf(term, 'orderBy');
    });
    if (terms.length === 0) return this;
    return this.text(' order by ').join(terms, ', ', (term) => {
      if (Query.is(term)) return this.value(term);
      const [key, direction] = term;
      if (typeof direction !== 'string' || !DIRECTION.test(direction)) {
        throw new UsageError(
          `the order of "${key}" must be 'asc' or 'desc', with 'nulls first' or 'nulls last' if need be`,
        );
      }
      return this.column(key).text(' ').text(direction);
    });
  }

  returning(columns: Columns | undefined): this {
    return columns === undefined ? this : this.text(' returning ').columns(columns);
  }
}
