// The table of applied steps. Every later release must read it: docs/migrations.md fixes its format.
import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import type { Query } from '../sql/query';
import { scan } from '../sql/scanner';
import { t } from '../types/traits';
import { MigrationError } from './error';
import type { Section } from './section';
import { opensWith } from './statements';
import type { Version } from './version';

const TABLE = 'pqlane_migrations';
/** Format 2 adds the column `subversion`. Only a version with dots needs it. */
const LATEST_FORMAT = 2;

/** A step that has been applied. */
export interface Applied {
  readonly version: Version;
  readonly checksum: string;
  readonly appliedAt: Date;
}

const AppliedRow = t
  .tuple(t.text, t.text, t.timestamptz)
  .map(([version, checksum, appliedAt]): Applied => ({ version, checksum, appliedAt }));

/** Where the table is or would go, and the latest format that its columns can hold: 0 if it is absent. */
interface Location {
  /** Null if the search path names no schema. */
  readonly schema: string | null;
  readonly format: number;
}

async function locate(db: Queryable, schema: string | undefined): Promise<Location> {
  const path =
    schema === undefined
      ? sql`pg_catalog.current_schemas(false)`
      : sql`array[${schema}::pg_catalog.name]`;
  // The server's cache of names may not know yet of a table that a rival has just committed.
  const query = sql`select coalesce(nspname, path[1]), coalesce(format, 0)
    from (select ${path} as path) given left join lateral (
      select nspname, case when exists (
        select from pg_catalog.pg_attribute where attrelid = c.oid and attname = 'subversion'
      ) then 2 else 1 end as format
      from pg_catalog.pg_class c join pg_catalog.pg_namespace n on n.oid = c.relnamespace
      where relname = ${TABLE} and nspname = any(path)
      order by pg_catalog.array_position(path, nspname) limit 1
    ) found on true`;
  const [found, format] = await db.one(query.as(t.tuple(t.text.nullable(), t.int4)));
  return { schema: found, format };
}

/** The two columns of a version: `1.2.3` is `1` and `.2.3`. */
function columnsOf(version: Version): [major: string, subversion: string] {
  const [major] = version.split('.');
  return [major, version.slice(major.length)];
}

/** One set's rows, as they were when read. */
export class History {
  private constructor(
    private readonly name: string,
    /** Its schema is fixed when read, since a step may create one that is earlier on the path. */
    private location: Location,
    readonly applied: readonly Applied[],
  ) {}

  /** Reads a set from the table in `schema`, or else on the search path. It creates nothing. */
  static async read(db: Queryable, name: string, schema: string | undefined): Promise<History> {
    const location = await locate(db, schema);
    const history = new History(name, location, []);
    if (location.format === 0) return history;

    const table = history.#table;
    const format = await db.value(
      sql`select coalesce(pg_catalog.max(format), 0) from ${table}`.as(t.int4),
    );
    if (format > location.format) {
      const problem =
        format > LATEST_FORMAT
          ? `this release of pqlane knows formats up to ${LATEST_FORMAT}; upgrade it`
          : 'lacks the column subversion; restore that, or upgrade pqlane';
      throw new MigrationError(`${table.text} is in format ${format}, but ${problem}`);
    }
    const rows = sql`select ${history.#version}, checksum, applied_at from ${table} where name = ${name}`;
    return new History(name, location, await db.all(rows.as(AppliedRow)));
  }

  get #table(): Query {
    const { schema } = this.location;
    if (schema !== null) return sql.identifier(schema, TABLE);
    throw new MigrationError(
      `the search path has no schema to hold ${TABLE}; name one as "schema"`,
    );
  }

  get #version(): Query {
    const major = sql`version::pg_catalog.text`;
    return this.location.format < 2 ? major : sql`${major} || subversion`;
  }

  #rowOf(version: Version): Query {
    return sql`name = ${this.name} and ${this.#version} = ${version}`;
  }

  /** Whether a section creates the table or its schema, as a dump of a migrated database does. */
  isCreatedBy(section: Section): boolean {
    if (this.location.format > 0) return false;
    return section.statements.some((statement) => {
      if (!opensWith(statement, /^create (?:table|schema) /)) return false;
      const [, kind, name, dot, inner] = Array.from(scan(section.textOf(statement)), ({ text }) =>
        text.startsWith('"') ? text.slice(1, -1).replaceAll('""', '"') : text.toLowerCase(),
      );
      if (kind === 'schema') return name === this.location.schema;
      return (dot === '.' ? inner : name) === TABLE;
    });
  }

  /** Creates the table if there is none. The caller holds the lock. */
  async ensureTable(db: Queryable): Promise<void> {
    const { schema } = this.location;
    if (this.location.format === 0 && schema !== null) this.location = await locate(db, schema);
    if (this.location.format > 0) return;
    const existing = sql`select from pg_catalog.pg_namespace where nspname = ${schema}`;
    // CREATE SCHEMA IF NOT EXISTS needs the privilege even where the schema does exist.
    if (schema !== null && (await db.query(existing)).rowCount === 0) {
      await db.query(sql`create schema ${sql.identifier(schema)}`);
    }
    await db.query(sql`create table ${this.#table} (
      name pg_catalog.text not null,
      version bigint not null,
      checksum pg_catalog.text not null,
      applied_at pg_catalog.timestamptz not null default pg_catalog.now(),
      format smallint not null,
      primary key (name, version))`);
    this.location = { schema, format: 1 };
  }

  /** Notes that a step has gone up. */
  async add(db: Queryable, version: Version, checksum: string): Promise<void> {
    await this.ensureTable(db);
    const [major, subversion] = columnsOf(version);
    if (subversion === '') {
      await db.query(sql`insert into ${this.#table} (name, version, checksum, format)
        values (${this.name}, ${major}, ${checksum}, 1)`);
      return;
    }
    if (this.location.format < 2) {
      await db.query(sql`alter table ${this.#table}
        add subversion pg_catalog.text not null default '',
        drop constraint ${sql.identifier(`${TABLE}_pkey`)},
        add primary key (name, version, subversion)`);
      this.location = { ...this.location, format: 2 };
    }
    await db.query(sql`insert into ${this.#table} (name, version, subversion, checksum, format)
      values (${this.name}, ${major}, ${subversion}, ${checksum}, 2)`);
  }

  /** Notes that a step has gone down. */
  async remove(db: Queryable, version: Version): Promise<void> {
    await db.query(sql`delete from ${this.#table} where ${this.#rowOf(version)}`);
  }

  /** Gives an applied step another checksum. */
  async amend(db: Queryable, version: Version, checksum: string): Promise<void> {
    await db.query(
      sql`update ${this.#table} set checksum = ${checksum} where ${this.#rowOf(version)}`,
    );
  }
}
