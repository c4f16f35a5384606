// A statement as the classifier reads it: one string for each token.
import { nextToken } from '../scanner';

/**
 * A word is in lower case. Any other token is as written, so it cannot be taken for a word: a string
 * or a quoted name keeps its quotes. Past either end there is undefined.
 */
export type Words = readonly (string | undefined)[];

/** The statements of a text, without the empty ones. */
export function statementsOf(text: string): Words[] {
  const statements: Words[] = [];
  let words: string[] = [];
  let depth = 0;
  for (let at = 0, token = nextToken(text, 0); token; token = nextToken(text, at)) {
    const word = token.kind === 'word' ? token.text.toLowerCase() : token.text;
    at = token.start + token.text.length;
    if (word === '(') depth++;
    else if (word === ')') depth--;
    if (word !== ';' || depth > 0) {
      words.push(word);
    } else if (words.length > 0) {
      statements.push(words);
      words = [];
    }
  }
  if (words.length > 0) statements.push(words);
  return statements;
}

/** The index after the parenthesis that closes the one at `open`. */
export function afterGroup(words: Words, open: number): number {
  let depth = 0;
  for (let at = open; at < words.length; at++) {
    if (words[at] === '(') depth++;
    else if (words[at] === ')' && --depth === 0) return at + 1;
  }
  return words.length;
}

/** The number of a `$n` placeholder, or 0 for any other word. */
export function parameterOf(word: string | undefined): number {
  return word?.[0] === '$' ? Number(word.slice(1)) || 0 : 0;
}

/** Whether a word is a string constant, in any of its spellings. */
export function isString(word: string | undefined): word is string {
  if (word === undefined) return false;
  if (word[0] === '$') return word.length > 1 && word.endsWith('$');
  return word[0] === "'" || (word[1] === "'" && (word[0] === 'e' || word[0] === 'E'));
}

/** Whether a word is a keyword or a name, quoted or not. */
export function isName(word: string | undefined): word is string {
  if (word === undefined) return false;
  const first = word[0];
  return (
    first === '"' ||
    first === '_' ||
    first > '~' ||
    (first >= 'a' && first <= 'z' && word[1] !== "'")
  );
}

/** Whether the word at `at` is a name whatever it spells, as in `t.into` and `as for`. */
export function isLabel(words: Words, at: number): boolean {
  return at > 0 && (words[at - 1] === '.' || words[at - 1] === 'as');
}

/** A set of the words in a list. */
export function setOf(list: string): ReadonlySet<string | undefined> {
  return new Set(list.trim().split(/\s+/));
}
