// The table of applied steps. Every later release must read it: docs/migrations.md fixes its format.
import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import type { Query } from '../sql/query';
import { t } from '../types/traits';
import { MigrationError } from './error';
import type { Step } from './steps';

const TABLE = 'pqlane_migrations';
const FORMAT = 1;

/** The advisory lock that all sets in a database share: "pqlane" in ASCII. */
export const LOCK_KEY: Query = sql`123632451939941`;

/** A step that has been applied. */
export interface Applied {
  readonly version: number;
  readonly checksum: string;
  readonly appliedAt: Date;
}

const AppliedRow = t
  .tuple(t.int8.number(), t.text, t.timestamptz)
  .map(([version, checksum, appliedAt]): Applied => ({ version, checksum, appliedAt }));
const Location = t.tuple(t.text.nullable(), t.text.nullable());

/** One set's rows, as they were when read. */
export class History {
  private constructor(
    private readonly name: string,
    /** Fixed when read, since a step may change the search path. Null if that names no schema. */
    private readonly schema: string | null,
    private exists: boolean,
    /** In order of version. */
    readonly applied: readonly Applied[],
  ) {}

  /** Reads a set from the table in `schema`, or else on the search path. It creates nothing. */
  static async read(db: Queryable, name: string, schema: string | undefined): Promise<History> {
    const path =
      schema === undefined
        ? sql`pg_catalog.current_schemas(false)`
        : sql`array[${schema}::pg_catalog.name]`;
    // The server's cache of names may not know yet of a table that a rival has just committed.
    const [found, first] = await db.one(
      sql`select (
            select nspname from pg_catalog.pg_class c
            join pg_catalog.pg_namespace n on n.oid = c.relnamespace
            where relname = ${TABLE} and nspname = any(path)
            order by pg_catalog.array_position(path, nspname) limit 1
          ), path[1] from (select ${path} as path) given`.as(Location),
    );
    if (found === null) return new History(name, first, false, []);

    const table = sql.identifier(found, TABLE);
    const format = await db.value(
      sql`select coalesce(pg_catalog.max(format), 0) from ${table}`.as(t.int4),
    );
    if (format > FORMAT) {
      throw new MigrationError(
        `${table.text} is in format ${format}, but this release of pqlane knows format ${FORMAT}; upgrade it`,
      );
    }
    const rows = sql`select version, checksum, applied_at from ${table} where name = ${name} order by 1`;
    return new History(name, found, true, await db.all(rows.as(AppliedRow)));
  }

  get #table(): Query {
    if (this.schema !== null) return sql.identifier(this.schema, TABLE);
    throw new MigrationError(
      `the search path has no schema to hold ${TABLE}; name one as "schema"`,
    );
  }

  /** Creates the table if there is none. The caller holds the lock. */
  async ensureTable(db: Queryable): Promise<void> {
    if (this.exists) return;
    const schema = sql`select from pg_catalog.pg_namespace where nspname = ${this.schema}`;
    // CREATE SCHEMA IF NOT EXISTS needs the privilege even where the schema does exist.
    if (this.schema !== null && (await db.query(schema)).rowCount === 0) {
      await db.query(sql`create schema ${sql.identifier(this.schema)}`);
    }
    await db.query(sql`create table ${this.#table} (
      name pg_catalog.text not null,
      version bigint not null,
      checksum pg_catalog.text not null,
      applied_at pg_catalog.timestamptz not null default pg_catalog.now(),
      format smallint not null,
      primary key (name, version))`);
    this.exists = true;
  }

  /** Notes that a step has gone up. */
  async add(db: Queryable, { version, up }: Step): Promise<void> {
    await db.query(sql`insert into ${this.#table} (name, version, checksum, format)
      values (${this.name}, ${String(version)}, ${up.checksum}, ${String(FORMAT)})`);
  }

  /** Notes that a step has gone down. */
  async remove(db: Queryable, { version }: Step): Promise<void> {
    await db.query(
      sql`delete from ${this.#table} where name = ${this.name} and version = ${String(version)}`,
    );
  }
}
