// Databases, schemas and tables.
import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import { checkOptions, is } from '../support/options';
import { read } from './read';

/** A database on the server. */
export interface DatabaseInfo {
  name: string;
  owner: string;
  encoding: string;
  isTemplate: boolean;
  allowsConnections: boolean;
  comment: string | null;
}

/** A schema in the current database. */
export interface SchemaInfo {
  name: string;
  owner: string;
  comment: string | null;
}

/** A table or view. */
export interface TableInfo {
  schema: string;
  name: string;
  kind: 'table' | 'partitioned table' | 'foreign table' | 'view' | 'materialized view';
  owner: string;
  isPartition: boolean;
  comment: string | null;
}

/** The options of `schemas`. */
export interface SchemaOptions {
  /** Also lists `information_schema` and the `pg_` schemas, which hold temporary tables too. */
  system?: boolean | undefined;
}

/** The options of `tables`. */
export interface TableOptions extends SchemaOptions {
  /** Lists this schema alone. */
  schema?: string | undefined;
}

const USER_SCHEMA = sql`n.nspname !~ '^pg_' and n.nspname <> 'information_schema'`;

/** The server's databases, by name. */
export function databases(db: Queryable): Promise<DatabaseInfo[]> {
  return read(
    db,
    sql`select datname as name, pg_catalog.pg_get_userbyid(datdba) as owner,
          pg_catalog.pg_encoding_to_char(encoding) as encoding,
          datistemplate as "isTemplate", datallowconn as "allowsConnections",
          pg_catalog.shobj_description(oid, 'pg_database') as comment
        from pg_catalog.pg_database order by datname`,
  );
}

/** The current database's schemas, by name. */
export async function schemas(db: Queryable, options?: SchemaOptions): Promise<SchemaInfo[]> {
  const { system = false } = checkOptions<SchemaOptions>(
    options,
    { system: is.boolean },
    'schemas',
  );
  return await read(
    db,
    sql`select nspname as name, pg_catalog.pg_get_userbyid(nspowner) as owner,
          pg_catalog.obj_description(oid, 'pg_namespace') as comment
        from pg_catalog.pg_namespace n where ${system ? sql`true` : USER_SCHEMA} order by nspname`,
  );
}

/** Tables and views, by schema and name. */
export async function tables(db: Queryable, options?: TableOptions): Promise<TableInfo[]> {
  const rules = { schema: is.string, system: is.boolean };
  const { schema, system } = checkOptions<TableOptions>(options, rules, 'tables');
  const anySchema = system ? sql`true` : USER_SCHEMA;
  return await read(
    db,
    sql`select n.nspname as schema, c.relname as name,
          case c.relkind when 'r' then 'table' when 'p' then 'partitioned table'
            when 'f' then 'foreign table' when 'v' then 'view' else 'materialized view' end as kind,
          pg_catalog.pg_get_userbyid(c.relowner) as owner, c.relispartition as "isPartition",
          pg_catalog.obj_description(c.oid, 'pg_class') as comment
        from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
        where c.relkind in ('r', 'p', 'f', 'v', 'm')
          and ${schema === undefined ? anySchema : sql`n.nspname = ${schema}`}
        order by n.nspname, c.relname`,
  );
}
