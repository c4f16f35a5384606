import { expand, isCompound, Query } from './query';
import { emptySequence, remembering, Template } from './template';

const ONE_VALUE = new Template(['', '']);

const listTemplate = remembering(
  (count: number) =>
    new Template(count === 0 ? [''] : ['', ...new Array(count - 1).fill(', '), '']),
);

/** Puts a query together from text, values and other queries. */
export class QueryBuilder {
  #sequence = emptySequence();
  readonly #values: unknown[] = [];

  /** Adds SQL, or a template that has no gaps. */
  text(sql: string | Template): this {
    this.#sequence = this.#sequence.with(sql);
    return this;
  }

  /** Adds a fragment, or a placeholder for any other value. */
  add(value: unknown): this {
    this.#add(value);
    return this;
  }

  /** As `add`, but returns a way to add the same placeholders again. */
  addRepeatable(value: unknown): () => void {
    const first = this.#values.length;
    const template = this.#add(value);
    return () => {
      this.#sequence = this.#sequence.with(first).with(template).with(this.#values.length);
    };
  }

  /** Adds values with commas between them, each as `add` or the given function does. */
  list(values: readonly unknown[], add?: (value: unknown) => unknown): this {
    if (values.some(isCompound)) return this.join(values, ', ', add ?? this.#add.bind(this));
    this.#place(listTemplate(values.length), values);
    return this;
  }

  /** Adds each item with `separator` between them. */
  join<T>(items: readonly T[], separator: unknown, add: (item: T) => unknown): this {
    for (let index = 0; index < items.length; index++) {
      if (index > 0) typeof separator === 'string' ? this.text(separator) : this.#add(separator);
      add(items[index]);
    }
    return this;
  }

  build(): Query {
    return new Query(this.#sequence.template, this.#values);
  }

  #add(value: unknown): Template {
    if (Query.is(value)) return this.#place(value.template, value.rawValues);
    if (isCompound(value)) {
      const values = expand(value);
      return this.#place(listTemplate(values.length), values);
    }
    this.#values.push(value);
    this.#sequence = this.#sequence.with(ONE_VALUE);
    return ONE_VALUE;
  }

  #place(template: Template, values: readonly unknown[]): Template {
    for (let index = 0; index < values.length; index++) this.#values.push(values[index]);
    const next = this.#sequence.with(template);
    this.#sequence = template.gaps === values.length ? next : next.with(this.#values.length);
    return template;
  }
}
