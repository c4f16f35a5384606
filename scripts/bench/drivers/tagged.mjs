/** A search's filters as nested fragments. */
export function conditions(sql, { id, leastScore, otherThan }) {
  const score = leastScore === undefined ? sql`` : sql`and score >= ${leastScore}`;
  const name = otherThan === undefined ? sql`` : sql`and name <> ${otherThan}`;
  return sql`(${sql`id = ${id}`} ${score} ${name})`;
}

/** The query workloads for a driver whose client is a template tag: postgres.js and Bun's. */
export function taggedQueries(sql) {
  const count = (result) => result.count;
  const statements = (on) => ({
    insert: (account, kind, amount, at) =>
      on`insert into events values (${account}, ${kind}, ${amount}, ${at})`.then(count),
    balance: (id) => on`select balance from accounts where id = ${id}`,
    adjust: (amount, id) =>
      on`update accounts set balance = balance + ${amount} where id = ${id}`.then(count),
  });
  return {
    point: (id) => sql`select * from items where id = ${id}`,
    range: (from, to) => sql`select * from items where id >= ${from} and id < ${to} order by id`,
    posts: (from, to) => sql`select * from posts where id >= ${from} and id < ${to} order by id`,
    insert: statements(sql).insert,
    transaction: (work) => sql.begin((tx) => work(statements(tx))),
    close: () => sql.end(),
  };
}
