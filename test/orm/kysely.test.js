import assert from 'node:assert/strict';
import { Kysely, Migrator, PostgresDialect, sql } from 'kysely';
import { checkDuplicate, pg, suite } from './support.js';

const up = (db) =>
  db.schema
    .createTable('people')
    .addColumn('id', 'integer', (column) => column.primaryKey())
    .addColumn('email', 'text', (column) => column.notNull().unique())
    .addColumn('born', 'timestamptz')
    .addColumn('tags', sql`text[]`)
    .addColumn('profile', 'jsonb')
    .addColumn('balance', 'numeric(8, 2)')
    .execute();

suite('Kysely', (connectionString) => {
  const pool = new pg.Pool({ connectionString, max: 3 });
  const db = new Kysely({ dialect: new PostgresDialect({ pool, cursor: pg.Cursor }) });
  const people = db.selectFrom('people').selectAll();
  return {
    async migrate() {
      const provider = { getMigrations: async () => ({ people: { up } }) };
      assert.ifError((await new Migrator({ db, provider }).migrateToLatest()).error);
    },
    insert: (rows) => db.insertInto('people').values(rows).execute(),
    find: (id) => people.where('id', '=', id).executeTakeFirst(),
    async update(id, changes) {
      const query = db.updateTable('people').set(changes).where('id', '=', id);
      return Number((await query.executeTakeFirst()).numUpdatedRows);
    },
    async remove(id) {
      const query = db.deleteFrom('people').where('id', '=', id);
      return Number((await query.executeTakeFirst()).numDeletedRows);
    },
    insertInTransaction: (row, then) =>
      db.transaction().execute((tx) => tx.insertInto('people').values(row).execute().then(then)),
    checkDuplicate,
    stream: () => people.orderBy('id').stream(100),
    close: () => db.destroy(),
  };
});
