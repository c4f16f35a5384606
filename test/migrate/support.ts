import { randomBytes } from 'node:crypto';
import type { PoolOptions } from 'pqlane';
import { tables } from 'pqlane/catalog';
import type { useDatabase } from '../support/database';

export const STEPS = `-- A shop.
-- 1 up
create table a (id int primary key);
-- 3 updates follow
insert into a values (1);
-- 1 down
drop table a;

--2 UP: a second table
create table b (label text default 'één
two');
-- 2 Down (undo)
drop table b;
-- 10 up
create table c ();
-- 10 down
drop table c;
`;

/** Gives each test an empty schema, and pools whose search path is that schema. */
export function sandboxes(database: ReturnType<typeof useDatabase>) {
  return async (options?: PoolOptions) => {
    const schema = `s_${randomBytes(5).toString('hex')}`;
    await database.admin.query(`create schema ${schema}`);
    const pool = () =>
      database.pool({ ...options, settings: { search_path: schema, ...options?.settings } });
    const created = async () =>
      (await tables(database.admin, { schema }))
        .map(({ name }) => name)
        .filter((name) => name !== 'pqlane_migrations');
    return { schema, db: pool(), pool, created };
  };
}

const label = (step: any) => step.dotted ?? step.version;
export const moves = ({ steps }: any) =>
  steps.map((step: any) => `${label(step)} ${step.direction}`);
export const states = ({ steps }: any) => steps.map((step: any) => `${label(step)} ${step.state}`);
