// Reads the rows that exist at a new slot's position, from the snapshot that the slot exported.
import type { Transaction } from '../client/transaction';
import { ignore } from '../session/jobs/internal';
import { sql } from '../sql';
import { escapeIdentifier, escapeLiteral } from '../sql/escape';
import { clearTimer, setInterval } from '../support/timers';
import { Trait } from '../types/traits/trait';
import type { Backlog } from './backlog';
import { type Change, tableChange } from './changes';
import { Code, CopyOutdated, codeOf } from './error';
import { formatLsn, type Lsn } from './lsn';
import { type Settings, traitKey } from './options';
import { familyOf, nameOf, type PublishedTable, tablesQuery } from './server/publications';
import { liftTimeouts, type Server } from './server/server';
import { inTable } from './stream/relation';

/** How often the idle replication connection, which the slot lives by, is checked. */
const CHECK_MS = 5000;

// After a rewrite, a table looks empty to every older snapshot. pg_class is read as of the
// snapshot, and the functions as of now.
const REWRITTEN = `select from pg_catalog.pg_class
  where oid = any(array(${familyOf('$1::pg_catalog.oid')})) and (
    relkind = 'r' and relfilenode is distinct from pg_catalog.pg_relation_filenode(oid)
    or $2::pg_catalog.regclass <> $1::pg_catalog.oid)`;

/** How a first copy is to be taken. */
export interface CopyPlan {
  readonly snapshot: string;
  /** The slot's position, at which the changes take over. */
  readonly end: Lsn;
  /** Whether the consumer may hold rows of an earlier try. */
  readonly isRepeat: boolean;
  /** Whether to keep all tables from being altered throughout, and not each while it is read. */
  readonly locksAll: boolean;
}

function selectFrom(table: PublishedTable): string {
  const columns = table.columns.map(({ name }) => escapeIdentifier(name));
  return `select ${columns.join(', ')} from ${table.isPartitioned ? '' : 'only '}${nameOf(table)}`;
}

/** Locks a table against changes of shape. Throws CopyOutdated if the snapshot cannot read it. */
async function lock(tx: Transaction, table: PublishedTable): Promise<void> {
  try {
    // LOCK TABLE would need a privilege on the whole table, and not only on these columns.
    await tx.query(`${selectFrom(table)} limit 0`);
    if ((await tx.query(REWRITTEN, [String(table.oid), nameOf(table)])).rowCount === 0) return;
  } catch (error) {
    const code = codeOf(error);
    if (code !== Code.UndefinedTable && code !== Code.UndefinedColumn) throw error;
  }
  throw new CopyOutdated(`${nameOf(table)} was altered or truncated during the first copy`);
}

async function* readTable(
  tx: Transaction,
  table: PublishedTable,
  { traits }: Settings,
): AsyncGenerator<Change[]> {
  // Rolling back to a savepoint is what gives the table's lock up.
  await tx.query('savepoint copy');
  await lock(tx, table);
  const query = sql.unsafe(`${selectFrom(table)} where ${table.filter ?? 'true'}`);
  const trait = traits.get(traitKey(traits, table));
  try {
    for await (const rows of tx.stream(trait ? query.as(new Trait(trait)) : query).batches()) {
      yield rows.map((row) => tableChange('insert', table, row));
    }
  } catch (error) {
    throw inTable(error, table);
  }
  await tx.script('rollback to savepoint copy; release savepoint copy');
}

/** Queues the copy as fast as the consumer takes it. Calls `onBegun` once it has the snapshot. */
export async function takeFirstCopy(
  server: Server,
  settings: Settings,
  backlog: Backlog,
  plan: CopyPlan,
  onBegun: () => void,
): Promise<void> {
  const { link, copier, version } = server;
  const queue = async (changes: Change[], final: boolean): Promise<void> => {
    while (!backlog.isEmpty) await link.ended.race(backlog.changed());
    link.ended.check();
    const end = final ? plan.end : 0n;
    if (final) backlog.copyEnd = end;
    const lsn = formatLsn(end);
    backlog.push({ changes, lsn, xid: null, commitTime: null, snapshot: true, final }, end, 0);
  };

  const tx = await copier.begin({ isolation: 'repeatable read', readOnly: true });
  await tx.script(`set transaction snapshot ${escapeLiteral(plan.snapshot)};
    set local row_security = off; ${liftTimeouts(true)}`);
  // Not before now: the exported snapshot lasts only until that connection's next command.
  const timer = setInterval(() => link.query('select').catch(ignore), CHECK_MS);
  const stopChecking = link.ended.listen(() => clearTimer(timer));
  try {
    const tables = await tx.column(tablesQuery(settings.publications, version));
    if (plan.locksAll) for (const table of tables) await lock(tx, table);
    onBegun();

    // Each batch waits for the next, since only that shows that it is not the last.
    let held = plan.isRepeat ? tables.map((table) => tableChange('truncate', table)) : [];
    for (const table of tables) {
      for await (const changes of readTable(tx, table, settings)) {
        if (held.length > 0) await queue(held, false);
        held = changes;
      }
    }
    await tx.commit();
    await queue(held, true);
  } finally {
    stopChecking();
    clearTimer(timer);
  }
}
