// Cuts a .sql file into its named queries.
import { cutNamed } from '../sql/placeholders';
import { scan, type Token } from '../sql/scanner';
import { toCamelCase } from '../types/codec';
import { type Annotation, IDENTIFIER, readAnnotations, TAGS } from './annotations';
import { attempt, Mistake, type Problem, problemAt, type SourceFile } from './problem';

/** One query of a file. Every index is into the file's text. */
export interface SourceQuery {
  readonly source: SourceFile;
  readonly name: string;
  /** Where its `-- name:` is. */
  readonly index: number;
  /** The lines of its comment, but for annotations. */
  readonly comment: readonly string[];
  readonly annotations: readonly Annotation[];
  /** As written, from its first token to its last, without a final semicolon. */
  readonly sql: string;
  readonly tokens: readonly Token[];
  /** As the server gets it, with `$1` for `:name`. */
  readonly numbered: string;
  /** The name of `$1`, `$2` and so on. Undefined if they are written that way. */
  readonly parameterNames: readonly string[] | undefined;
}

/** A line that may begin a query. pg_dump's `-- Name:` does not. */
export const NAME_LINE = /(?<=^|\n)[ \t]*--[ \t]*name[ \t]*:([^\n]*)/g;
const COMMENT_LINE = /(?<=^|\n)[ \t]*-- ?([^\n]*)/g;
const ANNOTATION_LINE = new RegExp(String.raw`(?<=^|\n)[ \t]*--[ \t]*@(${TAGS})\s`, 'g');
const NAME = new RegExp(`^${IDENTIFIER}$`, 'u');

const RESERVED = new Set(
  `arguments await break case catch class const continue debugger default delete do else enum eval
  export exports extends false finally for function globalThis if implements import in instanceof
  interface let module new null Object package private protected public require return static super
  switch this throw true try typeof undefined var void while with yield __esModule`.split(/\s+/),
);

const endOf = (token: Token): number => token.start + token.text.length;

/** What the names of a query's types begin with. */
export function typeStem(name: string): string {
  return toCamelCase(name).replace(/^./u, (first) => first.toUpperCase());
}

/** The matches of `pattern`, from `start` to `end`, that are not inside a block comment. */
function commentLines(
  text: string,
  start: number,
  end: number,
  pattern: RegExp,
): RegExpExecArray[] {
  const gap = text.slice(start, end);
  if (!gap.includes('--')) return [];
  const beginsLine = start === 0 || text[start - 1] === '\n';
  return [...gap.matchAll(pattern)]
    .filter(
      ({ index }) => (index > 0 || beginsLine) && !scan(`${gap.slice(0, index)}x`).next().done,
    )
    .map((match) => Object.assign(match, { index: start + match.index + match[0].indexOf('--') }));
}

interface Section {
  readonly header: RegExpExecArray;
  readonly tokens: Token[];
}

/** The `-- name:` lines outside strings and block comments, and the tokens that follow each. */
function sectionsOf(text: string): { sections: Section[]; stray: Token | undefined } {
  const sections: Section[] = [];
  let stray: Token | undefined;
  let at = 0;
  const findHeaders = (end: number): void => {
    for (const header of commentLines(text, at, end, NAME_LINE))
      sections.push({ header, tokens: [] });
  };
  for (const token of scan(text)) {
    findHeaders(token.start);
    if (sections.length === 0) stray ??= token;
    sections.at(-1)?.tokens.push(token);
    at = endOf(token);
  }
  findHeaders(text.length);
  return { sections, stray };
}

function numberParameters(sql: string): Pick<SourceQuery, 'numbered' | 'parameterNames'> {
  const { segments, names } = cutNamed(sql);
  const parameterNames = [...new Set(names)];
  const placeholders = names.map((name) => `$${parameterNames.indexOf(name) + 1}`);
  const numbered = segments.map((segment, gap) => segment + (placeholders[gap] ?? '')).join('');
  return { numbered, parameterNames };
}

function readQuery(source: SourceFile, { header, tokens }: Section, limit: number): SourceQuery {
  const { index } = header;
  const name = header[1].trim();
  if (!NAME.test(name)) {
    throw new Mistake(
      "a query's name is one JavaScript identifier, as in: -- name: findUser",
      index,
    );
  }
  if (RESERVED.has(name)) throw new Mistake(`"${name}" is reserved in JavaScript`, index);
  while (tokens.at(-1)?.text === ';') tokens.pop();
  if (tokens.length === 0) throw new Mistake(`the query "${name}" has no SQL`, index);

  const { start } = tokens[0];
  const comment: string[] = [];
  const annotations: Annotation[] = [];
  for (const line of commentLines(source.text, index + 1, start, COMMENT_LINE)) {
    const found = readAnnotations(line[1], line.index);
    if (found) annotations.push(...found);
    else comment.push(line[1].trimEnd());
  }
  const end = endOf(tokens[tokens.length - 1]);
  for (const [place, token] of tokens.entries()) {
    const next = tokens[place + 1]?.start ?? limit;
    for (const line of commentLines(source.text, endOf(token), next, ANNOTATION_LINE)) {
      throw new Mistake(`@${line[1]} belongs before the SQL, under "-- name:"`, line.index);
    }
  }
  if (/^copy$/i.test(tokens[0].text) && tokens.some(({ text }) => /^std(?:in|out)$/i.test(text))) {
    throw new Mistake('this COPY cannot be a statement; use copyFrom or copyTo', start);
  }
  const sql = source.text.slice(start, end);
  const parameters = tokens.some(({ kind }) => kind === 'parameter')
    ? { numbered: sql, parameterNames: undefined }
    : numberParameters(sql);
  return { source, name, index, comment, annotations, sql, tokens, ...parameters };
}

/** The well-formed queries of a file, or undefined if it names none. Adds the rest to `problems`. */
export function readQueries(source: SourceFile, problems: Problem[]): SourceQuery[] | undefined {
  const { sections, stray } = sectionsOf(source.text);
  if (sections.length === 0) return undefined;
  if (stray)
    problems.push(problemAt(source, stray.start, 'this SQL has no "-- name:" line before it'));
  const queries = sections.flatMap((section, place) => {
    const limit = sections[place + 1]?.header.index ?? source.text.length;
    return attempt(source, problems, () => readQuery(source, section, limit)) ?? [];
  });
  const stems = new Map<string, string>();
  for (const { name, index } of queries) {
    const stem = typeStem(name);
    const earlier = stems.get(stem);
    if (earlier === undefined) stems.set(stem, name);
    else if (earlier === name)
      problems.push(problemAt(source, index, `two queries are named "${name}"`));
    else
      problems.push(
        problemAt(source, index, `"${earlier}" and "${name}" would both have the type ${stem}Row`),
      );
  }
  return queries;
}

/** The tokens of `numbered`, each with the index in the file of what it stands for. */
export function* numberedTokens(query: SourceQuery): Generator<[Token, number]> {
  let place = 0;
  for (const token of scan(query.numbered)) {
    yield [token, query.tokens[place].start];
    // `:name` is two tokens.
    place += token.kind === 'parameter' && query.parameterNames ? 2 : 1;
  }
}

/** The index in the file of an index in `numbered`. */
export function indexInFile(query: SourceQuery, index: number): number {
  for (const [token, start] of numberedTokens(query)) {
    if (index < endOf(token)) return start + Math.max(index - token.start, 0);
  }
  return query.tokens[0].start + query.sql.length;
}
