// Keeps what one step does to its session or transaction from the next, so that steps give the same
// schema together as one at a time.
import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import { scan } from '../sql/scanner';
import { t } from '../types/traits';
import type { Section } from './section';
import { opensWith } from './statements';

/** Put back first, and in this order: they decide whether the rest can be seen and set in time. */
const FIRST = ['statement_timeout', 'session_authorization', 'role'];
/** pg_settings leaves out a user's own settings, such as `app.tenant`, so the text must name them. */
const CUSTOM =
  /\b(?:(?:re)?set(?:\s+(?:local|session))?\s+"?|(?:set_config|current_setting)\s*\(\s*')(\w+(?:"?\."?\w+)+)/gi;

const SETTINGS = sql`select name, setting, source from pg_catalog.pg_settings
  where context in ('user', 'superuser')
    and name not in ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')`.as(
  t.tuple(t.text, t.text.nullable(), t.text),
);
const TEMPORARY = sql`select pg_catalog.format('drop %s if exists pg_temp.%I cascade',
    case relkind when 'v' then 'view' when 'S' then 'sequence' else 'table' end, relname)
  from pg_catalog.pg_depend join pg_catalog.pg_class c on c.oid = objid
  where refclassid = 'pg_catalog.pg_namespace'::pg_catalog.regclass
    and refobjid = pg_catalog.pg_my_temp_schema()
    and classid = 'pg_catalog.pg_class'::pg_catalog.regclass and relkind in ('r', 'p', 'v', 'S')
  order by relkind = 'S'`.as(t.text);

/** A setting that does not exist is empty. */
function read(db: Queryable, name: string): Promise<string> {
  return db.value(sql`select coalesce(pg_catalog.current_setting(${name}, true), '')`.as(t.text));
}

/** A null value resets the setting. */
async function set(db: Queryable, name: string, value: string | null): Promise<void> {
  await db.query(sql`select pg_catalog.set_config(${name}, ${value}, false)`);
}

/** Notes a session's settings, role and temporary tables. Gives a function that puts them back. */
export async function saveSession(
  db: Queryable,
  sections: readonly Section[],
): Promise<(on: Queryable) => Promise<void>> {
  const custom = sections.flatMap(({ statements, source }) =>
    statements
      .flatMap(({ start, end }) => [...source.text.slice(start, end).matchAll(CUSTOM)])
      .map(([, name]) => name.replaceAll('"', '')),
  );
  const named: [name: string, value: string][] = [];
  for (const name of new Set([...FIRST, ...custom])) named.push([name, await read(db, name)]);
  const settings = new Map((await db.all(SETTINGS)).map(([name, ...rest]) => [name, rest]));
  const temporary = new Set(await db.column(TEMPORARY));

  return async (on) => {
    for (const [name, value] of named) {
      if ((await read(on, name)) !== value) await set(on, name, value || null);
    }
    for (const [name, current] of await on.all(SETTINGS)) {
      const [value = current, source] = settings.get(name) ?? [];
      if (current !== value) await set(on, name, source === 'session' ? value : null);
    }
    for (const drop of await on.column(TEMPORARY)) {
      if (!temporary.has(drop)) await on.query(sql.unsafe(drop), { prepare: false });
    }
  };
}

/** Rolling back restores the modes that the next step expects. */
const CHECK_DEFERRED =
  'savepoint pqlane_check; set constraints all immediate; rollback to pqlane_check; release pqlane_check';

/** The deferrable constraints that begin in one mode, where a name is enough to pick them out. */
async function constraints(tx: Queryable, mode: 'deferred' | 'immediate'): Promise<string> {
  // Only a table that the transaction has locked can have checks pending, and no one can drop it.
  const names = sql`select pg_catalog.format('%I.%I', nspname, conname)
    from pg_catalog.pg_constraint join pg_catalog.pg_namespace n on n.oid = connamespace
    where conname in (
        select conname from pg_catalog.pg_constraint
        where condeferrable and (${mode === 'immediate'} or array[conrelid, confrelid] && array(
          select relation from pg_catalog.pg_locks where pid = pg_catalog.pg_backend_pid())))
      and pg_catalog.has_schema_privilege(n.oid, 'usage')
      and not pg_catalog.pg_is_other_temp_schema(n.oid)
    group by nspname, conname
    having pg_catalog.bool_and(condeferrable and condeferred = ${mode === 'deferred'})`;
  return (await tx.column(names.as(t.text))).join(', ');
}

/**
 * Makes the checks that a commit would, so that a failure names the step, and so that the next step
 * may alter a table that had checks pending.
 */
export async function settleConstraints(tx: Queryable, section: Section): Promise<void> {
  // Once set for ALL, a mode also binds the constraints that later steps create. So it is set by
  // name, unless the step has set modes itself.
  if (section.statements.some((statement) => opensWith(statement, /^set constraints /))) {
    const names = await constraints(tx, 'immediate');
    await tx.script('set constraints all immediate; set constraints all deferred');
    if (names) await tx.script(`set constraints ${names} immediate`);
    return;
  }
  const names = await constraints(tx, 'deferred');
  if (names) {
    await tx.script(`set constraints ${names} immediate; set constraints ${names} deferred`);
  }
  await tx.script(CHECK_DEFERRED);
}

/** The labels that a section adds to enums, as written between their quotes. */
export function addedLabels(section: Section): string[] {
  return section.statements
    .filter((statement) => opensWith(statement, /^alter type .* add value /))
    .flatMap((statement) => {
      const tokens = [...scan(section.textOf(statement))];
      const label = tokens.find(({ kind, text }) => kind === 'quoted' && !text.startsWith('"'));
      return label?.text.replace(/^e?'|'$|^\$\w*\$|\$\w*\$$/gi, '') ?? [];
    });
}

/** Whether a section may use one of these labels, which PostgreSQL allows only after a commit. */
export function mayUseLabels(section: Section, labels: readonly string[]): boolean {
  if (labels.length === 0) return false;
  return section.statements.some((statement) =>
    [...scan(section.textOf(statement))].some(
      ({ kind, text }) =>
        /\benum_(?:range|first|last)\b/i.test(text) ||
        (kind === 'quoted' && labels.some((label) => text.includes(label))),
    ),
  );
}
