// The traits that are made of other traits.
import { ConversionError, UsageError } from '../../errors';
import { type Decoder, expectObject, Refusal, refuseNull, unexpected, within } from '../codec';
import { arrayDecoder, formatArray, itemsOf } from '../codecs/array';
import * as ranges from '../codecs/range';
import { formatComposite, parseComposite } from '../codecs/record';
import { formatText } from '../codecs/text';
import type { Mappings } from '../mappings';
import { baseOf, builtinByOid, builtinContainer, displayName, type PgType } from '../pg-type';
import type { Column, Layout } from '../row-compiler';
import { type Encoded, textFor, type Writer } from '../snapshot';
import {
  type AnyTrait,
  type Behaviour,
  behaviourOf,
  type ColumnSource,
  columnLayout,
  type Infer,
  nextLayout,
  paramsOf,
  Trait,
} from './trait';

type ContainerKind = 'array' | 'range' | 'multirange';

function containerType(kind: ContainerKind, element: number | string): number | string {
  if (typeof element === 'number') return builtinContainer(kind, element)?.oid ?? 0;
  return kind === 'array' ? `${element}[]` : 0;
}

function elementOf(type: PgType, kind: ContainerKind): PgType | undefined {
  const base = baseOf(type);
  return base.kind === kind ? base.element : undefined;
}

/** The type that the server inferred for a parameter must be of the trait's kind. */
function refuseType(expected: string, type: PgType): never {
  throw new Refusal(`the trait writes ${expected}, but the placeholder is ${displayName(type)}`);
}

function encodeArray(value: unknown, leaf: Behaviour, dimensions: number): Encoded {
  const encodeLevel = (level: unknown, depth: number): unknown[] =>
    itemsOf(level).map((item) => {
      if (depth < dimensions) return encodeLevel(item, depth + 1);
      const encoded = leaf.format(item);
      waits ||= typeof encoded === 'function';
      return encoded;
    });
  // A type that is known only by name may have a delimiter of its own.
  let waits = typeof leaf.type === 'string';
  const items = encodeLevel(value, 1);
  const write = (delimiter: string, text: (item: unknown) => string | null): string =>
    formatArray(items, text, delimiter, (_, depth) => depth < dimensions);
  if (!waits) {
    return write(
      builtinByOid(leaf.type as number)?.delimiter ?? ',',
      (item) => item as string | null,
    );
  }
  return (type, writer) => {
    const element = elementOf(type, 'array') ?? refuseType('an array', type);
    return write(element.delimiter, (item) => textFor(item as Encoded, element, writer));
  };
}

/** An array of `element`. Nest it for more dimensions; NULL elements need a nullable element. */
export function arrayTrait<T>(element: Trait<T>): Trait<T[]> {
  const given = behaviourOf(element, "t.array's element");
  const leaf = given.array?.element ?? given;
  const dimensions = (given.array?.dimensions ?? 0) + 1;
  const rules = { dimensions, whenNull: leaf.whenNull ?? refuseNull };
  return new Trait({
    label: `${given.label}[]`,
    type: containerType('array', leaf.type),
    array: { element: leaf, dimensions },
    decoder(type, mappings) {
      const elementType = elementOf(type, 'array');
      const decoder = elementType && leaf.decoder(elementType, mappings);
      return decoder && arrayDecoder(decoder, elementType.delimiter, rules);
    },
    format: (value) => encodeArray(value, leaf, dimensions),
  });
}

function wrap<T>(
  kind: 'range' | 'multirange',
  inner: Behaviour,
  decode: (element: Decoder) => Decoder,
  format: (value: unknown, formatInner: (item: unknown) => string) => string,
): Trait<T> {
  return new Trait({
    label: `a ${kind} of ${inner.label}`,
    type: containerType(kind, inner.type),
    decoder(type, mappings) {
      const elementType = elementOf(type, kind);
      const decoder = elementType && inner.decoder(elementType, mappings);
      return decoder && decode(decoder);
    },
    format: (value) => format(value, (item) => formatText(inner.format(item))),
  });
}

/** A range of `element`. */
export function rangeTrait<T>(element: Trait<T>): Trait<ranges.Range<T>> {
  const inner = behaviourOf(element, "a range's element");
  return wrap('range', inner, ranges.rangeDecoder, ranges.formatRange);
}

/** A multirange of `element`, as an array of ranges. */
export function multirangeTrait<T>(element: Trait<T>): Trait<ranges.Range<T>[]> {
  const inner = rangeTrait(element).behaviour;
  return wrap('multirange', inner, ranges.multirangeDecoder, ranges.formatMultirange);
}

/** Reads a composite into the values of `parts`, each from the field that `pick` gives. */
function compositeDecoder(
  type: PgType,
  mappings: Mappings,
  parts: readonly Behaviour[],
  pick: (fields: readonly Column[]) => number[],
  build: (values: unknown[]) => unknown,
): Decoder | undefined {
  const base = baseOf(type);
  if (base.kind !== 'composite') return undefined;
  const fields = base.attributes;
  const readers = pick(fields).map((index, position) => {
    const { decoder, label, whenNull = refuseNull } = parts[position];
    const { name, type: found } = fields[index];
    const parse = decoder(found, mappings)?.parse;
    if (!parse) throw new Refusal(`field "${name}": expected ${label}, got ${displayName(found)}`);
    return (texts: (string | null)[]) => {
      const text = texts[index];
      return within(`field "${name}"`, () => (text === null ? whenNull() : parse(text)));
    };
  });
  return {
    parse(text) {
      const texts = parseComposite(text, fields.length);
      return build(readers.map((read) => read(texts)));
    },
  };
}

/** Writes a composite whose fields, at the places that `pick` gives, are `items`. */
function encodeComposite(
  items: readonly Encoded[],
  pick: (fields: readonly Column[], writer: Writer) => number[],
): Encoded {
  return (type, writer) => {
    const base = baseOf(type);
    const fields = base.kind === 'composite' ? base.attributes : refuseType('a composite', type);
    const places = pick(fields, writer);
    const texts = fields.map(({ name, type: fieldType }, index) => {
      if (!places.includes(index)) throw new Refusal(`the trait lacks the field "${name}"`);
      return textFor(items[places.indexOf(index)], fieldType, writer);
    });
    return formatComposite(texts);
  };
}

/** Under `camelCase`, a key may be either the converted name or the server's own. */
function indexOfKey(columns: readonly Column[], key: string, writer: Writer): number {
  const converted = columns.map(({ name }) => writer.keyOf(name));
  const keys = converted.includes(key) ? converted : columns.map(({ name }) => name);
  const index = keys.indexOf(key);
  if (index >= 0 && keys.lastIndexOf(key) === index) return index;
  const problem = index < 0 ? 'is missing' : 'appears more than once';
  throw new ConversionError(`it ${problem}; the columns are ${converted.join(', ')}`, {
    column: key,
  });
}

/** In a tuple, an object takes the next columns if they are its own, and otherwise one composite. */
function objectInTuple(part: Behaviour, names: readonly string[], source: ColumnSource): Layout {
  const { columns, mappings, next } = source;
  const first: Column | undefined = columns[next];
  const isOwn = first && (names.includes(first.name) || names.includes(mappings.keyOf(first.name)));
  if (!isOwn) return nextLayout({ ...part, layout: undefined }, source);
  source.next += names.length;
  return nextLayout(part, { columns: columns.slice(0, source.next), mappings, next });
}

function objectBehaviour(shape: TraitShape): Behaviour {
  const keys = Object.keys(shape);
  const parts = keys.map((key) => behaviourOf(shape[key], `t.object's "${key}"`));
  const names = keys.map((key, i) => parts[i].column ?? key);
  const byName = (columns: readonly Column[], writer: Writer): number[] => {
    const places = names.map((name) => indexOfKey(columns, name, writer));
    const again = places.find((place, i) => places.indexOf(place) !== i);
    if (again === undefined) return places;
    throw new ConversionError('two keys of the trait name it', { column: columns[again].name });
  };
  return {
    label: 'a composite',
    type: 0,
    names,
    layout(source) {
      const places = byName(source.columns.slice(source.next), source.mappings);
      const read = parts.map((part, i) => columnLayout(part, source, source.next + places[i]));
      return { kind: 'object', keys, parts: read };
    },
    decoder: (type, mappings) =>
      compositeDecoder(
        type,
        mappings,
        parts,
        (fields) => byName(fields, mappings),
        (values) => Object.fromEntries(keys.map((key, i) => [key, values[i]])),
      ),
    format(value) {
      const fields = expectObject(value, `{ ${keys.join(', ')} }`);
      const items = parts.map((part, i) =>
        within(`field "${keys[i]}"`, () => part.format(fields[keys[i]])),
      );
      return encodeComposite(items, byName);
    },
  };
}

/** The traits of an object's properties. */
export type TraitShape = Readonly<Record<string, AnyTrait>>;

/** What `t.object` gives: a trait from which others can be derived. */
export class ObjectTrait<Shape extends TraitShape> extends Trait<{
  -readonly [Key in keyof Shape]: Infer<Shape[Key]>;
}> {
  /** The trait of each property. It can serve as a statement's `params`. */
  readonly shape: Readonly<Shape>;

  /** @internal */
  constructor(shape: Shape) {
    super(objectBehaviour(shape));
    this.shape = Object.freeze({ ...shape });
  }

  /** An object of only these properties. */
  pick<Key extends keyof Shape>(...keys: Key[] | [readonly Key[]]): ObjectTrait<Pick<Shape, Key>> {
    return this.#filter(keys.flat(), true) as ObjectTrait<Pick<Shape, Key>>;
  }

  /** An object without these properties. */
  omit<Key extends keyof Shape>(...keys: Key[] | [readonly Key[]]): ObjectTrait<Omit<Shape, Key>> {
    return this.#filter(keys.flat(), false) as ObjectTrait<Omit<Shape, Key>>;
  }

  /** An object with these properties as well. One that it already has is replaced. */
  extend<More extends TraitShape>(more: More): ObjectTrait<Omit<Shape, keyof More> & More> {
    return new ObjectTrait({ ...this.shape, ...checkShape(more, 'extend') });
  }

  #filter(keys: readonly unknown[], keep: boolean): unknown {
    const names = Object.keys(this.shape);
    const given = keys.map(String);
    const stray = given.find((key) => !names.includes(key));
    if (stray !== undefined) {
      throw new UsageError(`the object has no property "${stray}"; it has ${names.join(', ')}`);
    }
    const entries = Object.entries(this.shape).filter(([key]) => given.includes(key) === keep);
    return new ObjectTrait(Object.fromEntries(entries));
  }
}

function checkShape<Shape>(shape: Shape, what: string): Shape {
  if (typeof shape === 'object' && shape !== null && !(shape instanceof Trait)) return shape;
  throw new UsageError(`${what} takes an object of traits, such as { id: t.int4 } or User.shape`);
}

/**
 * An object whose properties are read by name: from a result's columns, or from a composite's
 * fields when nested. Other columns are ignored. It writes a composite, also by name.
 */
export function objectTrait<Shape extends TraitShape>(shape: Shape): ObjectTrait<Shape> {
  return new ObjectTrait(checkShape(shape, 't.object'));
}

/**
 * An array whose items are read by position. A nested tuple takes as many columns as it needs, and
 * as a parameter it fills as many placeholders. Where only one value fits, it is a composite.
 */
export function tupleTrait<const Parts extends readonly AnyTrait[]>(
  ...traits: Parts
): Trait<{ -readonly [Index in keyof Parts]: Parts[Index]['~type'] }> {
  const parts = traits.map((trait) => behaviourOf(trait, "each of t.tuple's arguments"));
  const checked = (value: unknown): unknown[] =>
    Array.isArray(value) && value.length === parts.length
      ? value
      : unexpected(`an array of ${parts.length} items`, value);
  const inOrder = (fields: readonly Column[]): number[] => {
    if (fields.length === parts.length) return parts.map((_, index) => index);
    throw new Refusal(`expected ${parts.length} fields, got ${fields.length}`);
  };
  return new Trait({
    label: 'a composite',
    type: 0,
    layout: (source) => ({
      kind: 'array',
      parts: parts.map((part) =>
        part.names ? objectInTuple(part, part.names, source) : nextLayout(part, source),
      ),
    }),
    decoder: (type, mappings) => compositeDecoder(type, mappings, parts, inOrder, (all) => all),
    format: (value) =>
      encodeComposite(
        parts.map((part, i) => part.format(checked(value)[i])),
        inOrder,
      ),
    spread: {
      types: parts.flatMap((part) => part.spread?.types ?? [part.type]),
      params: (value) => parts.flatMap((part, i) => paramsOf(part, checked(value)[i])),
    },
  });
}
