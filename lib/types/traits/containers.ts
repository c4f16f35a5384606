// The traits that are made of other traits.
import { ConversionError } from '../../errors';
import { type Decoder, expectObject, Refusal, refuseNull, unexpected, within } from '../codec';
import { arrayDecoder, formatArray } from '../codecs/array';
import * as ranges from '../codecs/range';
import { formatComposite, parseComposite } from '../codecs/record';
import { formatText } from '../codecs/text';
import type { Mappings } from '../mappings';
import { baseOf, builtinByOid, builtinContainer, displayName, type PgType } from '../pg-type';
import type { Column } from '../row-compiler';
import {
  type AnyTrait,
  type Behaviour,
  behaviourOf,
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

/** An array of `element`. Nest it for more dimensions; NULL elements need a nullable element. */
export function arrayTrait<T>(element: Trait<T>): Trait<T[]> {
  const given = behaviourOf(element, "t.array's element");
  const leaf = given.array?.element ?? given;
  const dimensions = (given.array?.dimensions ?? 0) + 1;
  const rules = { dimensions, whenNull: leaf.whenNull ?? refuseNull };
  const delimiter = (typeof leaf.type === 'number' && builtinByOid(leaf.type)?.delimiter) || ',';
  return new Trait({
    label: `${given.label}[]`,
    type: containerType('array', leaf.type),
    array: { element: leaf, dimensions },
    decoder(type, mappings) {
      const elementType = elementOf(type, 'array');
      const decoder = elementType && leaf.decoder(elementType, mappings);
      return decoder && arrayDecoder(decoder, elementType.delimiter, rules);
    },
    format: (value) => formatArray(value, leaf.format, delimiter, (_, depth) => depth < dimensions),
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

function indexOfKey(columns: readonly Column[], key: string, mappings: Mappings): number {
  const keys = columns.map(({ name }) => mappings.keyOf(name));
  const index = keys.indexOf(key);
  if (index >= 0 && keys.lastIndexOf(key) === index) return index;
  const problem = index < 0 ? 'is missing' : 'appears more than once';
  throw new ConversionError(`it ${problem}; the columns are ${keys.join(', ')}`, { column: key });
}

/**
 * An object whose properties are read by name: from a result's columns, or from a composite's
 * fields when nested. Other columns are ignored. It writes a composite, in the order given here.
 */
export function objectTrait<Shape extends Record<string, AnyTrait>>(
  shape: Shape,
): Trait<{ -readonly [Key in keyof Shape]: Infer<Shape[Key]> }> {
  const keys = Object.keys(shape);
  const parts = keys.map((key) => behaviourOf(shape[key], `t.object's "${key}"`));
  return new Trait({
    label: 'a composite',
    type: 0,
    byName: true,
    layout: (source) => ({
      kind: 'object',
      keys,
      parts: parts.map((part, i) =>
        columnLayout(part, source, indexOfKey(source.columns, keys[i], source.mappings)),
      ),
    }),
    decoder: (type, mappings) =>
      compositeDecoder(
        type,
        mappings,
        parts,
        (fields) => keys.map((key) => indexOfKey(fields, key, mappings)),
        (values) => Object.fromEntries(keys.map((key, i) => [key, values[i]])),
      ),
    format(value) {
      const fields = expectObject(value, `{ ${keys.join(', ')} }`);
      return formatComposite(
        parts.map((part, i) => within(`field "${keys[i]}"`, () => part.format(fields[keys[i]]))),
      );
    },
  });
}

/**
 * An array whose items are read by position. A nested tuple takes as many columns as it needs, and
 * as a parameter it fills as many placeholders. Where only one value fits, it is a composite.
 */
export function tupleTrait<const Parts extends readonly AnyTrait[]>(
  ...traits: Parts
): Trait<{ -readonly [Index in keyof Parts]: Parts[Index]['~type'] }> {
  const parts = traits.map((trait) => behaviourOf(trait, "each of t.tuple's arguments"));
  const itemsOf = (value: unknown): unknown[] =>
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
      // An object has no position to read from, so in a tuple it stands for one composite column.
      parts: parts.map((part) =>
        nextLayout(part.byName ? { ...part, layout: undefined } : part, source),
      ),
    }),
    decoder: (type, mappings) => compositeDecoder(type, mappings, parts, inOrder, (all) => all),
    format: (value) => formatComposite(parts.map((part, i) => part.format(itemsOf(value)[i]))),
    spread: {
      types: parts.flatMap((part) => part.spread?.types ?? [part.type]),
      params: (value) => parts.flatMap((part, i) => paramsOf(part, itemsOf(value)[i])),
    },
  });
}
