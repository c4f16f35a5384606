// `:name`, `?` and `$1` placeholders.
import { UsageError } from '../errors';
import { unusedAdvice } from './advice';
import { QueryBuilder } from './builder';
import type { Query, Row } from './query';
import { scan, type Token } from './scanner';
import { checkSql } from './sql-text';
import { remembering, Template } from './template';

/** SQL cut at its placeholders: one more segment than names. */
export interface Cut {
  readonly segments: readonly string[];
  readonly names: readonly string[];
}

function tokensOf(text: string, style: string): Token[] {
  const tokens = [...scan(checkSql(text))];
  const numbered = tokens.find(({ kind }) => kind === 'parameter');
  if (numbered) throw new UsageError(`${numbered.text} cannot be mixed with ${style} placeholders`);
  return tokens;
}

const touches = (left: Token, right: Token): boolean =>
  left.start + left.text.length === right.start;

/** Keeps `$1` from joining a word or number next to it. */
function separate(segments: string[]): string[] {
  const last = segments.length - 1;
  return segments.map((segment, index) => {
    const before = index > 0 && /^[\w$\u0080-\uffff]/.test(segment) ? ' ' : '';
    const after = index < last && /[\w$\u0080-\uffff]/.test(segment.slice(-1)) ? ' ' : '';
    return before + segment + after;
  });
}

/** Words after which an expression begins, so that a colon cannot end a slice's lower bound. */
const BEFORE_OPERAND = new Set(
  'and or not case when then else like ilike between from zone is in to escape'.split(' '),
);

function endsOperand({ kind, text }: Token): boolean {
  if (kind === 'symbol') return text === ')' || text === ']';
  return kind !== 'word' || !BEFORE_OPERAND.has(text.toLowerCase());
}

/**
 * Finds each `:name`. Directly inside square brackets, a colon after an operand belongs to a slice,
 * as in `a[1:n]`; `a[:n]` is a placeholder, and the slice is written `a[: n]`. Nor is a colon
 * that touches a string a placeholder: `json_object('id':id)`.
 */
export function cutNamed(text: string): Cut {
  const tokens = tokensOf(text, ':name');
  const segments: string[] = [];
  const names: string[] = [];
  const brackets: string[] = [];
  let start = 0;
  for (const [index, token] of tokens.entries()) {
    if (token.kind !== 'symbol') continue;
    if (token.text === '(' || token.text === '[') brackets.push(token.text);
    if (token.text === ')' || token.text === ']') brackets.pop();
    const name: Token | undefined = tokens[index + 1];
    if (token.text !== ':' || name?.kind !== 'word' || !touches(token, name)) continue;
    const before: Token | undefined = tokens[index - 1];
    if (brackets.at(-1) === '[' && endsOperand(before)) continue;
    if (before?.kind === 'quoted' && before.text.endsWith("'") && touches(before, token)) continue;
    segments.push(text.slice(start, token.start));
    names.push(name.text);
    start = name.start + name.text.length;
  }
  return { segments: separate([...segments, text.slice(start)]), names };
}

/** Fills a cut with the value that `lookUp` gives, once for each name. */
export function fillNamed({ segments, names }: Cut, lookUp: (name: string) => unknown): Query {
  const builder = new QueryBuilder().text(segments[0]);
  const placed = new Map<string, () => void>();
  for (const [index, name] of names.entries()) {
    const again = placed.get(name);
    if (again) again();
    else placed.set(name, builder.addRepeatable(lookUp(name)));
    builder.text(segments[index + 1]);
  }
  return builder.build();
}

/** The value of `:name`. What every object inherits, such as `constructor`, does not count. */
export function namedValue(values: unknown, name: string): unknown {
  if (typeof values !== 'object' || values === null) {
    throw new UsageError(`:${name} needs a value; pass the parameters as an object`);
  }
  const inherited = name in Object.prototype && !Object.hasOwn(values, name);
  const value = inherited ? undefined : (values as Record<string, unknown>)[name];
  if (value === undefined) throw new UsageError(`the parameter :${name} is missing or undefined`);
  return value;
}

const recentNamed = remembering(cutNamed);

/** A query from SQL with `:name` placeholders. A repeated name is one parameter. */
export function named<R = Row>(text: string, values: object = {}): Query<R> {
  return fillNamed(recentNamed(text), (name) => namedValue(values, name)) as Query<R>;
}

const cutPositional = remembering((text: string): readonly string[] => {
  const segments = [''];
  let start = 0;
  for (const token of tokensOf(text, '?')) {
    if (token.text !== '?' || token.start < start) continue;
    const literal = text[token.start + 1] === '?';
    segments[segments.length - 1] += text.slice(start, token.start) + (literal ? '?' : '');
    if (!literal) segments.push('');
    start = token.start + (literal ? 2 : 1);
  }
  segments[segments.length - 1] += text.slice(start);
  return separate(segments);
});

/** A query from SQL with `?` placeholders. `??` is a literal question mark. */
export function positional<R = Row>(text: string, values: readonly unknown[] = []): Query<R> {
  const segments = cutPositional(text);
  if (!Array.isArray(values)) throw new UsageError('sql.positional takes its values as an array');
  if (values.length !== segments.length - 1) {
    throw new UsageError(
      `the SQL has ${segments.length - 1} "?" placeholder(s), but ${values.length} value(s) were given${values.length >= segments.length ? unusedAdvice(text, '?') : ''}`,
    );
  }
  const builder = new QueryBuilder();
  for (const [index, segment] of segments.entries()) {
    builder.text(segment);
    if (index < values.length) builder.add(values[index]);
  }
  return builder.build() as Query<R>;
}

/** @internal SQL cut at its `$n` placeholders. */
export function numberedTemplate(text: string): Template {
  const segments: string[] = [];
  const references: number[] = [];
  let start = 0;
  for (const token of scan(checkSql(text))) {
    if (token.kind !== 'parameter') continue;
    segments.push(text.slice(start, token.start));
    references.push(Number(token.text.slice(1)) - 1);
    start = token.start + token.text.length;
  }
  return new Template([...segments, text.slice(start)], references);
}
