// A query's parameters and columns, with the user's annotations and aliases applied.
import type { Token } from '../sql/scanner';
import { baseOf, type PgType } from '../types/pg-type';
import type { Annotation } from './annotations';
import type { Value } from './nullability/value';
import { Mistake } from './problem';
import { numberedTokens, type SourceQuery } from './source';

/** A parameter or a column. */
export interface Member {
  /** Its property in TypeScript, or for a numbered parameter `$1`. */
  readonly key: string;
  readonly type: PgType;
  readonly value: Value;
  /** Its `@type`, `@schema` or `@trait`. */
  readonly override: Annotation | undefined;
  /** The name of a column whose key does not lead to it. */
  readonly column?: string | undefined;
  /** Whether it is a parameter that only says how many rows to give or skip. */
  readonly countsRows?: boolean;
}

/** All that a query's code is made from. */
export interface Signature {
  readonly query: SourceQuery;
  readonly parameters: readonly Member[];
  readonly columns: readonly Member[];
}

/** A column as the server and the analysis found it. */
export interface FoundColumn {
  readonly name: string;
  readonly type: PgType;
  readonly value: Value;
  /** The name of the table's or view's column that it comes straight from. */
  readonly origin: string | undefined;
}

/** Whether a member, or its elements, is flagged, and the annotation that gives it a type. */
interface Marks {
  readonly whole: boolean;
  readonly elements: boolean;
  readonly override: Annotation | undefined;
}

/** Hands a query's annotations to the members that they name, and notices any that name none. */
export class Annotations {
  readonly #unused: Set<Annotation>;

  constructor(private readonly query: SourceQuery) {
    this.#unused = new Set(query.annotations);
  }

  /** The marks of the member that has these names. */
  take(names: readonly string[], type: PgType, flag: 'nullable' | 'notnull'): Marks {
    const own = this.query.annotations.filter(
      ({ tag, target }) => names.includes(target) && (tag === flag || !/null/.test(tag)),
    );
    for (const annotation of own) this.#unused.delete(annotation);
    const flags = own.filter(({ tag }) => tag === flag);
    const overrides = own.filter(({ tag }) => tag !== flag);
    if (overrides.length > 1) {
      throw new Mistake(`"${overrides[1].target}" is given a type twice`, overrides[1].index);
    }
    const ofElements = flags.find(({ elements }) => elements);
    if (ofElements && baseOf(type).kind !== 'array') {
      throw new Mistake(`@${flag}: "${ofElements.target}" is not an array`, ofElements.index);
    }
    return {
      whole: flags.some(({ elements }) => !elements),
      elements: ofElements !== undefined,
      override: overrides.at(0),
    };
  }

  /** Throws Mistake for an annotation that was never taken. */
  checkUsed(): void {
    for (const { tag, target, index } of this.#unused) {
      const kinds: Partial<Record<typeof tag, string>> = {
        nullable: 'parameter',
        notnull: 'column',
      };
      const kind = kinds[tag] ?? 'parameter or column';
      throw new Mistake(`@${tag}: the query has no ${kind} "${target}"`, index);
    }
  }
}

const BEFORE_ROW_COUNT = /^(?:limit|offset|first|next)$/i;

/** The numbers of the parameters that stand only after LIMIT, OFFSET or FETCH FIRST. */
function rowCounts(query: SourceQuery): Set<number> {
  const uses = new Map<number, boolean>();
  let before = '';
  for (const [{ kind, text }] of numberedTokens(query)) {
    const number = Number(text.slice(1));
    if (kind === 'parameter')
      uses.set(number, uses.get(number) !== false && BEFORE_ROW_COUNT.test(before));
    before = text;
  }
  return new Set([...uses.keys()].filter((number) => uses.get(number)));
}

/** The parameters. The server does not say which may be NULL, so none is unless it is marked. */
export function parametersOf(
  query: SourceQuery,
  types: readonly PgType[],
  annotations: Annotations,
): Member[] {
  const counts = rowCounts(query);
  return types.map((type, index) => {
    const name = query.parameterNames?.[index];
    const key = name ?? `$${index + 1}`;
    const { whole, elements, override } = annotations.take([key, `:${key}`], type, 'nullable');
    const value = { notNull: !whole, elementsNotNull: !elements, dimensions: 1 };
    return { key, type, value, override, countsRows: counts.has(index + 1) };
  });
}

const BEFORE_REFERENCE = /^(?:[.,(]|select|distinct|all|returning)$/i;

/** Whether the query gives a column this name, as opposed to reading one that has it. */
function isAlias({ name, origin }: FoundColumn, tokens: readonly Token[]): boolean {
  const quoted = `"${name.replaceAll('"', '""')}"`;
  return tokens.some(({ text }, place) => {
    if (text !== quoted || place === 0) return false;
    const before = tokens[place - 1].text;
    return origin !== name && !BEFORE_REFERENCE.test(before);
  });
}

/** The columns, whose keys `keyOf` makes. Throws Mistake if two would share one. */
export function columnsOf(
  query: SourceQuery,
  found: readonly FoundColumn[],
  annotations: Annotations,
  keyOf: (name: string) => string,
): Member[] {
  const keys = new Set<string>();
  return found.map((column) => {
    const mark = /.[!?]$/s.test(column.name) && isAlias(column, query.tokens) && column.name.at(-1);
    const name = mark ? column.name.slice(0, -1) : column.name;
    const key = keyOf(name);
    if (keys.has(key)) {
      throw new Mistake(
        `two columns are named "${key}"; give one another name with AS`,
        query.tokens[0].start,
      );
    }
    keys.add(key);
    const { whole, elements, override } = annotations.take([name, key], column.type, 'notnull');
    const value = {
      ...column.value,
      notNull: mark ? mark === '!' : whole || column.value.notNull,
      elementsNotNull: elements || column.value.elementsNotNull,
    };
    return { key, type: column.type, value, override, column: mark ? column.name : undefined };
  });
}
