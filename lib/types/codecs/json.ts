import { Kind } from '../../addon/protocol';
import { NULL_TAG } from '../cells';
import { type Codec, type ReadCell, Refusal } from '../codec';
import { readTree } from './json-reader';
import { formatJson } from './json-writer';
import { losesValue } from './numbers';
import { formatText, readText, text } from './text';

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

/** Reads the tree that the addon has made of a document, or else its text with `parse`. */
export const treeOr =
  (parse: (source: string) => unknown): ReadCell =>
  (cells, at) =>
    cells.high(at) < NULL_TAG ? readTree(cells, cells.low(at)) : parse(cells.plainText(at));

/** json as the parsed value. */
export const json: Codec = {
  parse: parseJson,
  binary: { kinds: Kind.JsonTree, read: treeOr(parseJson) },
  format: formatJson,
};

/** jsonb as the parsed value. */
export const jsonb: Codec = {
  parse: parseJsonb,
  binary: { kinds: Kind.JsonbTree, read: treeOr(parseJsonb) },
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
