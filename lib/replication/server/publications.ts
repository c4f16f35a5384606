// The tables that a feed's publications hold, and what can be wrong with them.

import { sql } from '../../sql';
import { escapeIdentifier, escapeLiteral, escapeQualified } from '../../sql/escape';
import type { Query } from '../../sql/query';
import { t } from '../../types/traits';
import { ReplicationError } from '../error';
import type { Server } from './server';

/** A table as pgoutput will send it. */
export interface PublishedTable {
  readonly oid: number;
  readonly schema: string;
  readonly table: string;
  readonly isPartitioned: boolean;
  /** In the table's order. */
  readonly columns: readonly { name: string; type: number }[];
  /** The condition on its rows, as SQL, or null if all are published. */
  readonly filter: string | null;
  /** Whether its publications disagree about its columns, which the server refuses. */
  readonly isAmbiguous: boolean;
  readonly mayRead: boolean;
  readonly hasRowSecurity: boolean;
  /** It, or its partitions, if their updates or deletes are published with no replica identity. */
  readonly keyless: readonly (readonly [schema: string, table: string])[];
}

/** SQL for the OIDs of a table and its partitions. */
export const familyOf = (oid: string): string =>
  `select ${oid} union select relid::pg_catalog.oid from pg_catalog.pg_partition_tree(${oid})`;

/**
 * Gives the published tables. Version 14 has no row filters or column
 * lists, and before 18 the view lists generated columns although they are not sent.
 */
export function tablesQuery(
  publications: readonly string[],
  version: number,
): Query<PublishedTable> {
  const [filter, names] = version >= 150_000 ? ['rowfilter', 'attnames'] : ['null', 'null'];
  const text = `
with entry as (
  select c.oid, nspname, relname, relkind, pubupdate or pubdelete as needs_key,
    ${filter}::pg_catalog.text as filter,
    array(select attnum from pg_catalog.pg_attribute
      where attrelid = c.oid and attnum > 0 and not attisdropped
        and coalesce(attname = any(${names}::pg_catalog.name[]), true)
        and (attgenerated = '' or ${version >= 180_000}) order by 1) as columns
  from pg_catalog.pg_publication_tables t join pg_catalog.pg_publication using (pubname)
    join pg_catalog.pg_namespace n on nspname = schemaname
    join pg_catalog.pg_class c on relnamespace = n.oid and relname = tablename
  where pubname::pg_catalog.text in (${publications.map(escapeLiteral).join(', ')})
), merged as (
  select oid, nspname, relname, relkind, pg_catalog.bool_or(needs_key) as needs_key,
    case when pg_catalog.count(filter) = pg_catalog.count(*)
      then pg_catalog.string_agg('(' || filter || ')', ' or ') end as filter,
    pg_catalog.min(columns) as columns, pg_catalog.count(distinct columns) > 1 as ambiguous
  from entry
  -- A partition's changes are sent as those of its topmost published ancestor.
  where not exists (select from pg_catalog.pg_partition_ancestors(entry.oid)
    where relid <> entry.oid and relid in (select oid from entry))
  group by 1, 2, 3, 4
)
select pg_catalog.json_build_object(
  'oid', m.oid::pg_catalog.int8, 'schema', nspname, 'table', relname, 'filter', filter,
  'isPartitioned', relkind = 'p', 'isAmbiguous', ambiguous,
  'columns', array(
    select pg_catalog.json_build_object('name', attname, 'type', atttypid::pg_catalog.int8)
    from pg_catalog.pg_attribute where attrelid = m.oid and attnum = any(columns) order by attnum),
  'mayRead', pg_catalog.has_schema_privilege(nspname::pg_catalog.text, 'usage') and true = all(
    select pg_catalog.has_column_privilege(m.oid, attnum, 'select')
    from pg_catalog.unnest(columns) attnum),
  'hasRowSecurity', pg_catalog.row_security_active(m.oid),
  'keyless', array(
    select pg_catalog.json_build_array(n.nspname, c.relname)
    from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
    where needs_key and c.oid = any(array(${familyOf('m.oid')})) and c.relkind = 'r'
      and relreplident <> 'f' and not exists (
        select from pg_catalog.pg_index where indrelid = c.oid and indisvalid and indimmediate
          and case relreplident when 'd' then indisprimary when 'i' then indisreplident end))
)
from merged m order by nspname, relname`;
  return sql.unsafe(text).as(t.json<PublishedTable>());
}

/** A table's name for SQL. */
export const nameOf = ({ schema, table }: { schema: string; table: string }): string =>
  escapeQualified([schema, table]);

function refuse(message: string): never {
  throw new ReplicationError('setup', message);
}

/** The published tables. Throws ReplicationError for a set-up that cannot work. */
export async function checkPublications(
  { pool, version }: Server,
  publications: readonly string[],
): Promise<PublishedTable[]> {
  const found = await pool.column('select pubname from pg_catalog.pg_publication');
  const missing = publications.find((name) => !found.includes(name));
  if (missing !== undefined) {
    refuse(
      `this database has no publication "${missing}". Run, with your tables: CREATE PUBLICATION ${escapeIdentifier(missing)} FOR TABLE …;`,
    );
  }
  const tables = await pool.column(tablesQuery(publications, version));
  const keyless = tables.flatMap((table) => table.keyless).map(escapeQualified);
  if (keyless.length > 0) {
    const commands = keyless.map((name) => `ALTER TABLE ${name} REPLICA IDENTITY FULL;`);
    refuse(
      `a published table has no replica identity, so the server refuses to update it or delete from it. Give it a primary key, or run: ${commands.join(' ')}`,
    );
  }
  const ambiguous = tables.find(({ isAmbiguous }) => isAmbiguous);
  if (ambiguous) {
    refuse(
      `the publications list different columns of ${nameOf(ambiguous)}. Give them one list with: ALTER PUBLICATION … SET TABLE ${nameOf(ambiguous)} (…);`,
    );
  }
  return tables;
}

/** Throws ReplicationError unless `user` can read every row of the tables. */
export function checkReadable(tables: readonly PublishedTable[], user: string): void {
  const role = escapeIdentifier(user);
  const denied = tables.filter(({ mayRead }) => !mayRead);
  if (denied.length > 0) {
    const schemas = [...new Set(denied.map(({ schema }) => escapeIdentifier(schema)))].join(', ');
    refuse(
      `the first copy must read the published tables. Run: GRANT USAGE ON SCHEMA ${schemas} TO ${role}; GRANT SELECT ON ${denied.map(nameOf).join(', ')} TO ${role};`,
    );
  }
  const hidden = tables.find(({ hasRowSecurity }) => hasRowSecurity);
  if (hidden) {
    refuse(
      `row security would hide rows of ${nameOf(hidden)} from the first copy. Run: ALTER ROLE ${role} BYPASSRLS;`,
    );
  }
}
