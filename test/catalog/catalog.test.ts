import { t } from 'pqlane';
import * as catalog from 'pqlane/catalog';
import { beforeAll, describe, expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database';

const database = useDatabase();
const SCHEMA = 'My "Shop".é';
const ORDERS = [SCHEMA, "order's"] as const;

beforeAll(() =>
  database.admin.script(`
    create schema "My ""Shop"".é";
    comment on schema "My ""Shop"".é" is 'a shop';
    create type mood as enum ('sad', 'glad');
    alter type mood add value 'so, "so"' before 'glad';
    create domain sure_mood as mood not null;
    create table users (region int, id int, primary key (id, region)) partition by list (region);
    create table users_1 partition of users for values in (1);
    create table "My ""Shop"".é"."order's" (
      id bigint generated always as identity primary key,
      dropped int,
      "Note Text" varchar(20) default 'none',
      user_region int not null,
      user_id int,
      twice int generated always as (user_id * 2) stored,
      moods sure_mood[],
      mood sure_mood,
      constraint buyer foreign key (user_id, user_region) references users
        on delete cascade deferrable);
    alter table "My ""Shop"".é"."order's" drop dropped;
    comment on table "My ""Shop"".é"."order's" is 'sales';
    comment on column "My ""Shop"".é"."order's"."Note Text" is 'free text';
    create unique index by_note on "My ""Shop"".é"."order's" ("Note Text" desc, abs(user_id))
      include (twice) where user_id > 0;
    create view recent as select 1 as one;
    create materialized view totals as select;`),
);

const upperText = t.custom({ name: 'text', decode: (text) => text.toUpperCase() });

describe.each([
  { name: 'default options', options: {} },
  {
    name: 'camelCase and other types',
    options: { camelCase: true, types: { json: 'string', int8: 'string', custom: [upperText] } },
  },
] as const)('with $name', ({ options }) => {
  test('databases, schemas and tables are listed', async () => {
    const db = database.pool(options);
    const owner = await database.admin.value('select current_user');
    expect(await catalog.databases(db)).toContainEqual({
      name: database.name,
      owner,
      encoding: 'UTF8',
      isTemplate: false,
      allowsConnections: true,
      comment: null,
    });
    expect(await catalog.schemas(db)).toMatchObject([
      { name: SCHEMA, owner, comment: 'a shop' },
      { name: 'public' },
    ]);
    expect((await catalog.schemas(db, { system: true })).map(({ name }) => name)).toContain(
      'pg_catalog',
    );
    expect(await catalog.tables(db)).toMatchObject([
      { schema: SCHEMA, name: "order's", kind: 'table', owner, comment: 'sales' },
      { schema: 'public', name: 'recent', kind: 'view' },
      { name: 'totals', kind: 'materialized view' },
      { name: 'users', kind: 'partitioned table', isPartition: false },
      { name: 'users_1', kind: 'table', isPartition: true },
    ]);
    expect(await catalog.tables(db, { schema: SCHEMA })).toHaveLength(1);
    expect((await catalog.tables(db, { system: true })).map(({ name }) => name)).toContain(
      'pg_class',
    );
  });

  test('columns have their types, defaults, comments and labels', async () => {
    const db = database.pool(options);
    const [id, note, ...others] = await catalog.columns(db, ORDERS);
    const enumValues = ['sad', 'so, "so"', 'glad'];
    expect(id).toMatchObject({ name: 'id', type: 'bigint', nullable: false, identity: 'always' });
    expect(note).toEqual({
      name: 'Note Text',
      number: 3,
      type: 'character varying(20)',
      typeOid: 1043,
      nullable: true,
      default: "'none'::character varying",
      identity: null,
      generated: null,
      enumValues: null,
      comment: 'free text',
    });
    expect(others).toMatchObject([
      { name: 'user_region', nullable: false },
      { name: 'user_id', nullable: true },
      { name: 'twice', default: null, generated: '(user_id * 2)' },
      { name: 'moods', type: 'sure_mood[]', nullable: true, enumValues },
      { name: 'mood', nullable: false, enumValues },
    ]);
    expect(await catalog.columns(db, 'recent')).toMatchObject([{ name: 'one', type: 'integer' }]);
    expect(await catalog.columns(db, 'totals')).toEqual([]);
  });

  test('keys and indexes keep the order of their columns', async () => {
    const db = database.pool(options);
    expect(await catalog.primaryKey(db, 'users')).toEqual({
      name: 'users_pkey',
      columns: ['id', 'region'],
    });
    expect(await catalog.primaryKey(db, 'recent')).toBeUndefined();
    expect(await catalog.foreignKeys(db, ORDERS)).toEqual([
      {
        name: 'buyer',
        columns: ['user_id', 'user_region'],
        references: { schema: 'public', table: 'users', columns: ['id', 'region'] },
        onUpdate: 'no action',
        onDelete: 'cascade',
        deferrable: true,
      },
    ]);
    expect(await catalog.indexes(db, ORDERS)).toMatchObject([
      {
        name: 'by_note',
        columns: ['Note Text', 'abs(user_id)'],
        include: ['twice'],
        method: 'btree',
        unique: true,
        primary: false,
        valid: true,
        where: 'user_id > 0',
        definition: expect.stringMatching(/^CREATE UNIQUE INDEX by_note ON /),
      },
      { name: "order's_pkey", columns: ['id'], include: [], primary: true, where: null },
    ]);
  });
});

test('a table that does not exist is an error, not an empty list', async () => {
  for (const list of [catalog.columns, catalog.primaryKey, catalog.foreignKeys, catalog.indexes]) {
    expect((await failure(list(database.admin, 'USERS'))).condition).toBe('undefined_table');
  }
});

test('a name follows the search path and the transaction that asks', async () => {
  await using tx = await database.admin.begin();
  await tx.query('create temporary table users (shadow int)');
  expect(await catalog.columns(tx, 'users')).toMatchObject([{ name: 'shadow' }]);
  expect(await catalog.columns(tx, ['public', 'users'])).toHaveLength(2);
});
