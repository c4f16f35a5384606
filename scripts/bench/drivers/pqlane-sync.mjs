import { requireFrom } from './build.mjs';

/** pqlane's blocking API, which has one session and one query at a time. */
export function open({ url, build }) {
  const { sql } = requireFrom(build)('pqlane');
  const { connectSync } = requireFrom(build)('pqlane/sync');
  const db = connectSync(url, { types: { int8: 'string' } });
  return {
    point: (id) => db.all(sql`select * from items where id = ${id}`),
    close: () => db.close(),
  };
}
