// The same calling code on pg and on pqlane/pg: directly, through Kysely and through Drizzle.
import { join } from 'node:path';
import { root } from '../../lib/process.mjs';
import { requireFrom } from './build.mjs';
import { pooled } from './pg.mjs';

const fromOrmPackage = requireFrom(join(root, 'test/orm'));

function kysely(pool) {
  const { Kysely, PostgresDialect } = fromOrmPackage('kysely');
  const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
  const items = () => db.selectFrom('items').selectAll();
  return {
    point: (id) => items().where('id', '=', id).execute(),
    range: (from, to) =>
      items().where('id', '>=', from).where('id', '<', to).orderBy('id').execute(),
  };
}

function drizzle(pool) {
  const { and, eq, gte, lt } = fromOrmPackage('drizzle-orm');
  const column = fromOrmPackage('drizzle-orm/pg-core');
  const db = fromOrmPackage('drizzle-orm/node-postgres').drizzle({ client: pool });
  const items = column.pgTable('items', {
    id: column.integer(),
    big: column.customType({ dataType: () => 'int8' })(),
    name: column.text(),
    email: column.text(),
    active: column.boolean(),
    score: column.doublePrecision(),
    created: column.timestamp({ withTimezone: true }),
    token: column.uuid(),
    price: column.numeric(),
  });
  const where = (condition) => db.select().from(items).where(condition);
  return {
    point: (id) => where(eq(items.id, id)).execute(),
    range: (from, to) =>
      where(and(gte(items.id, from), lt(items.id, to)))
        .orderBy(items.id)
        .execute(),
  };
}

/** `variant` is `pg` or `pqlane`, perhaps after `kysely` or `drizzle`. */
export function open({ url, connections, variant, build }) {
  const [driver, library] = variant.split(' ').reverse();
  const module = requireFrom(build)(driver === 'pg' ? 'pg' : 'pqlane/pg');
  if (!library) return pooled(module, url, connections);
  const pool = new module.Pool({ connectionString: url, max: connections, idleTimeoutMillis: 0 });
  return { ...{ kysely, drizzle }[library](pool), close: () => pool.end() };
}
