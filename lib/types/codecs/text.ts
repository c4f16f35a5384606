// Types whose values are strings or bytes.
import { isUint8Array } from 'node:util/types';
import { Kind } from '../../addon/protocol';
import { type Codec, malformed, type ReadCell, Refusal, unexpected } from '../codec';

/** Why a string cannot reach the server unchanged, or undefined if it can. */
export function textDefect(text: string): string | undefined {
  if (text.includes('\0')) return 'contains a NUL character, which PostgreSQL text cannot hold';
  return text.isWellFormed() ? undefined : 'contains a lone surrogate, which is not valid Unicode';
}

/** Gives back a string that can reach the server unchanged, and refuses anything else. */
export function formatText(value: unknown): string {
  if (typeof value !== 'string') unexpected('a string', value);
  const defect = textDefect(value);
  if (defect) throw new Refusal(`the string ${defect}`);
  return value;
}

/** Reads a cell that the addon packed as text. */
export const readText: ReadCell<string> = (cells, at) => cells.plainText(at);

/** Any type, as the text that the server prints. */
export const printed: Codec<string> = { parse: (text) => text, format: formatText };

/** Types whose binary form is their text. */
export const text: Codec<string> = { ...printed, binary: { kinds: Kind.Text, read: readText } };

/** uuid, in lower case with hyphens. */
export const uuid: Codec<string> = { ...printed, binary: { kinds: Kind.Uuid, read: readText } };

function parseBytea(source: string): Buffer {
  if (source.startsWith('\\x')) {
    const bytes = Buffer.from(source.slice(2), 'hex');
    return bytes.length * 2 + 2 === source.length ? bytes : malformed();
  }
  const bytes = Buffer.from(source, 'latin1');
  const backslash = 0x5c;
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] !== backslash || bytes[++at] === backslash) {
      bytes[length++] = bytes[at];
      continue;
    }
    const octal = source.slice(at, at + 3);
    bytes[length++] = /^[0-3][0-7]{2}$/.test(octal) ? Number.parseInt(octal, 8) : malformed();
    at += 2;
  }
  return bytes.subarray(0, length);
}

/** bytea, under either `bytea_output`. */
export const bytea: Codec<Buffer> = {
  parse: parseBytea,
  binary: { kinds: Kind.Bytes, read: (cells, at) => cells.bytes(at) },
  format(value) {
    if (!isUint8Array(value)) unexpected('a Buffer or Uint8Array', value);
    return `\\x${Buffer.from(value.buffer, value.byteOffset, value.length).toString('hex')}`;
  },
};
