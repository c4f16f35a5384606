// The types that statements use, with what the driver itself has no need to know about them.
import { read } from '../catalog/read';
import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import { CATALOG_QUERY, TypeCatalog } from '../types/catalog';
import { opaqueType, type PgType } from '../types/pg-type';
import { t } from '../types/traits';

/** Answers by OID. */
export interface DatabaseTypes {
  typeOf(oid: number): PgType;
  /** The type's name in SQL. */
  nameOf(oid: number): string;
  /** An enum's labels, in order. */
  labelsOf(oid: number): readonly string[];
}

/** Reads the types with these OIDs, and all that they are made of. */
export async function readTypes(db: Queryable, oids: readonly number[]): Promise<DatabaseTypes> {
  const list = t.array(t.oid).param([...new Set(oids)]);
  const [descriptions, names, enums] = await Promise.all([
    db.column<string>(CATALOG_QUERY, [list, t.array(t.text).param([])]),
    read<{ oid: number; name: string }>(
      db,
      sql`select oid::pg_catalog.int8, pg_catalog.format_type(oid, null) as name
          from pg_catalog.unnest(${list}) as oid`,
    ),
    read<{ oid: number; labels: string[] }>(
      db,
      sql`select enumtypid::pg_catalog.int8 as oid,
            pg_catalog.json_agg(enumlabel order by enumsortorder) as labels
          from pg_catalog.pg_enum group by enumtypid`,
    ),
  ]);
  const catalog = new TypeCatalog({ generation: 0 });
  catalog.learn(descriptions);
  const nameByOid = new Map(names.map(({ oid, name }) => [oid, name]));
  const labelsByOid = new Map(enums.map(({ oid, labels }) => [oid, labels]));
  return {
    typeOf: (oid) => catalog.all([oid])?.[0] ?? opaqueType(oid),
    nameOf: (oid) => nameByOid.get(oid) as string,
    labelsOf: (oid) => labelsByOid.get(oid) ?? [],
  };
}
