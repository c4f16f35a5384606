// Runs a program's steps on a client, and logs what each gave. The steps are generators that yield
// whatever a client returned, so that pqlane/sync can run them without waiting.
import { setTimeout as sleep } from 'node:timers/promises';
import { Stopped } from './clients.mjs';
import { query } from './statements.mjs';

const FIRST_USER_OID = 16_384;
const SERIALIZATION_FAILURE = '40001';
const CONFLICT = query(`do $$ begin raise sqlstate '${SERIALIZATION_FAILURE}'; end $$`);

/** The outcome of a query that was stopped. */
export const STOPPED = 'stopped';
/** The outcome of a step that hangs. */
export const NO_ANSWER = 'no answer';

class Undone extends Error {}

const isFromServer = (error) => error.severity !== undefined;

async function drive(steps) {
  let next = steps.next();
  while (!next.done) {
    next = await Promise.resolve(next.value).then(
      (value) => steps.next(value),
      (error) => steps.throw(error),
    );
  }
  return next.value;
}

function driveBlocking(steps) {
  let next = steps.next();
  while (!next.done) next = steps.next(next.value);
  return next.value;
}

function describeResult({ rows, rowCount, command, fields }, streams) {
  if (streams) return { rows };
  const columns = fields.map(({ name, typeOid, dataTypeID }) => {
    const oid = typeOid ?? dataTypeID;
    return `${name} ${oid < FIRST_USER_OID ? oid : 'user type'}`;
  });
  return { command: command.split(' ')[0], rowCount: rowCount ?? 0, columns, rows };
}

function describeError(error) {
  const isDeadline = error.name === 'TimeoutError' || error.message === 'Query read timeout';
  if (isDeadline || error instanceof Stopped) return STOPPED;
  return `error ${error.code ?? error.name}`;
}

/** One run of one program. */
export class Run {
  /** `{ step, outcome, error }` for each step that has ended. Of a transaction, the last attempt. */
  log = [];
  #savepoints = 0;
  #isAbandoned = false;

  /** `other` is a pg client of the same database. */
  constructor(other, patienceMs) {
    this.other = other;
    this.patienceMs = patienceMs;
  }

  /** Whether a promise settles in time. */
  async settles(promise) {
    const timer = new AbortController();
    const late = sleep(this.patienceMs, false, { signal: timer.signal });
    return await Promise.race([promise.then(() => true), late]).finally(() => timer.abort());
  }

  /** Stops at a step that hangs, and then gives false. */
  async all(steps, db) {
    for (const step of steps) {
      const waits = (step.steps ?? [step]).reduce((sum, { waitMs = 0 }) => sum + waitMs, 0);
      const done = drive(this.#sequence([step], db, true));
      if (waits > 0) await Promise.race([done, sleep(waits)]);
      if (await this.settles(done)) continue;
      this.log.push({ step, outcome: NO_ANSWER });
      this.#isAbandoned = true;
      return false;
    }
    return true;
  }

  /** Unless it `catches`, the first failure ends it. A stopped query always ends a transaction. */
  *#sequence(steps, db, catches) {
    for (const step of steps) {
      if (this.#isAbandoned) return;
      const entries = yield* this.#attempt(step, db);
      this.log.push(...entries);
      const failed = entries.find(({ error }) => error);
      if (failed && (!catches || (db.failures && failed.outcome === STOPPED))) throw failed.error;
    }
  }

  /** Gives the entries for the log, and does not throw. */
  *#attempt(step, db) {
    try {
      if (step.kind === 'together') return yield* this.#together(step.steps, db);
      if (step.kind === 'locked') return yield* this.#locked(step, db);
      return [{ step, outcome: yield* this.#perform(step, db) }];
    } catch (error) {
      if (error instanceof Undone) return [{ step, outcome: 'rolled back' }];
      // A savepoint contains its failure.
      if (step.kind !== 'transaction') db.failures?.push(error);
      return [{ step, outcome: describeError(error), error }];
    }
  }

  *#perform(step, db) {
    // In a failed transaction, a stop races with the error, and APIs differ in whether a savepoint begins.
    const isUndefined = step.stops === 'surely' || step.kind === 'transaction';
    if (isUndefined && db.failures?.some(isFromServer)) return 'skipped';
    switch (step.kind) {
      case 'query':
        return describeResult(yield db.query(step), step.streams);
      case 'batch':
        return (yield* this.#batch(step.steps, db)).map((result) => describeResult(result));
      case 'script':
        yield db.script(step.text);
        break;
      case 'transaction':
        yield* this.#transaction(step, db);
        break;
      case 'conflict':
        if (db.attempt === 1) yield db.query(CONFLICT);
        break;
      case 'session':
        yield* this.#holding(db, (held) => this.#session(step, held));
        break;
      case 'tenant':
        db.setTenant?.(step.name);
        break;
      case 'other':
        yield this.other.query(step.text);
        if (step.waitMs > 0) yield sleep(step.waitMs);
        break;
      case 'pause':
        yield sleep(step.waitMs);
        break;
      default:
        throw new Error(`unknown step ${step.kind}`);
    }
    return 'done';
  }

  #start(steps, db) {
    return steps.map((step) => drive(this.#attempt(step, db)));
  }

  *#together(steps, db) {
    if (!db.isSerial) return (yield Promise.all(this.#start(steps, db))).flat();
    const entries = [];
    for (const step of steps) entries.push(...(yield* this.#attempt(step, db)));
    return entries;
  }

  /** On a pool, the lock is held until all who do not need it have been answered. */
  *#locked({ lock, steps }, db) {
    if (db.isSerial) return yield* this.#together(steps, db);
    yield this.other.query(`begin; ${lock}`);
    const started = this.#start(steps, db);
    yield db.overtakes ? Promise.all(started.filter((_, at) => !steps[at].waits)) : sleep(20);
    if (!this.#isAbandoned) yield this.other.query('commit');
    return (yield Promise.all(started)).flat();
  }

  *#holding(db, use) {
    if (!db.acquire) return yield* use(db);
    const held = yield db.acquire();
    try {
      return yield* use(held);
    } finally {
      yield held.release();
    }
  }

  *#session({ steps, ending }, db) {
    yield* this.#sequence(steps, db, true);
    for (const text of ending) yield db.query(query(text));
  }

  /** A client with no batches gives their meaning: all or nothing, in order. */
  *#batch(steps, db) {
    if (db.batch) return yield db.batch(steps);
    const results = [];
    const body = function* (tx) {
      for (const step of steps) results.push(yield tx.query(step));
    };
    if (db.failures) yield* body(db);
    else yield* this.#transact(db, body, { retries: 3 }, () => results.splice(0));
    return results;
  }

  *#transaction(step, db) {
    const logged = this.log.length;
    const sequence = (tx) => {
      // A callback may have effects of its own, so it must not run more often than it would have.
      if (!step.mayBeStale) this.log.push({ step, outcome: `attempt ${tx.attempt}` });
      return this.#sequence(step.steps, tx, step.catches);
    };
    const body = function* (tx) {
      yield* sequence(tx);
      if (step.rollsBack) throw new Undone();
    };
    yield* this.#transact(db, body, step, () => this.log.splice(logged));
  }

  /** A handle in a transaction has `failures`, for those that its callback has caught. */
  *#transact(db, body, { retries, asSql }, forgetAttempt) {
    let attempts = 0;
    const attempt = (tx) => {
      forgetAttempt();
      return { ...tx, failures: [], attempt: ++attempts };
    };
    if (db.transaction && !asSql) {
      const run = db.isBlocking ? driveBlocking : drive;
      return yield db.transaction(
        (tx) => run(body(attempt(tx))),
        retries ? { retries } : undefined,
      );
    }
    for (;;) {
      try {
        return yield* this.#holding(db, (held) =>
          this.#transactInSql({ ...attempt(held), transaction: undefined }, body, !!db.failures),
        );
      } catch (error) {
        if (error.code !== SERIALIZATION_FAILURE || attempts > retries) throw error;
      }
    }
  }

  *#transactInSql(tx, body, isNested) {
    const name = `s${this.#savepoints++}`;
    const send = (text) => tx.query(query(text));
    yield send(isNested ? `savepoint ${name}` : 'begin');
    try {
      yield* body(tx);
      const fatal = tx.failures.find(isFromServer);
      if (fatal) throw fatal;
    } catch (error) {
      yield send(isNested ? `rollback to ${name}` : 'rollback');
      throw error;
    }
    yield send(isNested ? `release ${name}` : 'commit');
  }
}
