import { join } from 'node:path';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { migrate } from 'drizzle-orm/node-postgres/migrator';
import { integer, jsonb, numeric, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { checkDuplicate, pg, suite } from './support.js';

const people = pgTable('people', {
  id: integer().primaryKey(),
  email: text().notNull().unique(),
  born: timestamp({ withTimezone: true }),
  tags: text().array(),
  profile: jsonb(),
  balance: numeric({ precision: 8, scale: 2 }),
});

function open(connectionString) {
  const db = drizzle({ client: new pg.Pool({ connectionString, max: 3 }) });
  const is = (id) => eq(people.id, id);
  return {
    migrate: () => migrate(db, { migrationsFolder: join(import.meta.dirname, 'drizzle') }),
    insert: (rows) => db.insert(people).values(rows).execute(),
    find: async (id) => (await db.select().from(people).where(is(id)))[0],
    update: async (id, changes) => (await db.update(people).set(changes).where(is(id))).rowCount,
    remove: async (id) => (await db.delete(people).where(is(id))).rowCount,
    insertInTransaction: (row, then) =>
      db.transaction((tx) => tx.insert(people).values(row).then(then)),
    checkDuplicate: (error) => checkDuplicate(error.cause),
    close: () => db.$client.end(),
  };
}

suite('Drizzle', open, { streams: false });
