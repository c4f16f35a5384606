// The forms in which a parameter is handed to the addon.

/**
 * A parameter that writes its own bytes into the commands, so that it never becomes a string. Its value
 * must be in ordinary properties, since a session tells its settings apart by their parameters' JSON.
 */
export abstract class Written {
  /** Whether the bytes are the type's binary form. Otherwise they are UTF-8 text with no NUL. */
  abstract readonly isBinary: boolean;
  /** In bytes. */
  abstract readonly length: number;
  /** `bytes` and `view` show the same memory, which has room from `at` on. */
  abstract write(bytes: Uint8Array, view: DataView, at: number): void;
  /** The same value as text. */
  abstract text(): string;
}

/** A value as the addon takes it. A number goes as text; bytes in binary. */
export type WireValue = string | number | Uint8Array | Written | null;

/** Text that is already in UTF-8. */
export class Utf8Text extends Written {
  readonly isBinary = false;

  constructor(private readonly bytes: Buffer) {
    super();
  }

  get length(): number {
    return this.bytes.length;
  }

  write(bytes: Uint8Array, _: DataView, at: number): void {
    bytes.set(this.bytes, at);
  }

  text(): string {
    return this.bytes.toString();
  }
}
