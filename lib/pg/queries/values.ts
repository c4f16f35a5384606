// Writes JavaScript values as pg does: as parameters, and as SQL text.
import { isDate } from 'node:util/types';
import { pad } from '../../types/codecs/calendar';
import { Mappings } from '../../types/mappings';
import { BoundParams } from '../../types/params';
import type { Untyped } from '../declarations';
import { defaults } from '../defaults';
import { databaseError } from '../errors';

interface SelfConverting {
  toPostgres?(prepare: typeof prepareValue): unknown;
}

const mappings = new Mappings();

function formatDate(date: Date): string {
  const utc = defaults.parseInputDatesAsUTC;
  const [year, month, day, ...clock] = utc
    ? [
        ...[date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate()],
        ...[date.getUTCHours(), date.getUTCMinutes(), date.getUTCSeconds()],
      ]
    : [
        ...[date.getFullYear(), date.getMonth(), date.getDate()],
        ...[date.getHours(), date.getMinutes(), date.getSeconds()],
      ];
  const west = utc ? 0 : date.getTimezoneOffset();
  const minutes = Math.abs(west);
  const zone = `${west > 0 ? '-' : '+'}${pad(Math.floor(minutes / 60), 2)}:${pad(minutes % 60, 2)}`;
  const calendar = `${pad(year < 1 ? 1 - year : year, 4)}-${pad(month + 1, 2)}-${pad(day, 2)}`;
  const time = `${clock.map((part) => pad(part, 2)).join(':')}.${pad(date.getMilliseconds(), 3)}`;
  return `${calendar}T${time}${zone}${year < 1 ? ' BC' : ''}`;
}

function formatElement(item: unknown): string {
  if (Array.isArray(item)) return `{${Array.from(item, formatElement).join(',')}}`;
  const value = prepareValue(item);
  if (value === null) return 'NULL';
  if (typeof value !== 'string') return `\\\\x${value.toString('hex')}`;
  return `"${value.replace(/["\\]/g, '\\$&')}"`;
}

function convert(value: unknown, converting: readonly unknown[]): string | Buffer | null {
  if (value === null || value === undefined) return null;
  if (typeof value !== 'object') return value.toString();
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  if (isDate(value)) return formatDate(value);
  if (Array.isArray(value)) return formatElement(value);
  const object: SelfConverting = value;
  if (typeof object.toPostgres !== 'function') return JSON.stringify(value) ?? null;
  if (converting.includes(value)) {
    throw new Error(`circular reference detected while preparing "${value}" for query`);
  }
  return convert(object.toPostgres(prepareValue), [...converting, value]);
}

/** A value as the text or bytes that pg would send for it. */
export function prepareValue(value: unknown): string | Buffer | null {
  return convert(value, []);
}

function toWire(value: unknown): unknown {
  if (typeof value === 'number' && value === (value | 0)) return value | 0;
  const prepared = typeof value === 'string' ? value : prepareValue(value);
  if (typeof prepared !== 'string') return prepared;
  if (!prepared.includes('\0')) return prepared.toWellFormed();
  // libpq cannot send it, so this is the answer that the server gives pg.
  const message = 'invalid byte sequence for encoding "UTF8": 0x00';
  throw databaseError({ severity: 'ERROR', code: '22021', message });
}

/** A query's parameters, in forms that the core sends as they are. */
export function bindValues(values: readonly unknown[]): BoundParams {
  const wire: unknown[] = [];
  for (const value of values) wire.push(toWire(value));
  return new BoundParams(wire, mappings);
}

/** The arguments of `query` as one config. The caller's own is left as it is. */
export function normalizeQueryConfig(
  query: Untyped,
  values?: Untyped,
  callback?: Untyped,
): Untyped {
  const config =
    typeof query === 'string'
      ? { text: query }
      : Object.create(Object.getPrototypeOf(query), Object.getOwnPropertyDescriptors(query));
  if (values) config[typeof values === 'function' ? 'callback' : 'values'] = values;
  if (callback) config.callback = callback;
  return config;
}

/** A name in double quotes. */
export function escapeIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A string literal. As in pg, anything but a string gives an empty one. */
export function escapeLiteral(text: string): string {
  if (typeof text !== 'string') return "''";
  return `${text.includes('\\') ? ' E' : ''}'${text.replace(/['\\]/g, '$&$&')}'`;
}
