import { isAnyArrayBuffer, isBoxedPrimitive, isDate, isMap, isSet } from 'node:util/types';
import { Kind } from '../../protocol';
import { type Codec, Refusal, unexpected } from '../codec';
import { timeOf } from './datetime';
import { keepsDigits } from './numbers';
import { formatText, readText, text } from './text';

/** How deeply a parameter may nest. It is also what stops a circular one. */
export const DEEPEST_NESTING = 256;

/** Refuses a value that is nested past the limit. */
export function checkDepth(depth: number): void {
  if (depth > DEEPEST_NESTING) {
    throw new Refusal(`the value is circular, or nested more than ${DEEPEST_NESTING} levels deep`);
  }
}

/** A Map's entries as an object. Keys must be strings. */
export function mapToObject(map: ReadonlyMap<unknown, unknown>): Record<string, unknown> {
  for (const key of map.keys()) if (typeof key !== 'string') unexpected('string keys', key);
  return Object.fromEntries(map);
}

/** JSON.stringify, except that what it would silently change is written exactly or refused. */
function stringify(value: unknown, depth: number): string {
  if (value === null || typeof value === 'boolean' || typeof value === 'bigint') return `${value}`;
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'number') {
    if (Number.isFinite(value)) return `${value}`;
    throw new Refusal(`JSON cannot hold ${value}`);
  }
  if (typeof value !== 'object') unexpected('a value that JSON can hold', value);

  checkDepth(depth);
  const inner = (item: unknown): string => stringify(item, depth + 1);
  if (Array.isArray(value)) return `[${Array.from(value, inner).join(',')}]`;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) {
    if (isDate(value)) timeOf(value);
    else if (isMap(value)) return inner(mapToObject(value));
    else if (isBoxedPrimitive(value)) return inner(value.valueOf());
    else if (isAnyArrayBuffer(value)) unexpected('a value that JSON can hold', value);
    else if (isSet(value) || (ArrayBuffer.isView(value) && !Buffer.isBuffer(value))) {
      return inner([...(value as Iterable<unknown>)]);
    }
  }
  if ('toJSON' in value && typeof value.toJSON === 'function') return inner(value.toJSON());

  let members = '';
  for (const key of Object.keys(value)) {
    const item = (value as Record<string, unknown>)[key];
    if (item !== undefined) members += `${members && ','}${JSON.stringify(key)}:${inner(item)}`;
  }
  return `{${members}}`;
}

/** A value as JSON text. A property that is undefined is left out. */
export function formatJson(value: unknown): string {
  return stringify(value, 1);
}

const MANY_DIGITS = /\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d/;
const TOKEN = /\\.|"|-?\d[\d.eE+-]*/g;

function checkIntegers(source: string): void {
  let inString = false;
  for (const [token] of source.matchAll(TOKEN)) {
    if (token === '"') inString = !inString;
    if (inString || token.length < 16 || /[.eE]/.test(token)) continue;
    if (!keepsDigits(token, Number(token))) {
      throw new Refusal(
        "the JSON has an integer that a number cannot hold exactly; read it as text, with types: { json: 'string' } or a cast",
      );
    }
  }
}

function parseJson(source: string): unknown {
  if (MANY_DIGITS.test(source)) checkIntegers(source);
  return JSON.parse(source);
}

/** json as the parsed value. */
export const json: Codec = {
  parse: parseJson,
  binary: { kinds: Kind.Text, read: (cells, at) => parseJson(cells.text(at)) },
  format: formatJson,
};

/** jsonb as the parsed value. */
export const jsonb: Codec = {
  ...json,
  binary: { kinds: Kind.Jsonb, read: (cells, at) => parseJson(cells.text(at)) },
};

/** json as its text. */
export const jsonString: Codec<string> = {
  ...text,
  format: (value) => (typeof value === 'string' ? formatText(value) : formatJson(value)),
};

/** jsonb as its text. */
export const jsonbString: Codec<string> = {
  ...jsonString,
  binary: { kinds: Kind.Jsonb, read: readText },
};
