// Composite types and hstore, which are both objects in JavaScript.
import { isMap } from 'node:util/types';
import { AlteredType, type Codec, expectObject, malformed, mapToObject, Refusal } from '../codec';
import { formatScalar } from '../snapshot';
import { LiteralReader, quote } from './literal';
import { formatText } from './text';

/** The text of each of a composite's `count` fields. */
export function parseComposite(text: string, count: number): (string | null)[] {
  if (count === 0 && text === '()') return [];
  const reader = new LiteralReader(text);
  const items: (string | null)[] = [];
  reader.expect('(');
  do {
    items.push(reader.item(',)', ''));
  } while (reader.skip(','));
  reader.expect(')');
  reader.end(items);
  if (items.length !== count) {
    const reason = `expected ${count} fields, got ${items.length}; the type has been altered`;
    throw new Refusal(reason, { cause: new AlteredType(reason) });
  }
  return items;
}

/** Writes a composite from its fields' texts. */
export function formatComposite(items: readonly (string | null)[]): string {
  return `(${items.map((item) => (item === null ? '' : quote(item))).join(',')})`;
}

/** hstore. */
export const hstore: Codec<Record<string, string | null>> = {
  parse(text) {
    const reader = new LiteralReader(text);
    const entries: [string, string | null][] = [];
    while (!reader.done) {
      if (entries.length > 0) reader.expect(', ');
      const key = reader.item('=', '') ?? malformed();
      reader.expect('=>');
      entries.push([key, reader.item(',', 'NULL')]);
    }
    return Object.fromEntries(entries);
  },
  format: (value) =>
    Object.entries(isMap(value) ? mapToObject(value) : expectObject(value, 'an object of strings'))
      .map(([key, item]) => {
        const text = typeof item === 'object' ? item && formatText(item) : formatScalar(item);
        return `${quote(formatText(key))}=>${text === null ? 'NULL' : quote(text)}`;
      })
      .join(','),
};
