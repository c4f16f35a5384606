// Prisma's adapter, called as Prisma Client calls it. Generating a client needs Prisma's CLI.
import assert from 'node:assert/strict';
import { PrismaPg } from '@prisma/adapter-pg';
import { PEOPLE, pg, suite } from './support.js';

const query = (sql, ...args) => ({
  sql,
  args,
  argTypes: args.map((value) => ({
    scalarType: 'unknown',
    arity: Array.isArray(value) ? 'list' : 'scalar',
  })),
});

const insert = (target, { id, email, born, tags, profile, balance }) =>
  target.executeRaw(
    query(
      'insert into people values ($1, $2, $3, $4, $5, $6)',
      ...[id, email, born.toISOString(), tags, JSON.stringify(profile), balance],
    ),
  );

async function open(connectionString) {
  const db = await new PrismaPg({ connectionString, max: 3, Client: pg.Client }).connect();
  return {
    migrate: () => db.executeScript(PEOPLE.replace('table', 'table if not exists')),
    insert: (rows) => Promise.all(rows.map((row) => insert(db, row))),
    async find(id) {
      const { columnNames, rows } = await db.queryRaw(
        query('select * from people where id = $1', id),
      );
      if (rows.length === 0) return undefined;
      const row = Object.fromEntries(columnNames.map((name, index) => [name, rows[0][index]]));
      // The adapter's own parsers leave these as text.
      assert.equal(typeof row.born, 'string');
      return { ...row, born: new Date(row.born), profile: JSON.parse(row.profile) };
    },
    update: (id, { balance }) =>
      db.executeRaw(query('update people set balance = $1 where id = $2', balance, id)),
    remove: (id) => db.executeRaw(query('delete from people where id = $1', id)),
    async insertInTransaction(row, then) {
      const tx = await db.startTransaction();
      const end = (how) => tx.executeRaw(query(how)).then(() => tx[how]());
      try {
        await insert(tx, row).then(then);
      } catch (error) {
        await end('rollback');
        throw error;
      }
      await end('commit');
    },
    checkDuplicate: ({ cause }) =>
      assert.deepEqual([cause.kind, cause.originalCode], ['UniqueConstraintViolation', '23505']),
    close: () => db.dispose(),
  };
}

suite("Prisma's adapter", open, { streams: false });
