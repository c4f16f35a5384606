// Runs a program on each subject and on its reference, each from the same tables, and compares.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import pg from 'pg';
import { NO_ANSWER, Run, STOPPED } from './interpret.mjs';
import { CONTENTS, SETUP } from './schema.mjs';

/** How long a step may take before it counts as hanging. */
const PATIENCE_MS = 20_000;

const CLIENTS = `from pg_stat_activity
  where datname = current_database() and pid <> pg_backend_pid() and backend_type = 'client backend'`;

async function connected(url) {
  const client = new pg.Client(url);
  await client.connect();
  return client;
}

/** Databases that runs take turns on. */
export class Databases {
  #all = [];
  #free = [];
  #waiting = [];

  /** Makes `count` on the server, which is how many runs can go on at once. */
  static async create(serverUrl, count) {
    const databases = new Databases();
    databases.owner = await connected(serverUrl);
    for (let i = 0; i < count; i++) {
      const name = `pqlane_test_${randomBytes(6).toString('hex')}`;
      await databases.owner.query(`create database ${name} template template0`);
      const url = Object.assign(new URL(serverUrl), { pathname: name }).href;
      databases.#all.push({ name, url, other: await connected(url) });
    }
    databases.#free = [...databases.#all];
    return databases;
  }

  async use(work) {
    const database = this.#free.pop() ?? (await new Promise((give) => this.#waiting.push(give)));
    try {
      return await work(database);
    } finally {
      if (this.#waiting.length > 0) this.#waiting.shift()(database);
      else this.#free.push(database);
    }
  }

  async drop() {
    for (const { name, other } of this.#all) {
      await other.end();
      await this.owner.query(`drop database ${name} with (force)`);
    }
    await this.owner.end();
  }
}

/** How many stopped statements the server is still running, once it has had time to end them. */
async function stillRunning(other, patienceMs) {
  for (const until = Date.now() + patienceMs; ; await sleep(20)) {
    const { rowCount } = await other.query(`select ${CLIENTS} and wait_event = 'PgSleep'`);
    if (rowCount === 0 || Date.now() > until) return rowCount;
  }
}

async function logOf(program, client, { url, other }, patienceMs) {
  await other.query(SETUP);
  const db = await client.open(url, program);
  const run = new Run(other, patienceMs);
  const finished = await run.all(program.steps, db);
  const log = [...run.log];
  if (finished) {
    const outcome = db.abandons ? 0 : await stillRunning(other, patienceMs);
    log.push({ step: 'statements still running', outcome });
  } else {
    await other.query(`rollback; select pg_terminate_backend(pid) ${CLIENTS}`);
  }
  await run.settles(Promise.resolve(db.close()));
  await other.query(`select pg_terminate_backend(pid) ${CLIENTS}`);
  const { rows } = await other.query(CONTENTS);
  return [...log, { step: 'the tables', outcome: rows.map(({ line }) => line) }];
}

function agree(expected, actual) {
  if (expected.step !== actual.step || actual.outcome === NO_ANSWER) return false;
  if (actual.step.stops === 'maybe' && actual.outcome === STOPPED) return true;
  return isDeepStrictEqual(expected.outcome, actual.outcome);
}

/**
 * How many of a reference's steps can be compared. Under a DateStyle other than ISO, it must refuse
 * dates that a client which has seen the text can read, and from there on the two runs part ways.
 */
function comparable(log) {
  const refused = log.findIndex(({ error }) => error?.message.includes('not in ISO style'));
  return refused < 0 ? Infinity : refused;
}

/** The first difference of each subject that has one: `{ subject, expected, actual }`. */
export async function differences(program, subjects, databases, patienceMs = PATIENCE_MS) {
  const logs = new Map();
  for (const client of subjects.flatMap((subject) => [subject.reference(program), subject])) {
    if (logs.has(client)) continue;
    logs.set(
      client,
      databases.use((database) => logOf(program, client, database, patienceMs)),
    );
  }
  await Promise.all(logs.values());

  const found = [];
  for (const subject of subjects) {
    const [wanted, got] = [await logs.get(subject.reference(program)), await logs.get(subject)];
    const at = got
      .slice(0, comparable(wanted))
      .findIndex((entry, index) => !agree(wanted[index], entry));
    if (at >= 0) found.push({ subject, expected: wanted[at], actual: got[at] });
  }
  return found;
}
