import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import type { TableName } from '../sql/escape';
import { oidOf, read } from './read';

/** A column of a table or view. */
export interface ColumnInfo {
  name: string;
  /** As in a field's `columnNumber`. Dropped columns leave gaps. */
  number: number;
  /** As SQL spells it: `character varying(20)`, `integer[]`. */
  type: string;
  typeOid: number;
  /** False if the column or its domain is NOT NULL. */
  nullable: boolean;
  /** The default, as SQL. */
  default: string | null;
  identity: 'always' | 'by default' | null;
  /** A generated column's expression, as SQL. */
  generated: string | null;
  /** The labels in order, if the type is an enum, or a domain or array over one. */
  enumValues: string[] | null;
  comment: string | null;
}

/** A table's or view's columns, in order. A name without a schema is found on the search path. */
export async function columns(db: Queryable, table: TableName): Promise<ColumnInfo[]> {
  return await read(
    db,
    sql`select a.attname as name, a.attnum as number,
          pg_catalog.format_type(a.atttypid, a.atttypmod) as type,
          a.atttypid::pg_catalog.int8 as "typeOid",
          not (a.attnotnull or beneath.required) as nullable,
          case when a.attgenerated = '' then pg_catalog.pg_get_expr(d.adbin, d.adrelid) end as default,
          case a.attidentity when 'a' then 'always' when 'd' then 'by default' end as identity,
          case when a.attgenerated <> '' then pg_catalog.pg_get_expr(d.adbin, d.adrelid) end as generated,
          case when beneath.enum is not null then array(
            select enumlabel from pg_catalog.pg_enum where enumtypid = beneath.enum order by enumsortorder
          ) end as "enumValues",
          pg_catalog.col_description(a.attrelid, a.attnum) as comment
        from pg_catalog.pg_attribute a
        left join pg_catalog.pg_attrdef d on (d.adrelid, d.adnum) = (a.attrelid, a.attnum)
        cross join lateral (
          with recursive layer(oid, in_array) as (
            select a.atttypid, false
            union all
            select case t.typtype when 'd' then t.typbasetype else t.typelem end,
              in_array or t.typtype <> 'd'
            from layer join pg_catalog.pg_type t using (oid)
          )
          select pg_catalog.bool_or(t.typnotnull and not in_array) as required,
            pg_catalog.max(t.oid) filter (where t.typtype = 'e') as enum
          from layer join pg_catalog.pg_type t using (oid)
        ) beneath
        where a.attrelid = ${oidOf(table)} and a.attnum > 0 and not a.attisdropped
        order by a.attnum`,
  );
}
