// The quoting that the text of arrays, ranges, composites and hstore has in common.
import type { Kind } from '../../addon/protocol';
import { type Decoder, malformed } from '../codec';

/** Text as an element of any container. */
export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

/** A container's kinds, or undefined if its element has no binary form or the nesting is too deep. */
export function containerKinds(container: Kind, element: Decoder): number | undefined {
  const kinds = element.binary?.kinds;
  return kinds === undefined || kinds >= 2 ** 24 ? undefined : container + kinds * 256;
}

/** A position in a container's text. Whatever does not fit is refused as malformed. */
export class LiteralReader {
  constructor(
    private readonly text: string,
    private at = 0,
  ) {}

  get done(): boolean {
    return this.at >= this.text.length;
  }

  /** Steps over `expected` if it comes next. */
  skip(expected: string): boolean {
    const found = this.text.startsWith(expected, this.at);
    if (found) this.at += expected.length;
    return found;
  }

  expect(expected: string): void {
    if (!this.skip(expected)) malformed();
  }

  /** Gives back `value` if all the text has been read. */
  end<T>(value: T): T {
    return this.done ? value : malformed();
  }

  /** The text that `scan` steps over. */
  span(scan: (reader: LiteralReader) => unknown): string {
    const start = this.at;
    scan(this);
    return this.text.slice(start, this.at);
  }

  /** A quoted item, or a bare one up to any character of `stops`. A bare `nullText` is null. */
  item(stops: string, nullText: string): string | null {
    if (this.skip('"')) return this.quoted();
    const start = this.at;
    while (!this.done && !stops.includes(this.text[this.at])) this.at++;
    const bare = this.text.slice(start, this.at);
    return bare === nullText ? null : bare;
  }

  private quoted(): string {
    const { text } = this;
    let item = '';
    let start = this.at;
    for (let at = start; at < text.length; at++) {
      const escapes = text[at] === '\\' || (text[at] === '"' && text[at + 1] === '"');
      if (escapes) {
        item += text.slice(start, at);
        start = ++at;
      } else if (text[at] === '"') {
        this.at = at + 1;
        return item + text.slice(start, at);
      }
    }
    return malformed();
  }
}
