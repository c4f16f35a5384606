// Which function reads a type's text: the user's, or the one that pg-types comes with.
import { getTypeParser } from 'pg-types';
import type { CustomTypesConfig, TypeParser, Untyped } from '../declarations';

/** pg-types' own table may have been changed before this module was loaded. */
const textParsers: {
  init(register: (oid: number, parser: TypeParser) => void): void;
} = require('pg-types/lib/textParsers');

const stock = new Map<number, TypeParser>();
textParsers.init((oid, parser) => stock.set(oid, parser));
const unparsed: TypeParser = getTypeParser(0 as number);

/** The parser that a type has until someone sets another. */
export function stockParser(oid: number): TypeParser {
  return stock.get(oid) ?? unparsed;
}

/** Parsers of one's own, over those of `fallback` or else the module's `types`. */
export class TypeOverrides implements CustomTypesConfig {
  readonly #fallback: CustomTypesConfig;
  #own: Map<string, TypeParser> | undefined;

  constructor(fallback?: CustomTypesConfig) {
    this.#fallback = fallback || { getTypeParser };
  }

  setTypeParser(oid: number, parser: TypeParser): void;
  setTypeParser(oid: number, format: 'text' | 'binary', parser: TypeParser): void;
  setTypeParser(oid: number, format: string | TypeParser, parser?: TypeParser): void {
    this.#own ??= new Map();
    if (typeof format === 'function') this.#own.set(`text${oid}`, format);
    else this.#own.set(format + oid, parser as TypeParser);
  }

  getTypeParser(oid: number, format: 'text' | 'binary' = 'text'): Untyped {
    return this.#own?.get(format + oid) ?? this.#fallback.getTypeParser(oid, format);
  }
}
