// Primary keys, foreign keys and indexes.
import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import type { TableName } from '../sql/escape';
import type { Query } from '../sql/query';
import { oidOf, read } from './read';

/** A primary key, with its columns in the key's order. */
export interface PrimaryKeyInfo {
  name: string;
  columns: string[];
}

/** What a foreign key does when the row that it references changes. */
export type ReferentialAction = 'no action' | 'restrict' | 'cascade' | 'set null' | 'set default';

/** A foreign key. Its columns pair up in order with those that it references. */
export interface ForeignKeyInfo {
  name: string;
  columns: string[];
  references: { schema: string; table: string; columns: string[] };
  onUpdate: ReferentialAction;
  onDelete: ReferentialAction;
  deferrable: boolean;
}

/** An index. */
export interface IndexInfo {
  name: string;
  /** Each key: a column's name, or an expression as SQL. */
  columns: string[];
  /** The INCLUDE columns. */
  include: string[];
  /** Such as `btree`. */
  method: string;
  unique: boolean;
  primary: boolean;
  /** False after a concurrent build has failed. */
  valid: boolean;
  /** A partial index's condition, as SQL. */
  where: string | null;
  /** The CREATE INDEX statement. */
  definition: string;
}

const namesOf = (table: Query, numbers: Query): Query => sql`array(
  select attname from pg_catalog.unnest(${numbers}) with ordinality as key(number, place)
  join pg_catalog.pg_attribute on attrelid = ${table} and attnum = number order by place)`;

const actionOf = (code: Query): Query => sql`case ${code} when 'a' then 'no action'
  when 'r' then 'restrict' when 'c' then 'cascade' when 'n' then 'set null' else 'set default' end`;

const OWN_COLUMNS = namesOf(sql`k.conrelid`, sql`k.conkey`);

/** A table's primary key, or undefined if it has none. */
export async function primaryKey(
  db: Queryable,
  table: TableName,
): Promise<PrimaryKeyInfo | undefined> {
  const [key] = await read<PrimaryKeyInfo>(
    db,
    sql`select k.conname as name, ${OWN_COLUMNS} as columns
        from pg_catalog.pg_constraint k where k.conrelid = ${oidOf(table)} and k.contype = 'p'`,
  );
  return key;
}

/** The foreign keys that a table declares, by name. */
export async function foreignKeys(db: Queryable, table: TableName): Promise<ForeignKeyInfo[]> {
  // A key that references a partitioned table has a hidden child for each of its partitions.
  return await read(
    db,
    sql`select k.conname as name, ${OWN_COLUMNS} as columns,
          pg_catalog.json_build_object('schema', n.nspname, 'table', c.relname,
            'columns', ${namesOf(sql`k.confrelid`, sql`k.confkey`)}) as references,
          ${actionOf(sql`k.confupdtype`)} as "onUpdate", ${actionOf(sql`k.confdeltype`)} as "onDelete",
          k.condeferrable as deferrable
        from pg_catalog.pg_constraint k
        join pg_catalog.pg_class c on c.oid = k.confrelid
        join pg_catalog.pg_namespace n on n.oid = c.relnamespace
        where k.conrelid = ${oidOf(table)} and k.contype = 'f' and not exists (
          select from pg_catalog.pg_constraint p where p.oid = k.conparentid and p.conrelid = k.conrelid)
        order by k.conname`,
  );
}

const indexColumns = (first: Query, last: Query): Query => sql`array(
  select coalesce(attname::pg_catalog.text, pg_catalog.pg_get_indexdef(i.indexrelid, place, true))
  from pg_catalog.generate_series(${first}, ${last}) as place
  left join pg_catalog.pg_attribute on attrelid = i.indrelid and attnum = i.indkey[place - 1]
  order by place)`;

/** A table's indexes, by name. */
export async function indexes(db: Queryable, table: TableName): Promise<IndexInfo[]> {
  return await read(
    db,
    sql`select c.relname as name, ${indexColumns(sql`1`, sql`i.indnkeyatts`)} as columns,
          ${indexColumns(sql`i.indnkeyatts + 1`, sql`i.indnatts`)} as include,
          m.amname as method, i.indisunique as unique, i.indisprimary as primary,
          i.indisvalid as valid, pg_catalog.pg_get_expr(i.indpred, i.indrelid, true) as where,
          pg_catalog.pg_get_indexdef(i.indexrelid) as definition
        from pg_catalog.pg_index i
        join pg_catalog.pg_class c on c.oid = i.indexrelid
        join pg_catalog.pg_am m on m.oid = c.relam
        where i.indrelid = ${oidOf(table)} order by c.relname`,
  );
}
