// Says what to write instead, for the usual first mistakes. It is asked only once a query has failed.
// A server's messages may be translated, so only their codes, positions and `$n` are relied on.
import { ConversionError, type Notice, SqlState } from '../errors';
import { indexOfPosition } from '../errors/excerpt';
import { scan, type Token } from './scanner';

/** How a value is interpolated, for the examples below. */
const value = (code: string): string => `$\{${code}}`;

const LIST = `To match any item of an array, write = any(${value('ids')}), or in (${value('sql.list(ids)')}).`;
const QUOTED = `A value inside quotes is not a parameter. Leave the quotes out, as in like ${value("'%' + term + '%'")}, or like '%' || :term || '%'.`;
const CODE_BLOCK =
  'A value inside dollar quotes is not a parameter. Use a plain statement, or call a function with it.';
const COMMENT = 'A value inside a comment is not a parameter. Remove it from the comment.';
const NAME = `A parameter cannot be the name of a table or column, or part of one. Write ${value('sql.identifier(name)')}, with no quotes around it.`;
const FRAGMENT = `A parameter can stand only for a value. For a table or column, write ${value('sql.identifier(name)')}; for other SQL, interpolate a fragment, such as sql\`desc\`.`;
const SETTING = `SET takes no parameters. Write select set_config('name', ${value('text')}, false).`;
const UTILITY = `This kind of statement takes no parameters. For a name, write ${value('sql.identifier(name)')}, and for a string ${value('sql.unsafe(escapeLiteral(text))')}.`;
const SCRIPT = 'To run several statements, use script(), or batch() if they have parameters.';
const JSON_TEXT =
  'a string is taken as JSON text. To store the string itself, pass sql.json(value).';

const cast = (parameter: string, type: string): string =>
  `Give the parameter a type with a cast, such as ${parameter}::${type}.`;

/** Types that may be written before a literal, though not before a parameter. */
const LITERAL_TYPES = new Set(['date', 'interval', 'time', 'timestamp', 'timestamptz']);

/** Statements that take no parameters, unless they hold a query, as CREATE TABLE AS does. */
const UTILITIES = new Set(
  'alter comment create drop grant listen notify revoke truncate'.split(' '),
);

/** A statement's tokens, with what lies around each. */
class Tokens {
  readonly all: readonly Token[];

  constructor(readonly text: string) {
    this.all = [...scan(text)];
  }

  /** The token at `index` in lower case, or nothing past either end. */
  at(index: number): string {
    return this.all[index]?.text.toLowerCase() ?? '';
  }

  /** Whether a placeholder is all that is compared with, as in `in ($1)` and `= $1`. */
  isCompared(index: number): boolean {
    return this.at(index - 1) === '=' || this.isWholeList(index);
  }

  /** Whether a placeholder stands alone in the brackets after IN. */
  isWholeList(index: number): boolean {
    return this.at(index - 2) === 'in' && this.at(index - 1) === '(' && this.at(index + 1) === ')';
  }

  /** Whether any use of a placeholder passes `test`. */
  uses(placeholder: string, test: (index: number) => boolean = () => true): boolean {
    return this.all.some(({ text }, index) => text === placeholder && test(index));
  }

  /** Whether there seems to be a `:name` placeholder. */
  get hasNamed(): boolean {
    return this.uses(':', (index) => this.all[index + 1]?.kind === 'word');
  }

  /** Advice for a placeholder that is in the text, but where SQL does not see it. */
  hidden(placeholder: string): string | undefined {
    const ending = placeholder === '?' ? '' : placeholder.startsWith('$') ? '(?!\\d)' : '(?!\\w)';
    const pattern = new RegExp(placeholder.replace(/[$?]/g, '\\$&') + ending);
    if (!pattern.test(this.text)) return undefined;
    const holder = this.all.find(({ text }) => pattern.test(text));
    if (!holder) return COMMENT;
    if (holder.kind === 'word' || holder.text.startsWith('"')) return NAME;
    return holder.text.startsWith('$') ? CODE_BLOCK : QUOTED;
  }

  /** Advice for the first of `count` numbered placeholders that is hidden. */
  hiddenAmong(count: number): string | undefined {
    const seen = new Set(this.all.map(({ text }) => text));
    let number = 1;
    while (seen.has(`$${number}`)) number++;
    return number <= count ? this.hidden(`$${number}`) : undefined;
  }
}

function isUtility(tokens: Tokens): boolean {
  return (
    UTILITIES.has(tokens.at(0)) && !tokens.all.some((_, index) => tokens.at(index) === 'select')
  );
}

function forMisplaced(tokens: Tokens, index: number): string {
  if (isUtility(tokens)) return UTILITY;
  const before = tokens.at(index - 1);
  if (before === 'in') return LIST;
  if (tokens.at(0) === 'set') return SETTING;
  const isLiteral = LITERAL_TYPES.has(before) && tokens.at(index - 2) !== '::';
  return isLiteral ? cast(tokens.at(index), before) : FRAGMENT;
}

function forServerError(notice: Notice, tokens: Tokens): string | undefined {
  const { code, message, position, where = '', routine = '' } = notice;
  const start = position ? indexOfPosition(tokens.text, position) : -1;
  const index = tokens.all.findIndex((token) => token.start === start);
  const isParameter = (at: number): boolean => tokens.all[at]?.kind === 'parameter';
  const last = tokens.all.reduce((most, { kind, text }) => {
    return kind === 'parameter' ? Math.max(most, Number(text.slice(1))) : most;
  }, 0);
  const hidden = tokens.hiddenAmong(last);
  if (hidden) return hidden;
  if (isParameter(index) && tokens.at(index + 1) === '.') return NAME;

  switch (code) {
    case SqlState.SyntaxError:
      if (routine === 'exec_parse_message') return SCRIPT;
      return isParameter(index) ? forMisplaced(tokens, index) : undefined;
    case SqlState.UndefinedParameter:
      return isParameter(index) && isUtility(tokens) ? UTILITY : undefined;
    case SqlState.IndeterminateDatatype:
    case SqlState.AmbiguousParameter: {
      const [parameter = ''] = /\$\d+/.exec(message) ?? [];
      if (!tokens.uses(parameter)) return undefined;
      return isUtility(tokens) ? UTILITY : cast(parameter, 'text');
    }
    case SqlState.UndefinedFunction: {
      // The position is the operator's: =, IN, or the NOT before that.
      const operand = index + ({ '=': 1, in: 2, not: 3 }[tokens.at(index)] ?? Number.NaN);
      const isList = isParameter(operand) && tokens.isCompared(operand) && message.endsWith('[]');
      return isList ? LIST : undefined;
    }
    case SqlState.InvalidTextRepresentation: {
      const [parameter = ''] = /\$\d+/.exec(where.split('\n').at(-1) ?? '') ?? [];
      if (!routine.startsWith('json_')) {
        const isJoined =
          message.includes(',') && tokens.uses(parameter, (i) => tokens.isWholeList(i));
        return isJoined ? LIST : undefined;
      }
      if (tokens.at(0) === 'copy') return `In copyRows, ${JSON_TEXT}`;
      return tokens.uses(parameter) ? `For json and jsonb, ${JSON_TEXT}` : undefined;
    }
    default:
      return undefined;
  }
}

/** Data exceptions, and errors of syntax or access. No mistake of those above causes any other. */
const ADVISED_CLASSES = /^(?:22|42)/;

/** A server's error with any advice added to its hint, after the server's own. */
export function withAdvice(notice: Notice, text: string): Notice {
  const advice = ADVISED_CLASSES.test(notice.code) && forServerError(notice, new Tokens(text));
  if (!advice) return notice;
  return { ...notice, hint: notice.hint ? `${notice.hint} ${advice}` : advice };
}

const sentence = (advice: string | undefined): string => (advice ? `. ${advice}` : '');

/** Adds advice to the error of a parameter that is an array where one value is compared. */
export function adviseOnParameter(error: unknown, text: string): void {
  if (!(error instanceof ConversionError) || !error.message.endsWith('got an array')) return;
  const tokens = new Tokens(text);
  if (!tokens.uses(`$${error.parameter}`, (index) => tokens.isCompared(index))) return;
  error.message += sentence(LIST);
  // The stack begins with a copy of the message.
  Error.captureStackTrace(error, adviseOnParameter);
}

/** What to add to the message that a statement has fewer placeholders than its `count` values. */
export function surplusAdvice(text: string, count: number): string {
  const tokens = new Tokens(text);
  const hidden = tokens.hiddenAmong(count);
  if (hidden || tokens.all.some(({ kind }) => kind === 'parameter')) return sentence(hidden);
  if (tokens.uses('?')) return sentence('Write $1 and $2, or use sql.positional for ?.');
  return tokens.hasNamed ? sentence('Write $1 and $2, or use sql.named for :name.') : '';
}

/** What to add to the message that a statement lacks a placeholder, such as `:name` or `?`. */
export function unusedAdvice(text: string, placeholder: string): string {
  const advice = new Tokens(text).hidden(placeholder);
  // Neither a token nor inside one, a `:name` or `?` is most likely prose or a cast.
  return sentence(advice === COMMENT || advice === NAME ? undefined : advice);
}

/** What to add to the message that a method's first two arguments are not a statement. */
export function callAdvice(first: unknown, second: unknown): string {
  if (typeof first === 'string') {
    if (typeof second === 'function') return sentence('There are no callbacks: await the result.');
    const isNamed = typeof second === 'object' && new Tokens(first).hasNamed;
    return isNamed ? sentence('To fill :name from an object, use sql.named(text, object).') : '';
  }
  const given: object = Object(first);
  if ('raw' in given) return sentence('A method is not a tag: write db.all(sql`…`).');
  return 'text' in given ? sentence('In place of { text, values }, pass text and values.') : '';
}
