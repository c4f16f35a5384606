import { UsageError } from '../errors';
import type { RowFormat } from '../types/row-format';
import { ParamList, toParam, unwrap } from '../types/snapshot';
import { isStandardSchema, type StandardSchema } from '../types/standard-schema';
import { Trait } from '../types/traits/trait';
import { type SqlText, sqlText } from './sql-text';

/** A row whose columns the compiler does not know. */
export type Row = Record<string, unknown>;

/** @internal SQL with gaps for values. Queries from one template share it. */
export class Template {
  readonly text: string;
  #sql: SqlText | undefined;

  constructor(
    /** The text before each placeholder, and after the last. */
    readonly segments: readonly string[],
    /** Which value each placeholder takes. Without it, they go in order. */
    readonly references?: readonly number[],
    /** The spelling for a client with `camelCase`, if that differs. Its gaps are the same. */
    readonly forCamelCase?: Template,
  ) {
    let text = segments[0];
    for (let gap = 1; gap < segments.length; gap++) {
      text += `$${this.referenceAt(gap - 1) + 1}${segments[gap]}`;
    }
    this.text = text;
  }

  referenceAt(gap: number): number {
    return this.references ? this.references[gap] : gap;
  }

  get sql(): SqlText {
    this.#sql ??= sqlText(this.text);
    return this.#sql;
  }

  /** The spelling for a client with or without `camelCase`. */
  spelled(camelCase: boolean): Template {
    return camelCase ? (this.forCamelCase ?? this) : this;
  }
}

/** How a query's rows are read, when `.as` has said. */
export interface RowSpec {
  readonly format?: RowFormat;
  readonly schema?: StandardSchema;
}

/** @internal */
export function rowSpecOf(row: unknown): RowSpec {
  if (row instanceof Trait) return { format: row.rows };
  if (isStandardSchema(row)) return { schema: row };
  throw new UsageError('a row type must be a trait, such as t.object({ … }), or a Standard Schema');
}

/**
 * An immutable statement with its parameters, whose rows are `R`. Make one with `sql`.
 * The compiler fills in `_Checked`: it is true if a trait or a schema reads the rows.
 */
export class Query<R = Row, _Checked extends boolean = boolean> {
  /** Carries `R` for the compiler. It does not exist at run time. */
  declare readonly '~row': R;
  readonly #template: Template;
  readonly #values: readonly unknown[];
  readonly #rows: RowSpec | undefined;

  /** @internal */
  constructor(template: Template, values: readonly unknown[], rows?: RowSpec) {
    this.#template = template;
    this.#values = values;
    this.#rows = rows;
  }

  /** The SQL, with `$1`, `$2` and so on. */
  get text(): string {
    return this.#template.text;
  }

  /** The parameters, in order. */
  get values(): readonly unknown[] {
    return Object.freeze(this.#values);
  }

  /** The same query, with rows read and checked by a trait or a Standard Schema. */
  as<T>(row: Trait<T> | StandardSchema<T>): Query<T, true> {
    return new Query(this.#template, this.#values, rowSpecOf(row));
  }

  /** @internal */
  get template(): Template {
    return this.#template;
  }

  /** @internal The values without the cost of freezing them. */
  get rawValues(): readonly unknown[] {
    return this.#values;
  }

  /** @internal */
  get rowSpec(): RowSpec | undefined {
    return this.#rows;
  }

  /** @internal Unlike instanceof, it cannot be fooled by a prototype. */
  static is(value: unknown): value is Query<unknown> {
    return typeof value === 'object' && value !== null && #template in value;
  }

  /** @internal A query inside an array or object would otherwise be sent as `{}`. */
  [toParam](): never {
    throw new UsageError(
      'a sql fragment cannot be sent as a value; interpolate it, or use sql.join',
    );
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return { text: this.text, values: this.#values };
  }
}

/** @internal Whether a value takes anything but exactly one placeholder, or may do so. */
export function isCompound(value: unknown): boolean {
  return (
    typeof value === 'object' && value !== null && (toParam in value || value instanceof ParamList)
  );
}

/** @internal Runs `[toParam]`, whose result may be several parameters. A failure waits for the call. */
export function expand(value: unknown): readonly unknown[] {
  try {
    const converted = unwrap(value);
    return converted instanceof ParamList ? converted.params : [converted];
  } catch {
    return [value];
  }
}

/** @internal Puts a query together from text, values and other queries. */
export class QueryBuilder {
  readonly #segments = [''];
  /** The segments for a client with `camelCase`, from the moment that they differ. */
  #camelSegments: string[] | undefined;
  readonly #references: number[] = [];
  readonly #values: unknown[] = [];

  /** Adds SQL, which a client with `camelCase` may spell another way. */
  text(sql: string, forCamelCase: string = sql): this {
    if (forCamelCase !== sql) this.#camelSegments ??= [...this.#segments];
    if (this.#camelSegments) this.#camelSegments[this.#segments.length - 1] += forCamelCase;
    this.#segments[this.#segments.length - 1] += sql;
    return this;
  }

  /** Adds a fragment, or a placeholder for any other value. Returns a way to add the same again. */
  add(value: unknown): () => void {
    const first = this.#values.length;
    let template: Template;
    let values: readonly unknown[];
    if (Query.is(value)) {
      template = value.template;
      values = value.rawValues;
    } else {
      values = isCompound(value) ? expand(value) : [value];
      template = values.length === 1 ? ONE_VALUE : listTemplate(values.length);
    }
    for (const each of values) this.#values.push(each);

    const { segments } = template;
    const camelSegments = template.spelled(true).segments;
    const place = (): void => {
      this.text(segments[0], camelSegments[0]);
      for (let gap = 1; gap < segments.length; gap++) {
        this.#references.push(first + template.referenceAt(gap - 1));
        this.#segments.push('');
        this.#camelSegments?.push('');
        this.text(segments[gap], camelSegments[gap]);
      }
    };
    place();
    return place;
  }

  /** Adds each item with `separator` between them. */
  join<T>(items: Iterable<T>, separator: unknown, add: (item: T) => unknown): this {
    let first = true;
    for (const item of items) {
      if (!first) typeof separator === 'string' ? this.text(separator) : this.add(separator);
      first = false;
      add(item);
    }
    return this;
  }

  build(): Query {
    const other = this.#camelSegments && new Template(this.#camelSegments, this.#references);
    return new Query(new Template(this.#segments, this.#references, other), this.#values);
  }
}

const ONE_VALUE = new Template(['', '']);

function listTemplate(count: number): Template {
  return new Template(count === 0 ? [''] : ['', ...new Array(count - 1).fill(', '), '']);
}
