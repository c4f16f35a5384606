// The one place that knows SQL's lexical rules.

/** A piece of SQL outside comments. Of strings and quoted names, only the extent is known. */
export interface Token {
  readonly kind: 'word' | 'quoted' | 'number' | 'parameter' | 'symbol';
  /** The token as written. A symbol is one character, or `::`. */
  readonly text: string;
  readonly start: number;
}

const SPACE = /[ \t\n\r\f\v]+|--[^\n\r]*/y;
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const NUMBER = /\d\w*/y;
const PARAMETER = /\$\d+/y;
const DOLLAR_TAG = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;

/** Where `pattern` ends if it matches at `at`, otherwise 0. */
function endOf(pattern: RegExp, sql: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(sql) ? pattern.lastIndex : 0;
}

function skipComment(sql: string, start: number): number {
  let depth = 0;
  let at = start;
  do {
    const step = sql.startsWith('/*', at) ? 1 : sql.startsWith('*/', at) ? -1 : 0;
    depth += step;
    at += step === 0 ? 1 : 2;
  } while (depth > 0 && at < sql.length);
  return at;
}

/** A string goes on if only white space and comments, with a line break, lie before a new quote. */
function continuation(sql: string, end: number): number {
  let at = end;
  for (let next = endOf(SPACE, sql, at); next > 0; next = endOf(SPACE, sql, at)) at = next;
  return sql[at] === "'" && /[\n\r]/.test(sql.slice(end, at)) ? at : 0;
}

function skipQuoted(sql: string, start: number, backslashes: boolean): number {
  const quote = sql[start];
  for (let at = start + 1; at < sql.length; at++) {
    if (backslashes && sql[at] === '\\') at++;
    else if (sql[at] !== quote) continue;
    else if (sql[at + 1] === quote) at++;
    else {
      const next = backslashes ? continuation(sql, at + 1) : 0;
      if (next === 0) return at + 1;
      at = next;
    }
  }
  return sql.length;
}

function measure(sql: string, at: number): [Token['kind'], number] {
  const first = sql[at];
  if (first === "'" || first === '"') return ['quoted', skipQuoted(sql, at, false)];
  if ((first === 'e' || first === 'E') && sql[at + 1] === "'") {
    return ['quoted', skipQuoted(sql, at + 1, true)];
  }
  if (first === '$') {
    const parameter = endOf(PARAMETER, sql, at);
    if (parameter) return ['parameter', parameter];
    const body = endOf(DOLLAR_TAG, sql, at);
    if (body) {
      const close = sql.indexOf(sql.slice(at, body), body);
      return ['quoted', close < 0 ? sql.length : close + body - at];
    }
  }
  const word = endOf(WORD, sql, at);
  if (word) return ['word', word];
  const number = endOf(NUMBER, sql, at);
  if (number) return ['number', number];
  return ['symbol', at + (sql.startsWith('::', at) ? 2 : 1)];
}

/**
 * The tokens of `sql`, taking standard_conforming_strings to be on. Anything left unterminated runs
 * to the end, for the server to report.
 */
export function* scan(sql: string): Generator<Token, void, undefined> {
  let at = 0;
  while (at < sql.length) {
    const skipped = sql.startsWith('/*', at) ? skipComment(sql, at) : endOf(SPACE, sql, at);
    if (skipped) {
      at = skipped;
      continue;
    }
    const [kind, end] = measure(sql, at);
    yield { kind, text: sql.slice(at, end), start: at };
    at = end;
  }
}
