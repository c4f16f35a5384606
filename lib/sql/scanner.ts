// The one place that knows SQL's lexical rules.

/** A piece of SQL outside comments. Of strings and quoted names, only the extent is known. */
export interface Token {
  readonly kind: 'word' | 'quoted' | 'number' | 'parameter' | 'symbol';
  /** The token as written. A symbol is one character, or `::`. */
  readonly text: string;
  readonly start: number;
}

const SPACE = /[ \t\n\r\f\v]+|--[^\n\r]*/y;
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

// A text that is new at each call is scanned at each call, so words are read without a RegExp.
const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39;
const isLetter = (code: number): boolean =>
  ((code | 0x20) >= 0x61 && (code | 0x20) <= 0x7a) || code === 0x5f;
const isSpace = (code: number): boolean => code === 0x20 || (code >= 0x09 && code <= 0x0d);
const continuesNumber = (code: number): boolean => isLetter(code) || isDigit(code);
const continuesWord = (code: number): boolean =>
  continuesNumber(code) || code === 0x24 || code >= 0x80;

function skipWhile(accepts: (code: number) => boolean, sql: string, start: number): number {
  let at = start;
  while (at < sql.length && accepts(sql.charCodeAt(at))) at++;
  return at;
}

function tokenAt(sql: string, start: number): Token {
  const code = sql.charCodeAt(start);
  const first = sql[start];
  let kind: Token['kind'] = 'quoted';
  let end: number;
  if (first === "'" || first === '"') {
    end = skipQuoted(sql, start, false);
  } else if ((first === 'e' || first === 'E') && sql[start + 1] === "'") {
    end = skipQuoted(sql, start + 1, true);
  } else if (isLetter(code) || code >= 0x80) {
    kind = 'word';
    end = skipWhile(continuesWord, sql, start);
  } else if (isDigit(code)) {
    kind = 'number';
    end = skipWhile(continuesNumber, sql, start);
  } else if (first === '$' && isDigit(sql.charCodeAt(start + 1))) {
    kind = 'parameter';
    end = skipWhile(isDigit, sql, start + 1);
  } else if (first === '$' && endOf(DOLLAR_TAG, sql, start)) {
    const tag = sql.slice(start, DOLLAR_TAG.lastIndex);
    const close = sql.indexOf(tag, start + tag.length);
    end = close < 0 ? sql.length : close + tag.length;
  } else {
    kind = 'symbol';
    end = start + (first === ':' && sql[start + 1] === ':' ? 2 : 1);
  }
  return { kind, text: sql.slice(start, end), start };
}

/** The first token at or after `from`, as `scan` would give it. */
export function nextToken(sql: string, from: number): Token | undefined {
  for (let at = from; at < sql.length; ) {
    if (isSpace(sql.charCodeAt(at))) at++;
    else if (sql[at] === '-' && sql[at + 1] === '-') at = endOf(SPACE, sql, at);
    else if (sql[at] === '/' && sql[at + 1] === '*') at = skipComment(sql, at);
    else return tokenAt(sql, at);
  }
  return undefined;
}

/**
 * The tokens of `sql`, taking standard_conforming_strings to be on. Anything left unterminated runs
 * to the end, for the server to report.
 */
export function* scan(sql: string): Generator<Token, void, undefined> {
  let token = nextToken(sql, 0);
  for (; token; token = nextToken(sql, token.start + token.text.length)) yield token;
}
