// Runs the same calls through pg and through pqlane/pg, and compares all that they observe.
import { createRequire } from 'node:module';
import { expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database';

const require = createRequire(import.meta.url);
const copyStreams = require('pg-copy-streams');

/** pqlane/pg. */
export const ours = require('pqlane/pg');
/** pg, with its add-ons under the names that pqlane/pg gives them. */
export const theirs = {
  ...require('pg'),
  Cursor: require('pg-cursor'),
  QueryStream: require('pg-query-stream'),
  copyFrom: copyStreams.from,
  copyTo: copyStreams.to,
};

/** What a scenario works with. Its clients and pools end with the test. */
export interface Driver {
  pg: any;
  client(options?: object): any;
  connect(options?: object): Promise<any>;
  pool(options?: object): any;
}

/** Results and errors as plain data, without pg's private properties. */
function plain(value: any): unknown {
  if (Array.isArray(value)) return value.map(plain);
  if (value instanceof Error) {
    const { client: _, ...fields } = value as any;
    return { ...fields, class: value.constructor.name, message: value.message };
  }
  if (value?.constructor?.name === 'Result') {
    const { command, rowCount, oid, rows, fields } = value;
    return { command, rowCount, oid, rows, fields: fields.map((field: object) => ({ ...field })) };
  }
  if (/^(?:Object|\w+Message)$/.test(value?.constructor?.name)) {
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, plain(item)]));
  }
  return value;
}

/** What a call resolves to, or what it throws or rejects with. */
export async function outcome(work: Promise<unknown> | (() => unknown)): Promise<any> {
  try {
    return await (typeof work === 'function' ? work() : work);
  } catch (error) {
    return error;
  }
}

/** The arguments that a callback gets. */
export const calledBack = (start: (callback: (...args: any[]) => void) => unknown) =>
  new Promise<any[]>((resolve) => start((...args) => resolve(args)));

/** A driver whose clients go to `target` unless their options say otherwise. */
export function driverFor(pg: any, target: object): Driver {
  const client = (options?: object) => {
    const made = new pg.Client({ ...target, ...options });
    onTestFinished(() => void made.end());
    return made;
  };
  return {
    pg,
    client,
    connect: (options) => client(options).connect(),
    pool(options) {
      const made = new pg.Pool({ ...target, ...options });
      onTestFinished(() => void (made.ending || made.end()));
      return made;
    },
  };
}

/** Runs a scenario on each driver, expects the same of both, and gives what was observed. */
export async function compare(target: object, scenario: (driver: Driver) => unknown): Promise<any> {
  const expected = plain(await scenario(driverFor(theirs, target)));
  const actual = plain(await scenario(driverFor(ours, target)));
  expect(expected).toBeDefined();
  expect(actual).toStrictEqual(expected);
  return actual;
}

/** Call at the top of a file. `same` declares a test that compares the drivers. */
export function useDrivers() {
  const database = useDatabase();
  const { username, password } = new URL(database.url);
  const target = {
    ...{ host: database.host, port: database.port, database: database.name },
    ...{ user: decodeURIComponent(username), password: decodeURIComponent(password) },
  };
  const same = (name: string, scenario: (driver: Driver) => unknown) =>
    test(name, async () => void (await compare(target, scenario)));
  return { database, target, same, driver: driverFor(ours, target) };
}
