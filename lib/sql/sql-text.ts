// Checks a statement's text, and remembers what the classifier found in it.
import { UsageError } from '../errors';
import { textDefect } from '../types/codecs/text';
import { classify, type SqlText } from './classifier';

export type { SqlText };

/** Throws UsageError unless `text` is a string that can reach the server unchanged. */
export function checkSql(text: unknown, what = 'the SQL text'): string {
  if (typeof text !== 'string') throw new UsageError(`${what} must be a string`);
  const defect = textDefect(text);
  if (defect) throw new UsageError(`${what} ${defect}`);
  return text;
}

/** Classifies a statement. Throws as checkSql does. */
export function analyse(text: string): SqlText {
  return classify(checkSql(text));
}

const MOST_CACHED_CHARACTERS = 4_000_000;
/** What an entry costs besides its text, with what sessions and pools keep for as long as it lives. */
const ENTRY_CHARACTERS = 500;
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
