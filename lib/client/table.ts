// Lays a result out as text.
import { inspect } from 'node:util';
import { isDate, isUint8Array } from 'node:util/types';
import { UsageError } from '../errors';
import { displayWidth, printable } from '../errors/display';
import { toCamelCase } from '../types/codec';

/** A result, or anything else that has rows. */
export interface Tabular {
  readonly rows: readonly unknown[];
  readonly fields?:
    | readonly { readonly name: string; readonly typeOid?: number | undefined }[]
    | undefined;
}

const ONE_LINE = { depth: null, breakLength: Infinity, compact: true, maxArrayLength: null };
/** int8 and numeric, which may be read as strings. */
const NUMERIC_OIDS = [20, 1700];

function textOf(value: unknown): string {
  if (value === null) return 'NULL';
  if (value === undefined) return '';
  if (isUint8Array(value)) return `\\x${Buffer.from(value).toString('hex')}`;
  if (isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  return printable(typeof value === 'object' ? inspect(value, ONE_LINE) : String(value));
}

function isRecord(row: unknown): row is Record<string, unknown> {
  return Object.prototype.toString.call(row) === '[object Object]';
}

interface Column {
  readonly name: string;
  readonly typeOid?: number;
  readonly values: readonly unknown[];
}

/** Objects go by their own keys, since `camelCase` or a trait may have changed the fields' names. */
function columnsOf({ rows, fields = [] }: Tabular): Column[] {
  if (rows.length > 0 && rows.every(isRecord)) {
    const keys = [...new Set(rows.flatMap(Object.keys))];
    const placeOf = (key: string): number =>
      fields.findIndex(({ name }) => name === key || toCamelCase(name) === key);
    // An object lists keys such as "2024" first, whatever the order of the columns.
    if (keys.every((key) => placeOf(key) >= 0)) keys.sort((a, b) => placeOf(a) - placeOf(b));
    return keys.map((name) => ({
      name,
      typeOid: fields[placeOf(name)]?.typeOid,
      values: rows.map((row) => (Object.hasOwn(row, name) ? row[name] : undefined)),
    }));
  }
  const lists = rows.map((row): unknown[] => (Array.isArray(row) ? row : [row]));
  const length = lists.reduce((most, list) => Math.max(most, list.length), fields.length);
  return Array.from({ length }, (_, index) => ({
    name: fields[index]?.name ?? String(index + 1),
    typeOid: fields[index]?.typeOid,
    values: lists.map((list) => list[index]),
  }));
}

/** A column's lines, all of one width: its name, a rule, and its values. */
function layOut({ name, typeOid = 0, values }: Column): string[] {
  const isNumber = (value: unknown): boolean => ['number', 'bigint'].includes(typeof value);
  const toRight = NUMERIC_OIDS.includes(typeOid) || values.some(isNumber);
  const texts = [name, ...values].map(textOf);
  const widths = texts.map(displayWidth);
  const widest = widths.reduce((a, b) => Math.max(a, b));
  const [head, ...cells] = texts.map((text, index) => {
    const padding = ' '.repeat(widest - widths[index]);
    return toRight ? ` ${padding}${text} ` : ` ${text}${padding} `;
  });
  return [head, '-'.repeat(widest + 2), ...cells];
}

/** A result, or an array of rows, as an aligned table. Control characters are spelled out. */
export function formatTable(result: Tabular | readonly unknown[]): string {
  const table = (Array.isArray(result) ? { rows: result } : result) as Tabular;
  if (!Array.isArray(table?.rows)) {
    throw new UsageError("formatTable takes a query's result, or an array of rows");
  }
  const columns = columnsOf(table).map(layOut);
  const lines = (columns[0] ?? []).map((_, line) =>
    columns
      .map((column) => column[line])
      .join(line === 1 ? '+' : '|')
      .trimEnd(),
  );
  const count = table.rows.length;
  return [...lines, `(${count} ${count === 1 ? 'row' : 'rows'})`].join('\n');
}
