import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../scripts/lib/cluster.mjs';
import { jsonFromNode, runNode } from '../support/child';
import { failure, range } from '../support/database';
import { hasUnixSockets } from '../support/platform';
import { serve } from '../support/proxy';
import { calledBack, compare, ours, outcome, useDrivers } from './differential';

const { database, target, same, driver } = useDrivers();

async function inTurn(client: any, queries: unknown[]) {
  const seen: unknown[] = [];
  for (const query of queries) {
    seen.push(await outcome(() => client.query(query)));
  }
  return seen;
}

function record(client: any) {
  const events: unknown[] = [];
  for (const name of ['connect', 'notice', 'error', 'end']) {
    client.on(name, (value: unknown) => events.push([name, value]));
  }
  return { events, ended: new Promise((resolve) => client.on('end', resolve)) };
}

const untilRunning = (marker: string) => expect.poll(() => database.running(marker)).toBe(1);

describe('results', () => {
  test('every kind of command', async () => {
    const table = await database.table('id int primary key, name varchar(10), price numeric(8, 2)');
    const queries = [
      ...['', ';', '-- nothing', 'select 1;', "select ';x'", 'values (1), (2)', 'show timezone'],
      `insert into ${table} values (1, 'a', 1), (2, 'b', 2)`,
      { text: `insert into ${table} values ($1) returning *`, values: [3] },
      `update ${table} set price = 0 where false`,
      `select * from ${table} where false`,
      'begin; create temp table t as select 1 n; create index on t (n); rollback',
      `select 1 a; select 'x' b, 2 c; delete from ${table} where id = 1`,
      { text: 'select 1; select 2', rowMode: 'array' },
      { text: 'select $1::int', values: [1], rowMode: 'array' },
      { text: 'select 1', values: [] },
      { text: 'select 1', queryMode: 'extended' },
      `copy ${table} to stdout`,
      `truncate ${table}`,
      'discard all',
    ];
    await compare(target, async ({ connect }) =>
      inTurn(await connect(), [...queries, ...queries, ...queries]),
    );
  });

  same('errors and their fields', async ({ connect }) => {
    const client = await connect();
    await client.query(`drop table if exists e; create table e (
      id int primary key, n int not null check (n > 0), up int references e initially deferred)`);
    const seen = await inTurn(client, [
      ...['selec', 'select nope from e', 'select 1 / 0', 'select $1', 'select 1; select nope'],
      ...['insert into e values (1, 1), (1, 1)', 'insert into e values (1, null)'],
      ...['insert into e values (1, 0)', 'insert into e values (1, 1, 2)', 'copy e from stdin'],
      "do $$ begin raise 'é' using hint = 'h', detail = 'd', errcode = 'AB123'; end $$",
      "do $$ begin execute 'selec'; end $$",
      { text: 'select $1::int, $2::int', values: [1] },
      { text: 'select $1::int; select 2', values: [1] },
      { text: 'select 1', values: 'no' },
      { text: 'select 1', callback: 1 },
      ...[{}, null, 'begin', 'select nope', 'show timezone', 'commit', 'select 1'],
    ]);
    return [seen, (await outcome(client.query('selec'))) instanceof Error];
  });

  same('named statements', async ({ connect }) =>
    inTurn(await connect(), [
      { name: 'a', text: 'select $1::int n', values: [1] },
      { name: 'a', values: [2] },
      { name: 'a', text: 'select 3' },
      { name: 'b', text: 'selec' },
      { name: 'b', text: 'select 4' },
      { name: 'c', text: 'select 1; select 2' },
      { name: 'd', text: '' },
    ]),
  );

  same('a Result can be filled in by hand', ({ pg }) =>
    [undefined, 'array'].map((rowMode) => {
      const result = new pg.Result(rowMode);
      const names = ['n', '__proto__', 'missing'];
      result.addFields(names.map((name) => ({ name, dataTypeID: 23, format: 'text' })));
      result.addRow(result.parseRow(['1', '2', null]));
      result.addCommandComplete({ text: rowMode ? 'INSERT 0 1' : 'CREATE TABLE' });
      return result;
    }),
  );

  same('new texts keep their own columns when they are sent together', async ({ connect }) => {
    const client = await connect({ pipeline: true });
    await client.query('create temp table once (n int)');
    const texts = [
      ...[
        'select 1 a',
        'select 2 a',
        "select 'x' a",
        'insert into once values (1)',
        "select 'y' a",
      ],
      ...['select', 'select 3 b where false', 'select 1 / 0 c', 'select 4 c', 'delete from once'],
    ];
    const fresh = (text: string, n: number) =>
      outcome(client.query(`${text} -- ${Math.random() + n}`));
    return Promise.all([...texts, ...texts].map(fresh));
  });

  same('callbacks', async ({ client }) => {
    const made = client();
    const early = calledBack((done) => made.query('select 0', done));
    const [error, self] = await calledBack((done) => made.connect(done));
    return [
      [error, self === made, await early],
      await calledBack((done) => made.query('select $1::int', [1], done)),
      await calledBack((done) => made.query({ text: 'select 2', callback: done })),
      await calledBack((done) => made.query('select 3', undefined, done)),
      (await calledBack((done) => made.query('selec', done)))[0],
      await calledBack((done) => made.end(done)),
    ];
  });

  for (const pipeline of [false, true]) {
    same(`queries run in the order of their calls, pipeline ${pipeline}`, async ({ connect }) => {
      const client = await connect({ pipeline });
      const texts = ['begin', 'create temp table o (n int)', 'insert into o values (1)', 'table o'];
      const queries = [...texts, 'selec', 'table o', 'rollback', 'table o', 'select 1; select 2'];
      const outcomes = await Promise.all(queries.map((text) => outcome(client.query(text))));
      return outcomes.map((each) => each.rows ?? each.code ?? each.length);
    });
  }

  same('the transaction status', async ({ client }) => {
    const made = client();
    const seen = [made.getTransactionStatus()];
    await made.connect();
    for (const text of ['select 1', 'begin', 'selec', 'rollback']) {
      await Promise.all([outcome(made.query(text)), once(made, 'drain')]);
      seen.push(made.getTransactionStatus());
    }
    return seen;
  });

  same(
    "another session's ALTER TABLE goes unnoticed, in a transaction too",
    async ({ connect }) => {
      const client = await connect();
      const table = await database.table('a int default 1');
      await client.query(`insert into ${table} default values`);
      const read = async () =>
        (await client.query(`select * from ${table} where a = $1`, [1])).rows;
      const seen = [await read(), await read(), await read()];
      await database.admin.query(`alter table ${table} add b int`);
      await client.query('begin');
      seen.push(await read());
      await client.query('commit');
      return [...seen, await read()];
    },
  );

  same("a write follows a change of its column's type", async ({ connect }) => {
    const client = await connect();
    const table = await database.table('code int');
    const write = () => client.query(`insert into ${table} values ($1)`, ['007']);
    for (const _ of range(3)) await write();
    await database.admin.query(`alter table ${table} alter code type text`);
    await write();
    return (await client.query(`table ${table}`)).rows;
  });

  test.each([
    [undefined, 2],
    [false, 1],
  ])('with prepare %s, %i statements are prepared', async (prepare, count) => {
    const client = await driver.connect({ prepare });
    for (const n of range(3)) await client.query(`select $1::int as prepare_${prepare}`, [n]);
    await client.query({ name: 'named', text: 'select 1' });
    const { rows } = await client.query(`select from pg_prepared_statements as p${count}`);
    expect(rows).toHaveLength(count);
  });

  test('an error is a DatabaseError whose stack names the function that awaited', async () => {
    const client = await driver.connect();
    async function findUser() {
      await client.query('select nope');
    }
    const error = await failure(findUser());
    expect(error).toBeInstanceOf(ours.DatabaseError);
    expect(error.stack).toContain('findUser');
  });
});

describe('events and the end', () => {
  same('notices come before their query settles', async ({ client }) => {
    const made = client();
    const { events, ended } = record(made);
    await made.connect();
    events.push(await made.query("do $$ begin raise notice 'é' using hint = 'h'; end $$"));
    await made.end();
    await ended;
    return [events, await outcome(made.query('select 1')), await outcome(made.connect())];
  });

  same('notifications, and processID', async ({ connect }) => {
    const [listener, sender] = [await connect(), await connect()];
    await listener.query('listen "Chän"');
    const heard = once(listener, 'notification');
    const { rows } = await sender.query("select pg_notify('Chän', 'é'), pg_backend_pid() pid");
    const [{ processId, ...rest }] = await heard;
    return [rest, processId === sender.processID, rows[0].pid === sender.processID];
  });

  same('parameterStatus', async ({ client }) => {
    const made = client();
    const settings: Record<string, string> = {};
    made.connection.on('parameterStatus', (status: any) => {
      settings[status.parameterName] = status.parameterValue;
    });
    await made.connect();
    return [settings.server_version, settings.standard_conforming_strings];
  });

  same('an idle session is terminated', async ({ connect }) => {
    const client = await connect();
    const { events, ended } = record(client);
    await database.kill(client.processID);
    await ended;
    return [events, await outcome(client.query('select 1')), await client.end()];
  });

  same('a busy session is terminated', async ({ connect }) => {
    const client = await connect();
    const { events, ended } = record(client);
    const queries = ['select pg_sleep(20) as killed', 'select 1'].map((text) =>
      outcome(client.query(text)),
    );
    await untilRunning('as killed');
    await database.kill(client.processID);
    await ended;
    return [events, await Promise.all(queries)];
  });

  same('the socket closes', async ({ connect }) => {
    const proxy = await database.proxy();
    const client = await connect({ host: '127.0.0.1', port: proxy.port });
    const { events, ended } = record(client);
    for (const { sockets } of proxy.links) sockets[0].end();
    await ended;
    return events;
  });

  same('end() with queries under way', async ({ connect }) => {
    const seen: unknown[] = [];
    for (const pipeline of [false, true]) {
      const client = await connect({ pipeline });
      const queries = ['select pg_sleep(0.05)', 'select 1'].map((text) =>
        outcome(client.query(text)),
      );
      await client.end();
      seen.push(await Promise.all(queries), client._ending);
    }
    return seen;
  });

  same('query_timeout fails the call, and drops one that was not sent', async ({ connect }) => {
    const [client, holder] = [await connect(), await connect()];
    await holder.query('select pg_advisory_lock(8)');
    const texts = ['select pg_advisory_xact_lock(8)', 'create temp table never ()'];
    const seen = await Promise.all(
      texts.map((text) => outcome(client.query({ text, query_timeout: 50 }))),
    );
    await holder.query('select pg_advisory_unlock(8)');
    return [seen, await client.query("select to_regclass('never')")];
  });
});

describe('connecting', () => {
  const SETTINGS = `select current_user, current_database(), current_setting('search_path') path,
    current_setting('application_name') app, current_setting('statement_timeout') statement,
    current_setting('lock_timeout') lock, current_setting('idle_in_transaction_session_timeout') idle`;

  same('options, the connection string and the environment', async ({ connect }) => {
    onTestFinished(() => void vi.unstubAllEnvs());
    const seen: unknown[] = [];
    const settingsOf = async (options: object) => {
      const client = await connect(options);
      const { user, database, host, port, ssl } = client;
      seen.push((await client.query(SETTINGS)).rows, { user, database, host, port, ssl });
    };
    await settingsOf({});
    await settingsOf({ fallback_application_name: "it's", options: '-c search_path=a,b' });
    await settingsOf({ statement_timeout: 9000, lock_timeout: '8000', keepAlive: true });
    await settingsOf({ idle_in_transaction_session_timeout: 7000, client_encoding: 'utf8' });
    const connectionString = `${database.url}?application_name=a%20b&statement_timeout=6000&x=y`;
    await settingsOf({ connectionString, database: 'other', application_name: 'loses' });
    vi.stubEnv('PGAPPNAME', 'env').stubEnv('PGDATABASE', database.name);
    await settingsOf({ database: undefined });
    vi.unstubAllEnvs();
    return seen;
  });

  same('connectionParameters', ({ client }) =>
    [
      {},
      { statement_timeout: 5, lock_timeout: 6, query_timeout: 7, application_name: 'a', ssl: true },
      { connectionTimeoutMillis: 2500, keepAlive: true, keepAliveInitialDelayMillis: 1500 },
      { connectionString: 'postgres://u@%2Fnowhere/d?idle_in_transaction_session_timeout=8' },
    ].map((options) => ({ ...client(options).connectionParameters })),
  );

  test('prepare and pipeline come from the URL, the options, the environment or defaults', async () => {
    onTestFinished(() => {
      vi.unstubAllEnvs();
      delete ours.defaults.prepare;
      delete ours.defaults.pipeline;
    });
    const settingsOf = async (options?: object) => {
      const client = await driver.connect(options);
      for (const n of range(3)) await client.query('select $1::int', [n]);
      return [(await client.query('table pg_prepared_statements')).rowCount > 0, client.pipeline];
    };
    Object.assign(ours.defaults, { prepare: false, pipeline: true });
    expect(await settingsOf()).toEqual([false, true]);
    expect(await settingsOf({ pipeline: false })).toEqual([false, false]);
    vi.stubEnv('PQLANE_PREPARE', 'on').stubEnv('PQLANE_PIPELINE', '0');
    expect(await settingsOf()).toEqual([true, false]);
    expect(await settingsOf({ prepare: false })).toEqual([false, false]);
    const connectionString = `${database.url}?prepare=false&pipeline=false`;
    expect(await settingsOf({ connectionString, prepare: true, pipeline: true })).toEqual([
      false,
      false,
    ]);
    vi.stubEnv('PQLANE_PREPARE', 'flase');
    expect(() => driver.client()).toThrow('PQLANE_PREPARE must be true or false');
  });

  const closedPort = freePort();
  same('nothing is listening', async ({ client }) => {
    const port = await closedPort;
    const made = client({ host: '127.0.0.1', port });
    const { events, ended } = record(made);
    const error = await outcome(made.connect());
    await ended;
    const socket = { host: import.meta.dirname, port };
    return [error, events, hasUnixSockets && (await outcome(client(socket).connect()))];
  });

  same('the server refuses', async ({ pg, client }) => {
    const error = await outcome(client({ database: 'missing' }).connect());
    return [error instanceof pg.DatabaseError, error.code, error.severity, error.message];
  });

  same('connectionTimeoutMillis', async ({ client, pool }) => {
    const options = { host: '127.0.0.1', port: await serve(() => {}), connectionTimeoutMillis: 50 };
    return [await outcome(client(options).connect()), await outcome(pool(options).query('select'))];
  });

  test("libpq's own features are at hand", async () => {
    const hosts = { host: `${import.meta.dirname},${target.host}` };
    const client = await driver.connect({ ...hosts, libpq: { target_session_attrs: 'primary' } });
    expect((await client.query('select 1 n')).rows).toEqual([{ n: 1 }]);
    const connectionString = `${database.url}?target_session_attrs=standby`;
    expect((await failure(driver.connect({ connectionString }))).message).toMatch(/hot standby/);
  });

  test('a service file says what the options leave out', async () => {
    const directory = mkdtempSync(join(tmpdir(), 'pqlane-'));
    onTestFinished(() => {
      vi.unstubAllEnvs();
      rmSync(directory, { recursive: true });
    });
    writeFileSync(join(directory, 'services'), `[shop]\ndbname=${database.name}\n`);
    vi.stubEnv('PGSERVICEFILE', join(directory, 'services'));
    const client = await driver.connect({ database: undefined, libpq: { service: 'shop' } });
    const { rows } = await client.query('select current_database() as name');
    expect(rows).toEqual([{ name: database.name }]);
  });

  test.each([
    { stream: () => undefined },
    { binary: true },
    { replication: 'database' },
    { client_encoding: 'latin1' },
    { Promise: class extends Promise<unknown> {} },
    { scramMaxIterations: 5000 },
  ])('%o is refused', (options) => {
    expect(() => driver.client(options)).toThrow(Object.keys(options)[0]);
  });

  test('secrets stay out of inspect', () => {
    const options = { password: 'hunter2', ssl: { key: 'hunter2', passphrase: 'hunter2' } };
    const connectionString = `postgres://u:hunter2@${target.host}:${target.port}/d`;
    const pool = driver.pool(options);
    const holders = [pool, pool.options, driver.client(options), driver.client(pool.options)];
    holders.push(driver.pool({ connectionString }), driver.client({ connectionString }));
    expect(inspect(holders, { depth: 9 })).not.toContain('hunter2');
    expect(driver.client(pool.options).ssl.key).toBe('hunter2');
  });
});

describe('the module', () => {
  test('has default and named exports, for import and require', async () => {
    const source = `import pg, * as named from 'pqlane/pg';
      import { createRequire } from 'node:module';
      const required = createRequire(process.cwd() + '/')('pqlane/pg');
      const forms = [named, required, required.default];
      console.log(JSON.stringify(Object.keys(required).filter((name) =>
        pg[name] && forms.every((form) => form[name] === pg[name]))));`;
    expect(await jsonFromNode(source)).toEqual(
      expect.arrayContaining(
        'Pool Client DatabaseError types defaults escapeIdentifier escapeLiteral'.split(' '),
      ),
    );
  });

  test('a listener keeps the process alive, and a throwing callback is uncaught', async () => {
    const { stdout, exit } = await runNode(
      `import pg from 'pqlane/pg';
      const client = await new pg.Client(url).connect();
      process.on('uncaughtException', (error) => console.log(error.message));
      client.query('select 1', () => { throw new Error('thrown'); });
      await client.query('select 2');
      setTimeout(() => { console.log('alive'); client.unref(); }, 100).unref();`,
      { url: database.url },
    );
    expect([stdout, exit]).toEqual(['thrown\nalive', 0]);
  });
});
