// Looks up the types of a table's columns, on an ordinary connection.
import { sleep } from '../../support/timers';
import { CATALOG_QUERY, TypeCatalog } from '../../types/catalog';
import { builtinByOid, hasFields, type PgType } from '../../types/pg-type';
import type { Server } from './server';

const VISIBILITY_RETRY_MS = 20;

const IS_RUNNING = `select from pg_catalog.pg_locks
  where locktype = 'transactionid' and transactionid::pg_catalog.text = $1`;

/**
 * The types as they are now, with undefined for any that has been dropped. `xid` is the
 * transaction being decoded, which may have made them.
 */
export async function lookUpTypes(
  { pool, link }: Server,
  oids: readonly number[],
  xid?: number,
): Promise<(PgType | undefined)[]> {
  if (oids.every(builtinByOid)) return oids.map(builtinByOid);
  const options = { timeoutMs: link.patienceMs };
  for (; ; await sleep(VISIBILITY_RETRY_MS)) {
    // A commit is decoded as soon as it is in the WAL, which is before other sessions can see it.
    const isHidden = xid && (await pool.query(IS_RUNNING, [String(xid)], options)).rowCount > 0;
    const catalog = new TypeCatalog({ generation: 0 });
    catalog.learn(await pool.column<string>(CATALOG_QUERY, [`{${oids}}`, '{}'], options));
    const types = oids.map((oid) => catalog.all([oid])?.[0]);
    if (!isHidden || types.every((type) => type && !hasFields(type))) return types;
  }
}
