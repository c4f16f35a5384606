// What a file that was written for psql holds besides SQL.
import { UsageError } from '../errors';
import { lineAt } from '../errors/excerpt';
import { scan } from './scanner';
import { checkSql } from './sql-text';

/** Something that only psql can run, and where it begins. */
export interface Refusal {
  readonly index: number;
  readonly reason: string;
}

/** pg_dump puts these around its output. They switch psql's own commands off and on. */
const RESTRICT = /\\(?:un)?restrict[ \t]+\w+(?=[ \t]*(?:$|--))/imy;
const COMMAND = /\\(?:[a-z_]+|\S)?/iy;
const INLINE_DATA =
  'COPY FROM STDIN with its data in the text works only in psql; use copyFrom or copyRows, or dump with --inserts';

function matchAt(pattern: RegExp, text: string, index: number): string | undefined {
  pattern.lastIndex = index;
  return pattern.exec(text)?.[0];
}

/**
 * Gives `text` with spaces in place of `\restrict` and `\unrestrict`, so that positions still hold,
 * and the first other psql command or inline COPY data, if there is one.
 */
export function readPsql(text: string): { text: string; refusal?: Refusal | undefined } {
  if (!/\\|stdin/i.test(text)) return { text };
  let blanked = '';
  let refusal: Refusal | undefined;
  let first: { word: string; index: number } | undefined;
  let previous = '';
  let depth = 0;
  let copyAt: number | undefined;
  let mayBeInString = false;
  for (const { kind, text: token, start } of scan(text)) {
    if (start < blanked.length) continue;
    const restrict = token === '\\' ? matchAt(RESTRICT, text, start) : undefined;
    if (restrict) {
      blanked += text.slice(blanked.length, start) + ' '.repeat(restrict.length);
      continue;
    }
    if (copyAt !== undefined && !first) refusal ??= { index: copyAt, reason: INLINE_DATA };
    if (token === '\\' && (!mayBeInString || text[start - 1] === '\n')) {
      const reason = `${matchAt(COMMAND, text, start)} is a psql command, not SQL; remove it, or run the file with psql`;
      refusal ??= { index: start, reason };
    }
    // With standard_conforming_strings off, the server reads on past this quote.
    if (token.startsWith("'") && token.endsWith("\\'")) mayBeInString = true;

    const word = kind === 'word' ? token.toLowerCase() : token;
    first = word === ';' ? undefined : (first ?? { word, index: start });
    if (word === '(') depth++;
    if (word === ')') depth--;
    if (first?.word === 'copy' && depth === 0 && previous === 'from' && word === 'stdin') {
      copyAt ??= first.index;
    }
    previous = word;
  }
  return { text: blanked + text.slice(blanked.length), refusal };
}

/** A script as the server can take it. Throws UsageError, naming the line, if it needs psql. */
export function serverScript(script: string): string {
  const { text, refusal } = readPsql(checkSql(script));
  if (!refusal) return text;
  throw new UsageError(`line ${lineAt(text, refusal.index)} of the script: ${refusal.reason}`);
}
