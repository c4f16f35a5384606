// The one place that says what a statement's text is. lib/session/statements/policy.ts says what
// follows from that. Where the text leaves doubt, the answer is the one that takes the slow way.
import { Reach, reachAt } from './calls';
import { castsOf } from './casts';
import { kindOf, type SqlKind, selectsInto, unwinds } from './kind';
import { findSettingChanges, type SettingChange } from './settings';
import { isLabel, isString, parameterOf, setOf, statementsOf, type Words } from './words';

export { ANY_CHANGE } from './settings';
export { Reach, type SettingChange, type SqlKind };

/** The most parameters that the protocol can carry. */
export const MOST_PARAMETERS = 65_535;

/** A text, and what was found in it. Of several statements, the first gives the kind. */
export interface SqlText {
  readonly text: string;
  readonly kind: SqlKind;
  /** How many statements it holds. */
  readonly statements: number;
  /** How many tokens it has, which is what the server's memory for it goes by. */
  readonly tokens: number;
  /** The highest `$n` in it. */
  readonly parameters: number;
  /** For each parameter, what `castsOf` says. Undefined if the text has no cast. */
  readonly casts: readonly number[] | undefined;
  /** The most that it may do besides what its kind says. A locking clause counts as Acts. */
  readonly reach: Reach;
  /** Whether it calls a user's code and reads no table, as one that only sets something up does. */
  readonly isBareCall: boolean;
  /** Whether the best plan for it can depend on its values. That of INSERT … VALUES cannot. */
  readonly plansByValue: boolean;
  /** Whether it has a literal such as 'now', which the server reads when it parses. */
  readonly hasClockLiteral: boolean;
  /** Whether its columns depend on those that a table has, as with `*`. */
  readonly expandsColumns: boolean;
  /** Whether it may change what a name refers to, or that thing's definition. */
  readonly changesSchema: boolean;
  /** Whether it ends a transaction or goes back to a savepoint, and so may undo such changes. */
  readonly unwinds: boolean;
  /** Whether it frees all of the session's prepared statements. */
  readonly deallocates: boolean;
  /** Undefined if it changes none. */
  readonly settings: readonly SettingChange[] | undefined;
}

type Findings = { -readonly [Key in keyof SqlText]: SqlText[Key] };

const SCHEMA_COMMANDS = setOf('alter create do drop grant import reassign revoke');
const LOCK_STRENGTHS = setOf('update share no key');
const BEFORE_COLUMN = setOf('select distinct all returning , .');
const AFTER_COLUMN = setOf(', from into');
/** An escape could spell any of the words. */
const CLOCK_WORD = /(?<![a-z])(?:now|today|tomorrow|yesterday)(?![a-z])|\\(?:[xu+]|\d\d)/i;

function isClockLiteral(words: Words, at: number): boolean {
  const word = words[at];
  // A string may go on in the next one.
  return isString(word) && (isString(words[at + 1]) || CLOCK_WORD.test(word));
}

function expandsAt(words: Words, at: number): boolean {
  const word = words[at];
  if (word === '*') return BEFORE_COLUMN.has(words[at - 1]) || AFTER_COLUMN.has(words[at + 1]);
  return word === 'table' && !isLabel(words, at);
}

function locksAt(words: Words, at: number): boolean {
  return words[at] === 'for' && LOCK_STRENGTHS.has(words[at + 1]) && !isLabel(words, at);
}

function isBare(words: Words): boolean {
  if (words[0] !== 'select') return words[0] === 'call';
  const from = words.indexOf('from');
  return (
    from < 0 || words[from + 2] === '(' || (words[from + 2] === '.' && words[from + 4] === '(')
  );
}

function examine(words: Words, found: Findings, settings: SettingChange[]): void {
  for (let at = 0; at < words.length; at++) {
    found.parameters = Math.max(found.parameters, parameterOf(words[at]));
    found.reach = Math.max(found.reach, locksAt(words, at) ? Reach.Acts : reachAt(words, at));
    found.hasClockLiteral ||= isClockLiteral(words, at);
    found.expandsColumns ||= expandsAt(words, at);
  }
  const [first, second] = words;
  const last = words.at(-1);
  if (first === 'execute' || first === 'call') found.reach = Reach.Unknown;
  found.isBareCall ||= found.reach === Reach.Unknown && isBare(words);
  found.tokens += words.length;
  found.changesSchema ||=
    SCHEMA_COMMANDS.has(first) ||
    (first === 'discard' && second !== 'plans' && second !== 'sequences') ||
    (first === 'commit' && second === 'prepared') ||
    selectsInto(words);
  found.unwinds ||= unwinds(words);
  found.deallocates ||= (first === 'deallocate' || first === 'discard') && last === 'all';
  findSettingChanges(words, settings);
}

/** Classifies a text of any number of statements. Nothing in it is an error here. */
export function classify(text: string): SqlText {
  const statements = statementsOf(text);
  const [first = []] = statements;
  const found: Findings = {
    text,
    kind: kindOf(first),
    statements: statements.length,
    tokens: 0,
    parameters: 0,
    casts: undefined,
    reach: Reach.Computes,
    isBareCall: false,
    plansByValue: false,
    hasClockLiteral: false,
    expandsColumns: false,
    changesSchema: false,
    unwinds: false,
    deallocates: false,
    settings: undefined,
  };
  const settings: SettingChange[] = [];
  for (const words of statements) examine(words, found, settings);
  if (settings.length > 0) found.settings = settings;
  const { parameters } = found;
  found.plansByValue = parameters > 0 && (first[0] !== 'insert' || first.includes('select'));
  if (parameters > 0 && parameters <= MOST_PARAMETERS && first.includes('::')) {
    found.casts = castsOf(first, parameters);
  }
  return found;
}
