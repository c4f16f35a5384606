// The SQL of one direction of one step.
import { createHash } from 'node:crypto';
import { lineAt } from '../errors/excerpt';
import { scan, type Token } from '../sql/scanner';

/** A text of migrations, and the name that errors give it. */
export interface Source {
  readonly file: string;
  readonly text: string;
}

/** A stretch of a source's text. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

const OPT_OUT = /^[^\S\n]*--[^\S\n]*no[-_ ]?transaction[^\S\n]*$/gim;
const ROUTINE = /^create (?:or replace )?(?:function|procedure)\b/;

/** Whether `index` is outside every string and comment that begins at `from` or later. */
export function isTopLevel(text: string, from: number, index: number): boolean {
  let last: Token | undefined;
  for (const token of scan(`${text.slice(from, index)};`)) last = token;
  return last?.start === index - from;
}

/** Cuts at semicolons, but not those inside parentheses or a BEGIN ATOMIC body. */
function split(text: string, { start: offset, end }: Span): Span[] {
  const statements: Span[] = [];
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
    if (current.words.length < 4) current.words.push(word);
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

/** What a step runs to go up, or to go down. */
export class Section {
  /** Each from its first token to its last, without the semicolon. */
  readonly statements: readonly Span[];
  /** False if it has a `-- no-transaction` line. */
  readonly transactional: boolean;

  constructor(
    readonly source: Source,
    private readonly span: Span,
  ) {
    const { text } = source;
    this.statements = split(text, span);
    this.transactional = ![...text.slice(span.start, span.end).matchAll(OPT_OUT)].some(
      ({ index }) => isTopLevel(text, span.start, span.start + index),
    );
  }

  /** Of the SQL without its layout and comments, which editors and formatters change. */
  get checksum(): string {
    const start = this.statements[0]?.start ?? 0;
    let body = '';
    let end = 0;
    for (const token of scan(this.source.text.slice(start, this.statements.at(-1)?.end ?? 0))) {
      body += token.start > end ? ` ${token.text}` : token.text;
      end = token.start + token.text.length;
    }
    return createHash('sha256').update(body).digest('hex');
  }

  /** The file and line of an index in the source, by default of the section's start. */
  placeOf(index: number = this.span.start): { file: string; line: number } {
    return { file: this.source.file, line: lineAt(this.source.text, index) };
  }
}
