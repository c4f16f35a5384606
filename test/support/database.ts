// A database for each test file, and clients that close when their test ends.
import { randomBytes } from 'node:crypto';
import { type ConnectOptions, connect, createPool, type PoolOptions } from 'pqlane';
import { afterAll, beforeAll, inject, onTestFinished } from 'vitest';
import { TcpProxy } from './proxy';

/** Every way of sending a query. Use with `describe.each(modes)('$name', ({ options }) => …)`. */
export const modes = [
  { name: 'prepared, pipelined', options: { prepare: true, pipeline: true } },
  { name: 'prepared, one at a time', options: { prepare: true, pipeline: false } },
  { name: 'unprepared, pipelined', options: { prepare: false, pipeline: true } },
  { name: 'unprepared, one at a time', options: { prepare: false, pipeline: false } },
];

/** Has a client cut off when the current test ends. */
export function closing<T extends { close(options: any): unknown }>(client: T): T {
  onTestFinished(async () => void (await client.close({ timeoutMs: 0 })));
  return client;
}

/** Call at the top of a file. `clause` follows CREATE DATABASE and its name. */
export function useDatabase(clause = '') {
  const serverUrl: string = inject('serverUrl');
  const name = `pqlane_test_${randomBytes(6).toString('hex')}`;
  const address = Object.assign(new URL(serverUrl), { pathname: name });
  const url = address.href;
  const onServer = async (text: string) => {
    await using owner = await connect(serverUrl);
    await owner.query(text);
  };
  /** For setting up and looking on from outside. It stays open for the whole file. */
  const admin = createPool(url, { max: 3 });

  beforeAll(() => onServer(`create database ${name} template template0 ${clause}`));
  afterAll(async () => {
    await admin.close({ timeoutMs: 0 });
    await onServer(`drop database ${name} with (force)`);
  });

  return {
    name,
    url,
    host: address.hostname,
    port: Number(address.port || 5432),
    admin,
    connect: async (options?: ConnectOptions) => closing(await connect(url, options)),
    pool: (options?: PoolOptions) => closing(createPool(url, options)),
    /** A proxy to this database, whose `options` send a client through it. */
    proxy: () => TcpProxy.start(address.hostname, Number(address.port || 5432)),
    /** Creates a table with these columns, and gives its name. */
    async table(columns: string) {
      const table = `t_${randomBytes(5).toString('hex')}`;
      await admin.query(`create table ${table} (${columns})`);
      return table;
    },
    /** Ends a backend, and waits until it has gone. */
    kill: (pid: unknown) => admin.value('select pg_terminate_backend($1, 5000)', [pid]),
    /** How many backends are running a statement that contains `marker`. */
    running: (marker: string) =>
      admin.value<number>(
        `select count(*)::int from pg_stat_activity
         where datname = current_database() and state = 'active' and strpos(query, $1) > 0`,
        [marker],
      ),
  };
}

/** What a promise rejects with. Fails if it resolves. */
export async function failure(promise: PromiseLike<unknown>): Promise<any> {
  const [outcome] = await Promise.allSettled([promise]);
  if (outcome.status === 'rejected') return outcome.reason;
  throw new Error('expected a rejection, but the promise resolved');
}

/** 0 to count - 1. */
export const range = (count: number) => Array.from({ length: count }, (_, index) => index);
