// What every library must do on pqlane/pg, in a database of its own.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { after, before, describe, test } from 'node:test';
import pg from '../../dist/pg/index.js';

export { pg };

// Some libraries load pg whatever they are given, and would pass these tests by using it.
createRequire(import.meta.url)('pg').Client.prototype.connect = () => {
  throw new Error('the library connected through pg');
};

async function onServer(text) {
  const client = await new pg.Client(process.env.DATABASE_URL).connect();
  await client.query(text).finally(() => client.end());
}

/** A new, empty database: its URL, and a function that drops it. */
export async function createDatabase() {
  const name = `pqlane_orm_${randomBytes(6).toString('hex')}`;
  await onServer(`create database ${name} template template0`);
  const url = Object.assign(new URL(process.env.DATABASE_URL), { pathname: name }).href;
  return { url, drop: () => onServer(`drop database ${name} with (force)`) };
}

const person = (id, rest) => ({
  id,
  email: `zoë's ${id}@example.com`,
  born: new Date(Date.UTC(2000, 0, id, 1, 2, 3, 456)),
  tags: ['a "b"', 'NULL'],
  profile: { likes: [id, null] },
  balance: '10.50',
  ...rest,
});

/**
 * Declares the tests. `open(url)` gives the library's way of doing each thing to a table `people`
 * with the columns of `person`, of which `email` is unique. `stream` is left out if it has none.
 */
export function suite(name, open, { streams = true } = {}) {
  describe(name, () => {
    let database;
    let db;
    const find = async (id) => {
      const found = await db.find(id);
      return found ? { ...found } : undefined;
    };

    before(async () => {
      database = await createDatabase();
      db = await open(database.url);
    });
    after(async () => {
      await db?.close();
      await database?.drop();
    });

    test('runs a migration once', async () => {
      await assert.rejects(db.find(1));
      await db.migrate();
      await db.migrate();
      assert.equal(await find(1), undefined);
    });

    test('creates, reads, updates and deletes', async () => {
      await db.insert([person(1), person(2)]);
      // Later runs of a statement are prepared, and then read in binary.
      for (const id of [1, 2, 1, 2]) assert.deepEqual(await find(id), person(id));
      assert.equal(await db.update(1, { balance: '0.25' }), 1);
      assert.deepEqual(await find(1), person(1, { balance: '0.25' }));
      assert.deepEqual([await db.remove(1), await db.remove(1), await find(1)], [1, 0, undefined]);
    });

    test('rolls a transaction back, and commits the next', async () => {
      const failing = db.insertInTransaction(person(3), async () => {
        assert.equal(await find(3), undefined);
        throw new Error('changed my mind');
      });
      await assert.rejects(failing, /changed my mind/);
      assert.equal(await find(3), undefined);
      await db.insertInTransaction(person(3), () => {});
      assert.deepEqual(await find(3), person(3));
    });

    test('reports a broken constraint', async () => {
      await assert.rejects(db.insert([person(4, { email: person(2).email })]), (error) => {
        db.checkDuplicate(error);
        return true;
      });
      assert.equal(await find(4), undefined);
    });

    test('keeps concurrent queries apart', async () => {
      const people = Array.from({ length: 250 }, (_, index) => person(100 + index));
      await db.insert(people);
      assert.deepEqual(await Promise.all(people.map(({ id }) => find(id))), people);
    });

    if (!streams) return;
    test('streams, to the end or not', async () => {
      const rows = [];
      for await (const row of await db.stream()) rows.push(row);
      assert.deepEqual([rows.length, { ...rows.at(-1) }], [252, person(349)]);
      for await (const row of await db.stream()) if (row.id === 3) break;
      assert.deepEqual(await find(2), person(2));
    });
  });
}

/** Checks the driver's error for a duplicate email. */
export function checkDuplicate(error) {
  assert.ok(error instanceof pg.DatabaseError);
  assert.deepEqual([error.code, error.table], ['23505', 'people']);
  assert.match(error.detail, /^Key \(email\)/);
}

/** The table, for libraries whose migrations are SQL. */
export const PEOPLE = `create table people (id int primary key, email text not null unique,
  born timestamptz, tags text[], profile jsonb, balance numeric(8, 2))`;
