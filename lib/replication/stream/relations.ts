// The tables that one stream has described.
import { isDeepStrictEqual } from 'node:util';
import { builtinOids } from '../../types/builtin-types';
import type { Cells } from '../../types/cells';
import type { Mappings } from '../../types/mappings';
import {
  type BuiltinName,
  builtin,
  builtinByOid,
  hasFields,
  opaqueType,
  type PgType,
} from '../../types/pg-type';
import { unreadable } from '../error';
import { type Settings, traitKey } from '../options';
import { layoutOf, RelationReader } from './relation';

/** A table, as its latest Relation message described it. */
export interface Relation {
  readonly schema: string;
  readonly table: string;
  readonly columns: readonly { name: string; oid: number; isKey: boolean }[];
  /** Undefined until the columns' types have been looked up. */
  reader?: RelationReader | undefined;
  /** Whether a type is a composite, which can be altered without a change to the table's columns. */
  hasFields?: boolean;
}

/** What a type that has since been dropped is read as: a domain as its base, and else as text. */
function standInFor(oid: number, schema: string, name: string): PgType {
  const element = name.replace(/^_/, '') as BuiltinName;
  // The protocol writes pg_catalog as nothing.
  if (schema !== '' || !Object.hasOwn(builtinOids, element)) {
    return { ...opaqueType(oid), schema, name };
  }
  return builtinByOid(builtinOids[element][element === name ? 0 : 1]) ?? builtin(element);
}

/** Keeps each table's shape as of the stream's position, which the catalogue may be far past. */
export class Relations {
  readonly #relations = new Map<number, Relation>();
  readonly #standIns = new Map<number, PgType>();

  constructor(
    private readonly mappings: Mappings,
    private readonly traits: Settings['traits'],
  ) {}

  /** The table whose OID is the low word at `at`. */
  at(cells: Cells, at: number): Relation {
    const relation = this.#relations.get(cells.low(at));
    if (!relation) throw unreadable('a change is to a table that was not described');
    return relation;
  }

  /** Takes in a Type record. */
  noteType(cells: Cells, at: number): void {
    const oid = cells.low(at) >>> 0;
    this.#standIns.set(oid, standInFor(oid, cells.text(at + 1), cells.text(at + 2)));
  }

  /** Takes in a Relation record. */
  describe(cells: Cells, at: number): void {
    const columns = Array.from({ length: cells.high(at) }, (_, index) => {
      const first = at + 3 + index * 2;
      const oid = cells.low(first + 1) >>> 0;
      return { name: cells.text(first), oid, isKey: cells.high(first + 1) !== 0 };
    });
    const [schema, table] = [cells.text(at + 1) || 'pg_catalog', cells.text(at + 2)];
    // The server describes a table again after every VACUUM, and its readers are warm by then.
    const known = this.#relations.get(cells.low(at));
    const isSame = known?.schema === schema && known.table === table && !known.hasFields;
    if (isSame && isDeepStrictEqual(known.columns, columns)) return;
    this.#relations.set(cells.low(at), { schema, table, columns });
  }

  /** Gives a table its reader. A type is undefined if it has been dropped. */
  compile(relation: Relation, types: readonly (PgType | undefined)[]): void {
    const columns = relation.columns.map(({ name, oid }, index) => {
      return { name, type: types[index] ?? this.#standIns.get(oid) ?? opaqueType(oid) };
    });
    const trait = this.traits.get(traitKey(this.traits, relation));
    const layout = layoutOf(relation, columns, this.mappings, trait);
    const isKey = relation.columns.map(({ isKey }) => isKey);
    relation.reader = new RelationReader(columns, isKey, layout);
    relation.hasFields = columns.some(({ type }) => hasFields(type));
  }
}
