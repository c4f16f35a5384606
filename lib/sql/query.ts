import { UsageError } from '../errors';
import type { RowFormat } from '../types/row-format';
import { ParamList, toParam, unwrap } from '../types/snapshot';
import { isStandardSchema, type StandardSchema } from '../types/standard-schema';
import { Trait } from '../types/traits/trait';
import type { Template } from './template';

/** A row whose columns the compiler does not know. */
export type Row = Record<string, unknown>;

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
