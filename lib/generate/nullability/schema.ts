// What the system catalogues say about the tables, views and functions that statements use.
import { read } from '../../catalog/read';
import type { Queryable } from '../../client/queryable';
import { sql } from '../../sql';
import type { Query } from '../../sql/query';
import { t } from '../../types/traits';
import { EntryKind } from './enums';
import { FUNCTION_FIELDS, type Node, parseQuery, TYPE_FIELDS, walk } from './node-tree';

/** A column of a table or view. */
export interface Attribute {
  readonly name: string;
  /** As declared. The server does not enforce it. */
  readonly dimensions: number;
  /** Whether the table's own rows have a NOT NULL that is enforced and validated. */
  readonly notNull: boolean;
  /** Whether that also holds in every partition and child table. */
  readonly notNullBelow: boolean;
}

/** A table, a view or their kin. */
export interface Relation {
  readonly kind: 'table' | 'partitioned' | 'view' | 'materialized' | 'other';
  /** By attnum. */
  readonly columns: Readonly<Record<number, Attribute | undefined>>;
  /** Whether a rule may replace a write to it. */
  readonly hasRules: boolean;
  /** Whether what is stored is what was assigned: there is no BEFORE trigger, child or partition. */
  readonly storesAsGiven: boolean;
  /** The query of a view or materialized view. */
  readonly definition: Node | undefined;
}

/** A function, an aggregate or an operator. */
export interface Routine {
  readonly name: string;
  /** The names of its arguments' types. */
  readonly takes: readonly string[];
  readonly builtin: boolean;
  readonly strict: boolean;
  readonly volatile: boolean;
}

/** All that the analysis needs besides the trees, by OID. */
export interface Schema {
  readonly relations: ReadonlyMap<number, Relation>;
  readonly functions: ReadonlyMap<number, Routine>;
  readonly operators: ReadonlyMap<number, Routine>;
  readonly arrayTypes: ReadonlySet<number>;
  /** The types that a user's own function converts to implicitly. A UNION hides such a call. */
  readonly castTargets: ReadonlySet<number>;
}

type RelationRow = Omit<Relation, 'definition'> & { oid: number; definition: string | null };

/** OIDs from here on are given to what users create. */
const FIRST_USER_OID = sql`16384`;

const oidList = (oids: Iterable<number>): Query => sql`${t.array(t.oid).param([...oids])}`;

function relationsQuery(oids: Iterable<number>): Query {
  return sql`
    with recursive family(root, member) as (
      select oid, oid from pg_catalog.pg_class where oid = any(${oidList(oids)})
      union select root, inhrelid from family join pg_catalog.pg_inherits on inhparent = member
    ), attribute as (
      select root, member, attname, attnum, attndims,
        attnotnull and relkind in ('r', 'p') and not exists (
          select from pg_catalog.pg_constraint
          where conrelid = member and contype = 'n' and not convalidated and attnum = any(conkey)
        ) as enforced
      from family join pg_catalog.pg_class c on c.oid = member
        join pg_catalog.pg_attribute on attrelid = member and not attisdropped
    ), summary as (
      select root, pg_catalog.max(attnum) filter (where member = root) as attnum,
        pg_catalog.json_build_object('name', attname,
          'dimensions', pg_catalog.max(attndims) filter (where member = root),
          'notNull', pg_catalog.bool_and(enforced) filter (where member = root),
          'notNullBelow', pg_catalog.bool_and(enforced)) as facts
      from attribute group by root, attname
    )
    select c.oid::pg_catalog.int8, coalesce(columns, '{}') as columns,
      case relkind when 'r' then 'table' when 'p' then 'partitioned' when 'v' then 'view'
        when 'm' then 'materialized' else 'other' end as kind,
      relhasrules as "hasRules",
      not relhassubclass and not exists (
        select from pg_catalog.pg_trigger where tgrelid = c.oid and tgtype & 3 = 3 -- BEFORE, ROW
      ) as "storesAsGiven",
      (select ev_action::pg_catalog.text from pg_catalog.pg_rewrite
       where ev_class = c.oid and ev_type = '1') as definition
    from pg_catalog.pg_class c left join (
      select root, pg_catalog.json_object_agg(attnum, facts) as columns
      from summary where attnum is not null group by root
    ) listed on root = c.oid
    where c.oid = any(${oidList(oids)})`;
}

const routineColumns = sql`
  array(select typname from pg_catalog.unnest(proargtypes) with ordinality a(oid, place)
        join pg_catalog.pg_type using (oid) order by place) as takes,
  proisstrict as strict, provolatile = 'v' as volatile,
  p.oid < ${FIRST_USER_OID} and pronamespace = 'pg_catalog'::pg_catalog.regnamespace as builtin`;

async function readRoutines(db: Queryable, query: Query): Promise<Map<number, Routine>> {
  const rows = await read<Routine & { oid: number }>(db, query);
  return new Map(rows.map((row) => [row.oid, row]));
}

async function readOids(db: Queryable, query: Query): Promise<Set<number>> {
  return new Set(await db.column(query.as(t.oid)));
}

/** The values of those fields, anywhere in the trees. */
function numbersIn(trees: Node[], names: readonly string[]): Set<number> {
  const found = new Set<number>();
  walk(trees, (node) => {
    for (const name of names) if (node.fields.has(name)) found.add(node.number(name));
  });
  return found;
}

function relationsIn(trees: Node[]): number[] {
  const found: number[] = [];
  walk(trees, (node) => {
    if (node.tag === 'RANGETBLENTRY' && node.number('rtekind') === EntryKind.Relation) {
      found.push(node.number('relid'));
    }
  });
  return found;
}

/**
 * Reads what the trees refer to, through any depth of views, and the relations in `others`. Views
 * are expanded only if there is a tree, since otherwise their format may be unknown.
 */
export async function readSchema(
  db: Queryable,
  statements: readonly Node[],
  others: readonly number[],
): Promise<Schema> {
  const relations = new Map<number, Relation>();
  const trees = [...statements];
  let wanted = new Set([...relationsIn(trees), ...others]);
  while (wanted.size > 0) {
    const views: Node[] = [];
    for (const row of await read<RelationRow>(db, relationsQuery(wanted))) {
      const definition =
        row.definition && trees.length > 0 ? parseQuery(row.definition) : undefined;
      relations.set(row.oid, { ...row, definition });
      if (definition) views.push(definition);
    }
    trees.push(...views);
    wanted = new Set(relationsIn(views).filter((oid) => !relations.has(oid)));
  }

  const [functions, operators, arrayTypes, castTargets] = await Promise.all([
    readRoutines(
      db,
      sql`select p.oid::pg_catalog.int8, proname as name, ${routineColumns}
          from pg_catalog.pg_proc p where p.oid = any(${oidList(numbersIn(trees, FUNCTION_FIELDS))})`,
    ),
    readRoutines(
      db,
      // A user's operator may bear a built-in name and call any built-in function.
      sql`select o.oid::pg_catalog.int8, ${routineColumns},
            case when o.oid < ${FIRST_USER_OID} then oprname else '' end as name
          from pg_catalog.pg_operator o join pg_catalog.pg_proc p on p.oid = oprcode
          where o.oid = any(${oidList(numbersIn(trees, ['opno']))})`,
    ),
    readOids(
      db,
      sql`select oid from pg_catalog.pg_type
          where oid = any(${oidList(numbersIn(trees, TYPE_FIELDS))})
            and typinput = 'pg_catalog.array_in'::pg_catalog.regproc`,
    ),
    readOids(
      db,
      sql`select pg_catalog.unnest(array[casttarget, typarray]) from pg_catalog.pg_cast
            join pg_catalog.pg_proc p on p.oid = castfunc
            join pg_catalog.pg_type target on target.oid = casttarget
          where castcontext = 'i' and p.oid >= ${FIRST_USER_OID}`,
    ),
  ]);
  return { relations, functions, operators, arrayTypes, castTargets };
}
