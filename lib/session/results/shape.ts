// A result's columns, and the readers that have been compiled for them.
import type { TypeCatalog } from '../../types/catalog';
import type { CellSource } from '../../types/cells';
import type { Mappings } from '../../types/mappings';
import { builtinByOid, opaqueType, type PgType } from '../../types/pg-type';
import type { RowFormat, RowReader } from '../../types/row-format';

/** A column of a result, as the server describes it. */
export interface Field {
  /** As the server names it, whatever `camelCase` says. */
  readonly name: string;
  readonly typeOid: number;
  /** Such as a varchar's length, in the type's own encoding; -1 for none. */
  readonly typeModifier: number;
  /** The table that the column comes from, or 0. */
  readonly tableOid: number;
  /** Its number in that table, or 0. */
  readonly columnNumber: number;
}

const MOST_SHARED_READERS = 1000;

/** Readers that a client's sessions share, so that each warms up once. */
export class ReaderCache {
  readonly #byFormat = new WeakMap<RowFormat, Map<string, RowReader>>();

  get(format: RowFormat, key: string, create: () => RowReader): RowReader {
    const readers = this.#byFormat.get(format) ?? new Map<string, RowReader>();
    this.#byFormat.set(format, readers);
    const reader = readers.get(key) ?? create();
    if (readers.size >= MOST_SHARED_READERS) readers.clear();
    readers.set(key, reader);
    return reader;
  }
}

/** What compiling and running a reader needs. */
export interface TypeContext {
  readonly config: { readonly mappings: Mappings; readonly readers: ReaderCache };
  readonly catalog: TypeCatalog;
  readonly native?: CellSource | undefined;
}

/** The columns of a statement's results. */
export class Shape {
  /** Shared by every result, and so frozen. */
  readonly fields: readonly Field[];
  readonly oids: readonly number[];
  /** Equal for shapes that one reader can read. */
  readonly signature: string;
  readonly isBuiltin: boolean;
  #readers = new WeakMap<RowFormat, RowReader>();
  #version = 0;

  constructor(fields: Field[]) {
    this.fields = Object.freeze(fields.map((field) => Object.freeze(field)));
    this.oids = fields.map(({ typeOid }) => typeOid);
    this.signature = fields.map(({ name, typeOid }) => `${typeOid}:${name}`).join('\0');
    this.isBuiltin = this.oids.every(builtinByOid);
  }

  /** Undefined if a type must be looked up first. Throws ConversionError if the format does not fit. */
  reader(format: RowFormat, context: TypeContext): RowReader | undefined {
    if (!this.isBuiltin && this.#version !== context.catalog.version) {
      this.#version = context.catalog.version;
      this.#readers = new WeakMap();
    }
    return this.#readers.get(format) ?? this.#compile(format, context);
  }

  #compile(format: RowFormat, { config, catalog }: TypeContext): RowReader | undefined {
    const types: PgType[] | undefined = format.ignoresCatalog
      ? this.oids.map((oid) => builtinByOid(oid) ?? opaqueType(oid))
      : catalog.all(this.oids);
    if (!types) return undefined;
    const columns = this.fields.map(({ name }, index) => ({ name, type: types[index] }));
    const create = (): RowReader => format.reader(columns, config.mappings);
    // The OID of a user's type says too little: it may be altered, or be another on another server.
    const key = this.isBuiltin ? this.signature : JSON.stringify(columns);
    const reader = config.readers.get(format, key, create);
    this.#readers.set(format, reader);
    return reader;
  }
}

/** The shape of a command that returns no rows. */
export const NO_COLUMNS: Shape = new Shape([]);
