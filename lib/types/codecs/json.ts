import { isAnyArrayBuffer, isBoxedPrimitive, isDate, isMap, isSet } from 'node:util/types';
import { Kind } from '../../addon/protocol';
import { type Codec, checkDepth, mapToObject, Refusal, unexpected } from '../codec';
import { checkValue } from '../snapshot';
import { timeOf } from './datetime';
import { losesValue } from './numbers';
import { formatText, readText, text } from './text';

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
    checkValue(value);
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

/** A quick first look at every document. */
const MANY_DIGITS = /\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d\d/;
/** Where those digits matter: not in an ordinary fraction, nor at the start of a string. */
const LONG_NUMBER = /(?:^|[\s:,[])-?(?:\d{16}|0\.0{16})/;
/** A number that ends in an exponent of three digits or more. Only json can have one. */
const LARGE_EXPONENT = /[eE][+-]?\d\d\d+(?:[\s,\]}]|$)/;
const TOKEN = /\\.|"|-?\d[\d.eE+-]*/g;

function checkNumbers(source: string): void {
  let inString = false;
  for (const [token] of source.matchAll(TOKEN)) {
    if (token === '"') inString = !inString;
    else if (!inString && losesValue(token, Number(token))) {
      throw new Refusal(
        "the JSON has a number that JavaScript cannot hold; read it as text, with types: { json: 'string' } or a cast",
      );
    }
  }
}

function parseJsonb(source: string): unknown {
  const value: unknown = JSON.parse(source);
  if (MANY_DIGITS.test(source) && LONG_NUMBER.test(source)) checkNumbers(source);
  return value;
}

function parseJson(source: string): unknown {
  const value = parseJsonb(source);
  if (LARGE_EXPONENT.test(source)) checkNumbers(source);
  return value;
}

/** json as the parsed value. */
export const json: Codec = {
  parse: parseJson,
  binary: { kinds: Kind.Text, read: (cells, at) => parseJson(cells.text(at)) },
  format: formatJson,
};

/** jsonb as the parsed value. */
export const jsonb: Codec = {
  parse: parseJsonb,
  binary: { kinds: Kind.Jsonb, read: (cells, at) => parseJsonb(cells.text(at)) },
  format: formatJson,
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
