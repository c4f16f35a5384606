// Cuts SQL into statements, and says how each stands towards transactions.
import { scan } from '../sql/scanner';
import { analyse } from '../sql/sql-text';
import type { Span } from './directives';

/** From a statement's first token to its last, without the semicolon. */
export interface Statement extends Span {
  /** Its first tokens, in lower case. One in quotes is empty. */
  readonly words: readonly string[];
}

const OPENING_WORDS = 16;
const ROUTINE = /^create (?:or replace )?(?:function|procedure)\b/;
const REFUSES_TRANSACTION = [
  /^(?:create|create unique|drop) index concurrently\b/,
  /^reindex\b.* (?:concurrently|schema|database|system) /,
  /^alter table .* detach partition .* concurrently$/,
  /^(?:create|drop) (?:database|tablespace|subscription)\b/,
  /^(?:vacuum|alter system)\b/,
];

/** Cuts at semicolons, but not those inside parentheses or a BEGIN ATOMIC body. */
export function split(text: string, { start: offset, end }: Span): Statement[] {
  const statements: Statement[] = [];
  let current: { start: number; end: number; words: string[] } | undefined;
  let parentheses = 0;
  let blocks = 0;
  let previous = '';
  for (const token of scan(text.slice(offset, end))) {
    const word = token.kind === 'quoted' ? '' : token.text.toLowerCase();
    if (word === ';' && parentheses <= 0 && blocks === 0) {
      current = undefined;
      parentheses = 0;
      continue;
    }
    if (!current) {
      current = { start: offset + token.start, end: 0, words: [] };
      statements.push(current);
    }
    current.end = offset + token.start + token.text.length;
    if (current.words.length < OPENING_WORDS) current.words.push(word);
    if (word === '(') parentheses++;
    if (word === ')') parentheses--;
    // After a dot or AS, a keyword is a name.
    if (parentheses === 0 && previous !== '.' && previous !== 'as') {
      if (word === 'atomic' && previous === 'begin' && ROUTINE.test(current.words.join(' ')))
        blocks++;
      if (blocks > 0 && word === 'case') blocks++;
      if (blocks > 0 && word === 'end') blocks--;
    }
    previous = word;
  }
  return statements;
}

/** Whether a statement's opening words match. */
export function opensWith({ words }: Statement, pattern: RegExp): boolean {
  return pattern.test(words.join(' '));
}

/** Whether PostgreSQL refuses to run it inside a transaction. */
export function refusesTransaction(statement: Statement): boolean {
  return REFUSES_TRANSACTION.some((pattern) => opensWith(statement, pattern));
}

/** Whether it begins or ends a transaction. */
export function controlsTransaction(text: string, { start, end }: Span): boolean {
  const { kind } = analyse(text.slice(start, end));
  return kind === 'begin' || kind === 'end';
}

/** The statements without a plain BEGIN and COMMIT that enclose them all. */
export function unwrapped(text: string, statements: readonly Statement[]): readonly Statement[] {
  const inner = statements.slice(1, -1);
  const isWrapped =
    statements.length > 1 &&
    opensWith(statements[0], /^(?:begin|start)(?: work| transaction)?$/) &&
    opensWith(statements[statements.length - 1], /^(?:commit|end)(?: work| transaction)?$/) &&
    !inner.some((statement) => controlsTransaction(text, statement));
  return isWrapped ? inner : statements;
}
