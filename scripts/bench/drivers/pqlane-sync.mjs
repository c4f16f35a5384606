import { sql } from 'pqlane';
import { connectSync } from 'pqlane/sync';

/** pqlane's blocking API, which has one session and one query at a time. */
export function open({ url }) {
  const db = connectSync(url, { types: { int8: 'string' } });
  return {
    point: (id) => db.all(sql`select * from items where id = ${id}`),
    close: () => db.close(),
  };
}
