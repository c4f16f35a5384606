// Which of a session's settings a statement changes.
import { isName, isString, parameterOf, setOf, type Words } from './words';

/** A change of one setting. A number stands for the value of that `$n` placeholder. */
export interface SettingChange {
  /** In lower case. Undefined if it may be any, or all of them. */
  readonly name: string | number | undefined;
  /** Whether it ends with the transaction. */
  readonly isLocal: boolean | number;
  /** Whether it goes back to the server's default. */
  readonly resets: boolean;
  /** Whether the statement's text and parameters alone decide the new value. */
  readonly isExact: boolean;
}

/** What must be assumed of code that the driver cannot see. */
export const ANY_CHANGE: SettingChange = {
  name: undefined,
  isLocal: false,
  resets: false,
  isExact: false,
};

/** The settings that SET has a syntax of its own for, by its first word. */
const SPECIAL = new Map<string | undefined, string>([
  ['time', 'timezone'],
  ['schema', 'search_path'],
  ['names', 'client_encoding'],
  ['authorization', 'session_authorization'],
  ['xml', 'xmloption'],
]);
const OF_TRANSACTION = setOf('transaction constraints characteristics');

/** Reads SET or RESET. */
function commandChange(words: Words): SettingChange | undefined {
  let at = 1;
  const isModifier = (word: string): boolean => words[at] === word && words[at + 1] !== '.';
  const isLocal = isModifier('local');
  while (isModifier('local') || isModifier('session')) at++;
  let name = words[at] ?? '';
  for (; words[at + 1] === '.'; at += 2) name += `.${words[at + 2]}`;
  if (OF_TRANSACTION.has(name)) return undefined;
  name = SPECIAL.get(name) ?? name.replaceAll('"', '').toLowerCase();
  const resets = words[0] === 'reset' || words.at(-1) === 'default';
  const isExact = name !== 'all' && words.at(-1) !== 'current';
  return { name: name === 'all' ? undefined : name, isLocal, resets, isExact };
}

/** The argument at `at`, with the index after it, if it is one constant or placeholder. */
function simpleArgument(words: Words, at: number): [word: string, end: number] | undefined {
  const word = words[at];
  const isSimple = isString(word) || parameterOf(word) > 0 || word === 'true' || word === 'false';
  const end = words[at + 1] === '::' && words[at + 2] === 'text' ? at + 3 : at + 1;
  return isSimple && (words[end] === ',' || words[end] === ')') ? [word as string, end] : undefined;
}

/** Reads the call of set_config whose parenthesis is at `open`. */
function callChange(words: Words, open: number, runsOnce: boolean): SettingChange {
  const first = simpleArgument(words, open + 1);
  const second = first && simpleArgument(words, first[1] + 1);
  const third = second && simpleArgument(words, second[1] + 1);
  const name = first && (parameterOf(first[0]) || /^'([^']*)'$/.exec(first[0])?.[1].toLowerCase());
  const isLocal =
    third && !isString(third[0]) ? parameterOf(third[0]) || third[0] === 'true' : undefined;
  const isExact = runsOnce && name !== undefined && isLocal !== undefined;
  return { name, isLocal: isLocal ?? false, resets: false, isExact };
}

const BARE_SELECT = setOf('select set_config pg_catalog . ( ) , :: text true false as');

/** Whether a statement is a SELECT of nothing but calls of set_config. */
function isBareSelect(words: Words): boolean {
  return words.every(
    (word, at) =>
      BARE_SELECT.has(word) ||
      isString(word) ||
      parameterOf(word) > 0 ||
      (words[at - 1] === 'as' && isName(word)),
  );
}

/** Adds the changes that one statement makes, as far as its text shows. */
export function findSettingChanges(words: Words, changes: SettingChange[]): void {
  const [first, second] = words;
  if (first === 'set' || first === 'reset') {
    const change = commandChange(words);
    if (change) changes.push(change);
  } else if (first === 'discard' && second === 'all') {
    changes.push({ ...ANY_CHANGE, resets: true });
  } else if (first === 'do' || (first === 'update' && words.includes('pg_settings'))) {
    changes.push(ANY_CHANGE);
  }
  for (let at = words.indexOf('(', 1); at > 0; at = words.indexOf('(', at + 1)) {
    const name = words[at - 1];
    if (name === 'set_config' || name === '"set_config"') {
      changes.push(callChange(words, at, isBareSelect(words)));
    }
  }
}
