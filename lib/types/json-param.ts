// Captures an object as JSON, which is what it nearly always turns out to be. For any other type, the
// snapshot is rebuilt from that JSON.
import { checkDepth, refuseUndefined } from './codec';
import { JsonWriter } from './codecs/json-writer';
import { snapshot, toParam } from './snapshot';
import { Utf8Text } from './wire';

const PLACEHOLDER = 'null';

/** A value that JSON.parse would not give back, such as a Date. */
interface Hole {
  /** The keys that lead to it, innermost first. */
  readonly path: (string | number)[];
  readonly copy: unknown;
  /** Where its placeholder starts. Undefined for a property that is undefined, which has none. */
  readonly offset?: number;
}

/** Whether a value is an ordinary object or array that does not convert itself. */
function isData(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  const { toJSON, [toParam]: convert } = value as { toJSON?: unknown; [toParam]?: unknown };
  const expected = Array.isArray(value) ? Array.prototype : Object.prototype;
  return toJSON === undefined && convert === undefined && Object.getPrototypeOf(value) === expected;
}

class CapturingWriter extends JsonWriter {
  readonly holes: Hole[] = [];

  protected override number(value: number, depth: number): void {
    if (Number.isFinite(value) && !Object.is(value, -0)) super.number(value, depth);
    else this.#hole(value, depth);
  }

  protected override other(value: unknown, depth: number): void {
    if (value === undefined) refuseUndefined();
    if (!isData(value)) return void this.#hole(value, depth);
    checkDepth(depth);
    if (Array.isArray(value)) this.items(value, depth);
    else this.members(value, depth);
  }

  protected override part(key: string | number, value: unknown, depth: number): void {
    const { holes } = this;
    const before = holes.length;
    this.value(value, depth);
    for (let index = before; index < holes.length; index++) holes[index].path.push(key);
  }

  protected override omit(key: string): void {
    this.holes.push({ path: [key], copy: undefined });
  }

  #hole(value: unknown, depth: number): void {
    this.holes.push({ path: [], copy: snapshot(value, depth), offset: this.length });
    this.ascii(PLACEHOLDER);
  }
}

/** An object or array, with what it held at the call. Making one throws as `snapshot` does. */
export class JsonParam {
  readonly #bytes: Buffer;
  readonly #holes: readonly Hole[];

  /** Whether a value can be one, and is likely to be sent as JSON. */
  static suits(value: object): boolean {
    if (!isData(value)) return false;
    return !Array.isArray(value) || (isData(value[0]) && !Array.isArray(value[0]));
  }

  constructor(value: object) {
    const writer = new CapturingWriter();
    writer.value(value, 1);
    this.#bytes = writer.toBytes();
    this.#holes = writer.holes;
  }

  /** What `formatJson` gives for the snapshot, or undefined if the snapshot itself is needed. */
  json(): Utf8Text | undefined {
    const bytes = this.#bytes;
    let writer: JsonWriter | undefined;
    let done = 0;
    for (const { path, copy, offset } of this.#holes) {
      if (offset === undefined) continue;
      // A `[toParam]()` has given undefined, so the key before it must go too.
      if (copy === undefined) return undefined;
      writer ??= new JsonWriter();
      writer.raw(bytes, done, offset);
      writer.value(copy, path.length + 1);
      done = offset + PLACEHOLDER.length;
    }
    writer?.raw(bytes, done, bytes.length);
    return new Utf8Text(writer?.toBytes() ?? bytes);
  }

  /** What `snapshot` would have given at the call. */
  snapshot(): unknown {
    const whole = JSON.parse(this.#bytes.toString());
    for (const { path, copy } of this.#holes) {
      const holder = path.slice(1).reduceRight((outer, key) => outer[key], whole);
      const property = { value: copy, enumerable: true, writable: true, configurable: true };
      Object.defineProperty(holder, path[0], property);
    }
    return whole;
  }
}
