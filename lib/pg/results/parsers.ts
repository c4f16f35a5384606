// Which function reads a type's text: the user's, or the one that pg-types comes with.
import pgTypes = require('pg-types');

import type { CustomTypesConfig, TypeParser, Untyped } from '../declarations';

/** pg-types' own table may have been changed before this module was loaded. */
const textParsers: {
  init(register: (oid: number, parser: TypeParser) => void): void;
} = require('pg-types/lib/textParsers');

const stock = new Map<number, TypeParser>();
textParsers.init((oid, parser) => stock.set(oid, parser));
const unparsed: TypeParser = pgTypes.getTypeParser(0 as number);

/** The parser that a type has until someone sets another. */
export function stockParser(oid: number): TypeParser {
  return stock.get(oid) ?? unparsed;
}

/** Parsers of one's own, over those of `fallback` or else the module's `types`. */
export class TypeOverrides implements CustomTypesConfig {
  /** @internal These three are as in pg. They are ordinary properties, so that a copy works. */
  readonly _types: CustomTypesConfig;
  /** @internal */
  readonly text: Record<number, TypeParser | undefined> = {};
  /** @internal */
  readonly binary: Record<number, TypeParser | undefined> = {};

  constructor(fallback?: CustomTypesConfig) {
    this._types = fallback || pgTypes;
  }

  setTypeParser(oid: number, parser: TypeParser): void;
  setTypeParser(oid: number, format: 'text' | 'binary', parser: TypeParser): void;
  setTypeParser(oid: number, format: string | TypeParser, parser?: TypeParser): void {
    if (typeof format === 'function') this.text[oid] = format;
    else this[format === 'binary' ? 'binary' : 'text'][oid] = parser;
  }

  getTypeParser(oid: number, format: 'text' | 'binary' = 'text'): Untyped {
    const own = format === 'binary' ? this.binary : this.text;
    return own[oid] ?? this._types.getTypeParser(oid, format);
  }
}
