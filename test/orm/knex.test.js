import knex from 'knex';
import Postgres from 'knex/lib/dialects/postgres/index.js';
import { checkDuplicate, pg, suite } from './support.js';

const migration = {
  up: (db) =>
    db.schema.createTable('people', (table) => {
      table.integer('id').primary();
      table.text('email').notNullable().unique();
      table.timestamp('born');
      table.specificType('tags', 'text[]');
      table.jsonb('profile');
      table.decimal('balance', 8, 2);
    }),
  down: (db) => db.schema.dropTable('people'),
};
const migrationSource = {
  getMigrations: async () => ['people'],
  getMigrationName: (name) => name,
  getMigration: () => migration,
};

class Pqlane extends Postgres {
  _driver() {
    return pg;
  }
}

suite('Knex', (connection) => {
  const db = knex({ client: Pqlane, connection, pool: { min: 0, max: 3 } });
  return {
    migrate: () => db.migrate.latest({ migrationSource }),
    insert: async (rows) => db('people').insert(rows),
    find: async (id) => db('people').where({ id }).first(),
    update: (id, changes) => db('people').where({ id }).update(changes),
    remove: (id) => db('people').where({ id }).delete(),
    insertInTransaction: (row, then) => db.transaction((tx) => tx('people').insert(row).then(then)),
    checkDuplicate,
    stream: () => db('people').orderBy('id').stream(),
    close: () => db.destroy(),
  };
});
