// The types that a database defines, as one session has seen them.

import { isDeepStrictEqual } from 'node:util';
import { now } from '../support/timers';
import { builtinByOid, hasFields, opaqueType, type PgType, type Structure } from './pg-type';

/**
 * Describes the types in $1 (OIDs) and $2 (names), and all that they are made of. Names are matched
 * as data: to_regtype would fold their case, and its errors would fail the user's transaction.
 * Each level of nesting is one row, which keeps the estimated cost far below where JIT begins.
 */
export const CATALOG_QUERY = `
with recursive named as (
  select name, (
    select case when name = bare then t.oid else t.typarray end
    from pg_catalog.pg_type t join pg_catalog.pg_namespace n on n.oid = t.typnamespace
    where bare in (t.typname::pg_catalog.text, n.nspname || '.' || t.typname)
    order by pg_catalog.pg_type_is_visible(t.oid) desc, t.oid limit 1) as oid
  from pg_catalog.unnest($2::pg_catalog.text[]) as name,
    pg_catalog.regexp_replace(name, '[[][]]$', '') as bare
), level(oids) as (
  select $1::pg_catalog.oid[] || array(select oid from named)
  union
  select array(
    select distinct part.oid from pg_catalog.pg_type t, lateral (
      select t.typelem union all select t.typbasetype
      union all select rngsubtype from pg_catalog.pg_range where rngtypid = t.oid
      union all select rngtypid from pg_catalog.pg_range where rngmultitypid = t.oid
      union all select atttypid from pg_catalog.pg_attribute where attrelid = t.typrelid and attnum > 0
    ) part(oid)
    where t.oid = any(oids) order by 1)
  from level
)
select pg_catalog.json_build_object(
  'oid', t.oid::pg_catalog.int8, 'name', t.typname, 'schema', n.nspname, 'delimiter', t.typdelim,
  'kind', case when t.typtype = 'b' and t.typinput = 'pg_catalog.array_in'::pg_catalog.regproc
    then 'a' else t.typtype::pg_catalog.text end,
  'element', coalesce(
    (select rngsubtype from pg_catalog.pg_range where rngtypid = t.oid),
    (select rngtypid from pg_catalog.pg_range where rngmultitypid = t.oid),
    nullif(t.typbasetype, 0), t.typelem)::pg_catalog.int8,
  'attributes', array(
    select pg_catalog.json_build_array(attname, atttypid::pg_catalog.int8)
    from pg_catalog.pg_attribute where attrelid = t.typrelid and attnum > 0 and not attisdropped
    order by attnum),
  'aliases', array(select name from named where named.oid = t.oid))::pg_catalog.text
from pg_catalog.pg_type t join pg_catalog.pg_namespace n on n.oid = t.typnamespace
where t.oid = any(array(select pg_catalog.unnest(oids) from level))`;

interface Description {
  oid: number;
  name: string;
  schema: string;
  delimiter: string;
  kind: string;
  element: number;
  attributes: [name: string, type: number][];
  aliases: string[];
}

const LIFETIME_MS = 1000;
const CONTAINERS = { a: 'array', d: 'domain', r: 'range', m: 'multirange' } as const;

/** Counts the changes of schema that a client has seen on any of its sessions. */
export interface SchemaClock {
  generation: number;
}

/** One session's types. It forgets them whenever the shared clock moves on. */
export class TypeCatalog {
  readonly #types = new Map<number, PgType>();
  readonly #oids = new Map<string, number>();
  #generation: number;
  #expiresAt = Infinity;
  #forgotten = 0;

  constructor(readonly clock: SchemaClock) {
    this.#generation = clock.generation;
  }

  /** Rises whenever types are forgotten, which outdates whatever was compiled for them. */
  get version(): number {
    return this.clock.generation + this.#forgotten;
  }

  /** The types with these OIDs, or undefined if any must be looked up first. */
  all(oids: readonly number[]): PgType[] | undefined {
    this.#refresh();
    const types = oids.map((oid) => builtinByOid(oid) ?? this.#types.get(oid));
    return types.includes(undefined) ? undefined : (types as PgType[]);
  }

  /** The OID of a type that was looked up by this name. */
  oidOf(name: string): number | undefined {
    this.#refresh();
    return this.#oids.get(name);
  }

  /** Forgets what names refer to, as when `search_path` has changed. */
  forgetNames(): void {
    this.#oids.clear();
  }

  /** Forgets, after a while, what another client can alter: names, and the fields of composites. */
  expire(time: number): void {
    if (time < this.#expiresAt) return;
    this.#expiresAt = Infinity;
    this.#oids.clear();
    for (const [oid, type] of this.#types) {
      if (hasFields(type) && this.#types.delete(oid)) this.#forgotten++;
    }
  }

  /** Takes in the rows of CATALOG_QUERY. */
  learn(rows: readonly string[]): void {
    this.#refresh();
    this.#expiresAt = now() + LIFETIME_MS;
    const descriptions = rows.map((row): Description => JSON.parse(row));
    const pending = new Map(descriptions.map((description) => [description.oid, description]));

    let altered = false;
    const resolve = (oid: number): PgType => {
      const description = pending.get(oid);
      pending.delete(oid);
      if (description && !builtinByOid(oid)) {
        const { name, schema, delimiter } = description;
        const type = { ...structureOf(description), oid, name, schema, delimiter };
        const known = this.#types.get(oid);
        if (known && !isDeepStrictEqual(known, type)) altered = true;
        else this.#types.set(oid, known ?? type);
      }
      return builtinByOid(oid) ?? this.#types.get(oid) ?? opaqueType(oid);
    };
    const structureOf = ({ kind, element, attributes }: Description): Structure => {
      if (Object.hasOwn(CONTAINERS, kind)) {
        return { kind: CONTAINERS[kind as keyof typeof CONTAINERS], element: resolve(element) };
      }
      if (kind !== 'c') return { kind: kind === 'e' ? 'enum' : 'base' };
      return {
        kind: 'composite',
        attributes: attributes.map(([name, type]) => ({ name, type: resolve(type) })),
      };
    };

    for (const { oid, aliases } of descriptions) {
      resolve(oid);
      for (const alias of aliases) this.#oids.set(alias, oid);
    }
    if (!altered) return;
    // Readers, and other types, hold the old description.
    this.clock.generation++;
    this.learn(rows);
  }

  #refresh(): void {
    if (this.#generation === this.clock.generation) return;
    this.#generation = this.clock.generation;
    this.#types.clear();
    this.#oids.clear();
  }
}
