// A query's name is the server's name for its statement.
import { range } from '../support/database';
import { calledBack, outcome, theirs, useDrivers } from './differential';

const { database, same } = useDrivers();

const LIST = 'select name, statement from pg_prepared_statements where name !~ $1 order by name';
const listed = async (client: any) => (await client.query(LIST, ['^pqlane_'])).rows;

same('EXECUTE and DEALLOCATE know it', async ({ connect }) => {
  const client = await connect();
  const name = 'Zoë "1"/+=';
  const quoted = client.escapeIdentifier(name);
  const run = (text: string) => outcome(client.query({ name, text, values: [1] }));
  const seen = [await run('select $1::int n'), await run('select $1::int n'), await listed(client)];
  seen.push(await client.query(`execute ${quoted}(2)`), await client.query(`deallocate ${quoted}`));
  seen.push((await run('select $1::int n')).code, { ...client.connection.parsedStatements });
  delete client.connection.parsedStatements[name];
  for (const _ of range(3)) seen.push(await run('select $1::text t, true b'));
  await client.query(`deallocate ${quoted}; prepare ${quoted} as select $1::float8 / 4 f`);
  return [seen, await run('select $1::text t, true b')];
});

same('none is evicted, and two names may share a text', async ({ connect }) => {
  const client = await connect({ pipeline: true });
  const run = (n: number) => client.query({ name: `s${n}`, text: `select ${n >> 1} n` });
  const round = async () => (await Promise.all(range(300).map(run))).map(({ rows }) => rows);
  return [await round(), await round(), await listed(client)];
});

same('it is taken once the server has parsed the text, whatever follows', async ({ connect }) => {
  const client = await connect();
  const seen: unknown[] = [];
  for (const query of [
    { name: 'bound', text: 'select $1::int', values: ['x'] },
    { name: 'run', text: 'select 1 / $1', values: [0] },
    { name: 'run', values: [1] },
    'prepare taken as select 1',
    { name: 'taken', text: 'select 2' },
    ...['begin', 'selec', { name: 'late', text: 'select 3' }, 'rollback'],
    { name: 'late', text: 'select 4' },
  ]) {
    const { code, rows } = await outcome(client.query(query));
    seen.push(code ?? rows);
  }
  return [seen, await listed(client)];
});

same('a change of its columns, or DISCARD ALL, fails it', async ({ connect }) => {
  const client = await connect();
  const table = await database.table('a int');
  const run = async () =>
    (await outcome(client.query({ name: 'all', text: `table ${table}` }))).code;
  const seen = [await run(), await run()];
  await client.query(`alter table ${table} add b int`);
  seen.push(await run());
  await client.query('discard all');
  return [...seen, await run()];
});

same('a full pool prepares it once, and reports a bad text to each caller', async ({ pool }) => {
  const db = pool({ max: 1 });
  await Promise.all(range(50).map(() => db.query('select 1')));
  const run = (name: string, n: number) =>
    outcome(db.query({ name, text: `select $1::${name} n`, values: [n] }));
  const good = await Promise.all(range(100).map((n) => run('int', n)));
  const names = await listed(db);
  return [good, names, await Promise.all(range(4).map((n) => run('nope', n)))];
});

same("pg's own Query prepares it for later queries", async ({ connect }) => {
  const client = await connect();
  const config = { name: 'shared', text: 'select $1::int n', values: [1] };
  const [, first] = await calledBack((done) => client.query(new theirs.Query(config, done)));
  return [first.rows, await client.query(config), await listed(client)];
});
