// The `sql` tag and the helpers that build fragments.
import { UsageError } from '../errors';
import { conversionError } from '../types/codec';
import { formatJson } from '../types/codecs/json-writer';
import { Param } from '../types/snapshot';
import { QueryBuilder } from './builder';
import { escapeIdentifier, escapeQualified } from './escape';
import { isCompound, Query, type Row } from './query';
import { checkSql } from './sql-text';
import { remembering, Template } from './template';

const templates = new WeakMap<TemplateStringsArray, Template>();

function remember(strings: TemplateStringsArray): Template {
  // An array that came from input, such as a parsed request body, has no `raw`.
  if (!Array.isArray(strings) || !Array.isArray(strings.raw)) {
    throw new UsageError(
      'sql is a template tag: write sql`…`. For a name use sql.identifier, for a list sql.list, for rows sql.insert, and for trusted text sql.unsafe',
    );
  }
  if (strings.some((segment) => typeof segment !== 'string')) {
    throw new UsageError('the template has an invalid escape sequence; write a backslash as \\\\');
  }
  const template = new Template([...strings]);
  if (Object.isFrozen(strings)) templates.set(strings, template);
  return template;
}

/** A query in which each interpolated value is a parameter, and each Query a fragment. */
export function tag<R = Row>(strings: TemplateStringsArray, ...values: unknown[]): Query<R> {
  const template = templates.get(strings) ?? remember(strings);
  if (!values.some(isCompound)) return new Query(template, values);

  const builder = new QueryBuilder().text(strings[0]);
  for (let index = 0; index < values.length; index++)
    builder.add(values[index]).text(strings[index + 1]);
  return builder.build() as Query<R>;
}

const textTemplate = remembering((text: string) => new Template([checkSql(text)]));
const nameTemplate = remembering((name: string) => new Template([escapeIdentifier(name)]));

/** Text as SQL, with no escaping. Never give it anything that a user can influence. */
export function unsafe<R = Row>(text: string): Query<R> {
  return new Query(textTemplate(text), []);
}

/** A quoted name. Several parts are joined with dots: schema, table, column. */
export function identifier(...parts: string[]): Query {
  return parts.length === 1
    ? new Query(nameTemplate(parts[0]), [])
    : unsafe(escapeQualified(parts));
}

function itemsOf<T>(items: Iterable<T>, what: string): T[] {
  const iterable = typeof items === 'object' && items !== null && Symbol.iterator in items;
  if (!iterable) throw new UsageError(`${what} takes an array`);
  return [...items];
}

/** `$1, $2, …`, to go between parentheses. An empty list is an error: `= any(array)` allows none. */
export function list(values: Iterable<unknown>): Query {
  const items = itemsOf(values, 'sql.list');
  if (items.length === 0) {
    throw new UsageError('sql.list got no values; for a list that may be empty, use = any(array)');
  }
  return new QueryBuilder().list(items).build();
}

/** `($1, $2), ($3, $4)`, to follow VALUES. The rows are arrays of one length. */
export function values(rows: Iterable<readonly unknown[]>): Query {
  const items = itemsOf(rows, 'sql.values');
  if (items.length === 0) throw new UsageError('sql.values got no rows');
  for (const [index, row] of items.entries()) {
    if (!Array.isArray(row) || row.length === 0 || row.length !== items[0].length) {
      throw new UsageError(`sql.values takes arrays of one length, but row ${index + 1} differs`);
    }
  }
  const builder = new QueryBuilder();
  return builder.join(items, ', ', (row) => builder.text('(').list(row).text(')')).build();
}

/** Fragments or values with a separator between them, by default a comma. A string is SQL. */
export function join(
  fragments: Iterable<unknown>,
  separator: string | Query<unknown> = ', ',
): Query {
  if (!Query.is(separator)) checkSql(separator, "sql.join's separator");
  const builder = new QueryBuilder();
  return builder
    .join(itemsOf(fragments, 'sql.join'), separator, (item) => builder.add(item))
    .build();
}

/** A parameter that is `value` as JSON, even if it is a string or null. It is encoded now. */
export function json(value: unknown): Param {
  try {
    return new Param(formatJson(value), 0);
  } catch (thrown) {
    throw conversionError(thrown, { type: 'json' });
  }
}
