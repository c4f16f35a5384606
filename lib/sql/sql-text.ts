// What the driver must know about a statement before sending it.
import { UsageError } from '../errors';
import { textDefect } from '../types/codecs/text';
import { scan } from './scanner';

/** The kinds of statement that are sent or followed up in different ways. */
export type SqlKind =
  /** SELECT, VALUES, TABLE, or a WITH that changes nothing. */
  | 'read'
  /** INSERT, UPDATE, DELETE, MERGE, SELECT INTO, or a WITH that contains one. */
  | 'write'
  /** Opens a transaction. */
  | 'begin'
  /** Ends a transaction. */
  | 'end'
  /** COPY from STDIN or to STDOUT. */
  | 'copy'
  /** May outdate prepared statements, types or the settings that the driver relies on. */
  | 'disruptive'
  | 'other';

/** A statement's text and what was found in it. */
export interface SqlText {
  readonly text: string;
  readonly kind: SqlKind;
  /** The highest `$n` in it. */
  readonly parameters: number;
  /** Whether it may change client_encoding or extra_float_digits, or reset any setting. */
  readonly touchesSettings: boolean;
}

const READS = new Set(['select', 'values', 'table', 'with']);
const WRITES = new Set(['insert', 'update', 'delete', 'merge']);
const ENDS = new Set(['commit', 'end', 'rollback', 'abort']);
const DISRUPTIVE = new Set(['alter', 'drop', 'discard', 'deallocate']);
const SETTINGS =
  /client_encoding|extra_float_digits|set_config\s*\(\s*\$|\bnames\s+'|\b(?:reset|discard)\s/i;

function kindOf(words: readonly string[]): SqlKind {
  const [first, second] = words;
  if (WRITES.has(first)) return 'write';
  if (READS.has(first)) {
    const writes = (word: string, index: number): boolean =>
      word === 'into' || (WRITES.has(word) && !['for', 'key'].includes(words[index - 1]));
    return words.some(writes) ? 'write' : 'read';
  }
  if (first === 'begin' || first === 'start') return 'begin';
  if (ENDS.has(first)) return words.includes('to') || second === 'prepared' ? 'other' : 'end';
  if (first === 'prepare' && second === 'transaction' && words.length === 2) return 'end';
  if (first === 'copy' && (words.includes('stdin') || words.includes('stdout'))) return 'copy';
  return DISRUPTIVE.has(first) ? 'disruptive' : 'other';
}

/** Throws UsageError unless `text` is a string that can reach the server unchanged. */
export function checkSql(text: unknown, what = 'the SQL text'): string {
  if (typeof text !== 'string') throw new UsageError(`${what} must be a string`);
  const defect = textDefect(text);
  if (defect) throw new UsageError(`${what} ${defect}`);
  return text;
}

/** Analyses a statement. Throws as checkSql does. */
export function analyse(text: string): SqlText {
  const words: string[] = [];
  let parameters = 0;
  for (const token of scan(checkSql(text))) {
    if (token.kind === 'word') words.push(token.text.toLowerCase());
    if (token.kind === 'parameter') parameters = Math.max(parameters, Number(token.text.slice(1)));
  }
  const kind = kindOf(words);
  const touchesSettings = kind !== 'write' && SETTINGS.test(text);
  return { text, kind, parameters, touchesSettings };
}

const MOST_CACHED_CHARACTERS = 4_000_000;
/** What an entry costs besides its text. */
const ENTRY_CHARACTERS = 200;
const cache = new Map<string, SqlText>();
let cachedCharacters = 0;

/** As `analyse`, but recent texts give the same object again. */
export function sqlText(text: string): SqlText {
  let found = cache.get(text);
  if (found) return found;
  found = analyse(text);
  if (text.length > MOST_CACHED_CHARACTERS / 4) return found;
  if (cachedCharacters > MOST_CACHED_CHARACTERS) {
    cache.clear();
    cachedCharacters = 0;
  }
  cachedCharacters += text.length + ENTRY_CHARACTERS;
  cache.set(text, found);
  return found;
}
