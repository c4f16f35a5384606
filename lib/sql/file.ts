// Reads SQL files, so that one text gives one result however an editor saved it.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { messageOf, UsageError } from '../errors';
import { lineAt } from '../errors/excerpt';
import { named, numberedTemplate } from './placeholders';
import { Query, type Row } from './query';
import { unsafe } from './tag';

/** `text` with no byte-order mark, and with every line ended by LF. */
export function normalise(text: string): string {
  return text.replace(/^\ufeff+/, '').replace(/\r\n?/g, '\n');
}

/** Without a mark, UTF-16 shows in the zero half of its first character: SQL begins in ASCII. */
export function encodingOf([first, second]: Buffer): 'utf8' | 'utf16le' | 'utf16be' {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second > 0)) return 'utf16be';
  return 'utf8';
}

/** The text of a file's bytes. Throws UsageError, naming the file and line, if they are not text. */
export function decodeSql(bytes: Buffer, file: string): string {
  const refusal = (line: number, problem: string): UsageError =>
    new UsageError(`${file}:${line}: ${problem}; save the file as UTF-8`);
  const encoding = encodingOf(bytes);
  let text: string;
  if (encoding === 'utf8') {
    if (!isUtf8(bytes)) {
      const lines = normalise(bytes.toString('latin1')).split('\n');
      const index = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
      throw refusal(index + 1, 'the bytes are not valid UTF-8');
    }
    text = bytes.toString();
  } else {
    if (bytes.length % 2 !== 0) throw refusal(1, 'the file begins as UTF-16, but is not');
    text = (encoding === 'utf16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  }
  const flaw = text.search(/[\0\p{Surrogate}]/u);
  if (flaw >= 0) throw refusal(lineAt(text, flaw), 'the bytes are not UTF-8 or UTF-16 text');
  return normalise(text);
}

/** The text of a SQL file. Throws UsageError, naming the file, if it cannot be read as text. */
export function readSqlFile(path: string | URL): string {
  if (typeof path !== 'string' && !(path instanceof URL)) {
    throw new UsageError("a SQL file's path must be a string or a URL");
  }
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (cause) {
    throw new UsageError(`could not read ${path}: ${messageOf(cause)}`, { cause });
  }
  return decodeSql(bytes, String(path));
}

/**
 * A query from a file, which is read now. An object fills `:name` placeholders and an array fills
 * `$1`; with neither, the text is taken as it is.
 */
export function file<R = Row>(path: string | URL, values?: object): Query<R> {
  const text = readSqlFile(path);
  if (text.trim() === '') throw new UsageError(`${path}: the file is empty`);
  if (values === undefined) return unsafe(text);
  if (Array.isArray(values)) return new Query(numberedTemplate(text), [...values]);
  try {
    return named(text, values);
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${path}: ${error.message}`) : error;
  }
}
