import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import { escapeQualified, type TableName } from '../sql/escape';
import type { Query } from '../sql/query';
import { t } from '../types/traits';

/** Runs a query whose columns are named as `T`'s properties, whatever the client's options. */
export function read<T>(db: Queryable, query: Query): Promise<T[]> {
  return db.value(
    sql`select coalesce(pg_catalog.json_agg(found), '[]') from (${query}) found`.as(t.json<T[]>()),
  ) as Promise<T[]>;
}

/** A table's OID. If there is no such table, the statement fails with `undefined_table`. */
export function oidOf(table: TableName): Query {
  return sql`${escapeQualified(table)}::pg_catalog.regclass`;
}
