// Finds the comments that instruct a migration tool, and those that only look as if they did.
import { scan } from '../sql/scanner';
import { type Version, versionOf } from './version';

/** Which way a step is run. */
export type Direction = 'up' | 'down';

/** A stretch of a source's text. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Whose way of marking directions a line follows. */
export type Dialect = 'pqlane' | 'dbmate' | 'goose';

/** A line that begins a section, or that a reader might take to. */
export interface Marker {
  readonly kind: 'marker';
  /** Undefined for a line that only resembles a marker. */
  readonly dialect?: Dialect;
  readonly direction: Direction;
  readonly version?: Version | undefined;
  /** `unclear`: ours, but words run on, as in `-- 3 up to date`. `faint`: as `-- rollback`. */
  readonly doubt?: 'unclear' | 'faint' | undefined;
  readonly noTransaction?: boolean;
}

type Meaning =
  | Marker
  | { readonly kind: 'no-transaction'; readonly wholeFile: boolean }
  | { readonly kind: 'group-start' | 'group-end' | 'breakpoint' }
  | { readonly kind: 'unsupported'; readonly reason: string };

/** A comment that means something, and where it is. */
export type Directive = Meaning & Span;

const OWN = /^--+\s*(\d+)\s*(up|down)(?![\p{L}\p{N}_]|-\p{L})(.*)/iu;
/** What may follow the direction in our marker. */
const DESCRIPTION = /^\s*(?:$|[-:(–—])/;
const DBMATE = /^--+\s*migrate:\s*(up|down)(?:\s+(.*))?$/i;
const GOOSE = /^--+\s*\+\s*goose\b(.*)/i;

const GOOSE_ANNOTATIONS = new Map<string, Meaning | undefined>([
  ['up', { kind: 'marker', dialect: 'goose', direction: 'up' }],
  ['down', { kind: 'marker', dialect: 'goose', direction: 'down' }],
  ['statementbegin', { kind: 'group-start' }],
  ['statementend', { kind: 'group-end' }],
  ['notransaction', { kind: 'no-transaction', wholeFile: true }],
  ['envsuboff', undefined],
  ['envsubon', unsupported("goose's ENVSUB is not supported; write the values into the file")],
]);

function unsupported(reason: string): Meaning {
  return { kind: 'unsupported', reason };
}

function toolMeaning(comment: string): Meaning | undefined {
  const own = OWN.exec(comment);
  if (own) {
    const direction = own[2].toLowerCase() as Direction;
    const doubt = DESCRIPTION.test(own[3]) ? undefined : 'unclear';
    return { kind: 'marker', dialect: 'pqlane', direction, version: versionOf(own[1]), doubt };
  }
  const goose = GOOSE.exec(comment)?.[1].replace(/\s/g, '').toLowerCase();
  if (goose !== undefined) {
    if (GOOSE_ANNOTATIONS.has(goose)) return GOOSE_ANNOTATIONS.get(goose);
    return unsupported(`goose has no annotation "${comment}"; correct it`);
  }
  const [, direction, options = ''] = DBMATE.exec(comment.toLowerCase()) ?? [];
  if (direction && /^(?:transaction:\s*(?:true|false))?$/.test(options)) {
    const noTransaction = options.endsWith('false');
    return { kind: 'marker', dialect: 'dbmate', direction: direction as Direction, noTransaction };
  }
  if (direction || /^--+\s*migrate:\S/i.test(comment)) {
    return unsupported(
      'write "-- migrate:up" or "-- migrate:down", followed by "transaction:false" or by nothing',
    );
  }
  if (!/^--\s*no[-_ ]?transaction$/i.test(comment)) return undefined;
  return { kind: 'no-transaction', wholeFile: false };
}

const UP = /^ups?$/;
const DOWN = /^(?:downs?|dwon|donw|dwn)$/;
const UNDO = /^(?:undo|rollback|revert|downgrade)$/;
/** The words that markers have besides their direction. */
const FILLER =
  /^(?:\d+|v|version|step|migrat\w+|goose|dbmate|db|sql|script|section|part|begin|start|direction|here|below|(?:no)?transaction|true|false)$/;
/** Openings that make a marker of a line, whatever follows. */
const OPENING =
  /^(?:(?:v |step )?\d+ (?:up|down)(?! to | the )|(?:up|down) migration|migrate (?:up|down)(?! to )) /;

/** Reads the likes of `-- Down`, `-- 1. down`, `-- !Downs` and `-- +migrate Down`, but not prose. */
function lookalike(comment: string): Marker | undefined {
  // This is tern's marker.
  if (/create above \/ drop below/i.test(comment)) return { kind: 'marker', direction: 'down' };
  // A file's name heads its content where several files were joined.
  const named = /^--+\s*\S+[./](up|down)\.sql$/.exec(comment.toLowerCase())?.[1];
  if (named) return { kind: 'marker', direction: named as Direction };
  const wordsOf = (text: string): string[] =>
    text
      .replace(/(?<=[a-z])(?=Up|Down)/g, ' ')
      .toLowerCase()
      .match(/\d+|\p{L}+(?:-\p{L}+-\p{L}+)?/gu) ?? [];
  const words = wordsOf(comment);
  const heading = wordsOf(/^.*?\p{L}.*?(?=[:(–—]|\. | -+ |$)/u.exec(comment)?.[0] ?? '');
  const opening = wordsOf(OPENING.exec(`${words.join(' ')} `)?.[0] ?? '');
  for (const candidate of [words, heading, opening]) {
    const [word = '', ...others] = candidate.filter((each) => !FILLER.test(each));
    if (others.some((other) => !UNDO.test(other))) continue;
    const faint = candidate === words && UNDO.test(word);
    const direction = UP.test(word) ? 'up' : DOWN.test(word) || faint ? 'down' : undefined;
    if (!direction) continue;
    const digits = candidate.find((each) => /^\d/.test(each));
    const version = digits && versionOf(digits);
    return { kind: 'marker', direction, version, doubt: faint ? 'faint' : undefined };
  }
  return undefined;
}

/** Where a comment stands: on a line of its own, there but in parentheses, or after other text. */
type Position = 'line' | 'parentheses' | 'after-statement' | 'within-statement';

function meaningOf(comment: string, position: Position): Meaning | undefined {
  if (position === 'parentheses') return toolMeaning(comment);
  if (/^-->\s*statement-breakpoint$/i.test(comment)) return { kind: 'breakpoint' };
  if (position === 'line') return toolMeaning(comment) ?? lookalike(comment);
  // No tool honours a marker that shares its line with SQL, but its writer meant one.
  const meant = position === 'after-statement' ? toolMeaning(comment) : undefined;
  if (meant?.kind !== 'marker' || meant.doubt) return undefined;
  return { kind: 'marker', direction: meant.direction, version: meant.version };
}

/** The comments in a stretch between two tokens. One that is inside another is left out. */
function* commentsIn(text: string, { start, end }: Span): Generator<Span> {
  let depth = 0;
  let opened = 0;
  let skipTo = 0;
  const gap = `${text.slice(start, end)}\n`;
  for (const { 0: sign, index } of gap.matchAll(/\/\*|\*\/|--/g)) {
    if (index < skipTo) continue;
    if (sign === '/*' && depth++ === 0) opened = index;
    if (sign === '*/' && --depth === 0) yield { start: start + opened, end: start + index + 2 };
    if (sign !== '--' || depth > 0) continue;
    skipTo = gap.indexOf('\n', index);
    yield { start: start + index, end: start + skipTo };
  }
}

/** The directives of a text whose lines end in LF, in order. None is inside a string or a comment. */
export function findDirectives(text: string): Directive[] {
  const directives: Directive[] = [];
  let previous = { text: ';', start: -1 };
  let depth = 0;
  const readUpTo = (end: number): void => {
    const start = previous.start + previous.text.length;
    for (const span of end - start > 1 ? commentsIn(text, { start, end }) : []) {
      const comment = text.slice(span.start, span.end).trimEnd();
      if (comment.includes('\n')) continue;
      const before = text.slice(text.lastIndexOf('\n', span.start) + 1, span.start);
      let position: Position = depth > 0 ? 'parentheses' : 'line';
      if (before.trim() !== '') {
        position = previous.text === ';' ? 'after-statement' : 'within-statement';
      }
      const meaning = meaningOf(comment, position);
      if (meaning) directives.push({ ...meaning, ...span });
    }
  };
  for (const token of scan(text)) {
    readUpTo(token.start);
    if (token.text === '(') depth++;
    if (token.text === ')') depth--;
    if (token.text === ';') depth = 0;
    previous = token;
  }
  readUpTo(text.length);
  return directives;
}
