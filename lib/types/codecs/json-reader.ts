// Builds the values of a JSON document that the addon has parsed. JsonTag gives its layout.
import { JsonTag } from '../../addon/protocol';
import type { Cells } from '../cells';
import { generated, keySource } from '../generated';

type Build = (cells: Cells) => object;

/** Generating code takes as long as building about this many objects without it. */
const USES_BEFORE_GENERATING = 64;
const MOST_SHAPES = 2000;

/** The next cell to read. No user's code runs while a document is read. */
let at = 0;

/** Makes the objects that have one list of keys. */
class ObjectShape {
  build: Build;

  constructor(keys: readonly string[]) {
    // Its copies own every key, so assigning to one reaches nothing that objects inherit.
    const blank: Record<string, unknown> = Object.fromEntries(keys.map((key) => [key, null]));
    let uses = 0;
    this.build = (cells) => {
      if (++uses === USES_BEFORE_GENERATING) {
        const literal = keys.map((key) => `${keySource(key)}: next(cells)`);
        this.build = generated<Build>({ next }, `return (cells) => ({${literal}});`) ?? this.build;
      }
      const object = { ...blank };
      for (const key of keys) object[key] = next(cells);
      return object;
    };
  }
}

const shapes = new Map<string, ObjectShape>();

function shapeOf(packed: string): ObjectShape {
  let shape = shapes.get(packed);
  if (shape) return shape;
  // A copy, since a slice would keep other values' text alive.
  const own: string = JSON.parse(JSON.stringify(packed));
  shape = new ObjectShape(own.split('"').slice(0, -1));
  if (shapes.size >= MOST_SHAPES) shapes.clear();
  shapes.set(own, shape);
  return shape;
}

function next(cells: Cells): unknown {
  const { words } = cells;
  const tag = words[at * 2 + 1];
  if (tag >= 0) return cells.plainText(at++);
  const payload = words[at++ * 2];
  switch (tag) {
    case JsonTag.Integer:
      return payload;
    case JsonTag.Double:
      return cells.doubles[at++];
    case JsonTag.Boolean:
      return payload === 1;
    case JsonTag.Null:
      return null;
    default:
      return nextCompound(cells, tag, payload);
  }
}

function nextCompound(cells: Cells, tag: JsonTag, payload: number): unknown {
  if (tag === JsonTag.Object) {
    cells.recurring[payload] ??= shapeOf(cells.plainText(at));
    at++;
    return (cells.recurring[payload] as ObjectShape).build(cells);
  }
  if (tag === JsonTag.Escaped) return JSON.parse(cells.plainText(at++));
  const items: unknown[] = new Array(payload);
  for (let i = 0; i < payload; i++) items[i] = next(cells);
  return items;
}

/** The document whose first value is in the cell `first`. It equals what JSON.parse gives. */
export function readTree(cells: Cells, first: number): unknown {
  at = first;
  return next(cells);
}
