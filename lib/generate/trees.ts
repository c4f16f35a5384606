// Has the server analyse statements without running them. It stores the analysed body of a function
// written with BEGIN ATOMIC, so each becomes a temporary function in a transaction that is undone.
import type { Connection } from '../client/connection';
import type { Transaction } from '../client/transaction';
import { DatabaseError } from '../errors';
import { sql } from '../sql';
import { numberedTemplate } from '../sql/placeholders';
import { Template } from '../sql/template';
import { t } from '../types/traits';
import type { Value } from './nullability/value';

/** A statement that the server has described. */
export interface Subject {
  readonly text: string;
  /** Each parameter's type, as SQL spells it, and what is known of its value. */
  readonly parameters: readonly { readonly type: string; readonly value: Value }[];
}

/** The text of a statement's tree, and the values of the parameters that it refers to. */
export interface Tree {
  readonly text: string;
  readonly parameters: readonly Value[];
}

/** The format of a tree is internal, so only these major versions are trusted. */
const TESTED = { oldest: 14, newest: 18 };

/** The server's limit on a function's arguments. */
const MOST_ARGUMENTS = 100;

const UNPREPARED = { prepare: false };

/** The same statement within that limit: parameters that the analysis cannot tell apart are one. */
function withFewerParameters(subject: Subject): Subject {
  if (subject.parameters.length <= MOST_ARGUMENTS) return subject;
  const kinds = subject.parameters.map((parameter) => JSON.stringify(parameter));
  const distinct = [...new Set(kinds)];
  const { segments, references = [] } = numberedTemplate(subject.text);
  const merged = references.map((reference) => distinct.indexOf(kinds[reference]));
  return {
    text: new Template(segments, merged).text,
    parameters: distinct.map((kind) => subject.parameters[kinds.indexOf(kind)]),
  };
}

/** Gives back the server's refusal, and throws any other error. */
export function refusal(error: unknown): DatabaseError {
  if (error instanceof DatabaseError) return error;
  throw error;
}

function define(tx: Transaction, name: string, { text, parameters }: Subject): Promise<unknown> {
  const types = parameters.map(({ type }) => type).join(', ');
  const body = `returns void language sql begin atomic\n${text}\n; end`;
  return tx.query(sql.unsafe(`create function pg_temp.${name}(${types}) ${body}`), UNPREPARED);
}

async function treeOf(tx: Transaction, given: Subject): Promise<Tree | DatabaseError> {
  const subject = withFewerParameters(given);
  const body = sql`select prosqlbody::pg_catalog.text from pg_catalog.pg_proc
    where proname = 'pqlane_query' and pronamespace = pg_catalog.pg_my_temp_schema()`;
  // Nothing is awaited in between, so that all statements share a few round trips.
  const steps = [
    define(tx, 'pqlane_query', subject),
    tx.value(body.as(t.text), UNPREPARED),
    tx.query('rollback to savepoint pqlane_generate'),
  ] as const;
  const [defined, read, undone] = await Promise.allSettled(steps);
  if (undone.status === 'rejected') throw undone.reason;
  if (defined.status === 'rejected') return refusal(defined.reason);
  if (read.status === 'rejected') return refusal(read.reason);
  return { text: read.value, parameters: subject.parameters.map(({ value }) => value) };
}

/** Each statement's tree or the server's refusal, or else the reason that there can be none. */
export async function readTrees(
  db: Connection,
  subjects: readonly Subject[],
): Promise<(Tree | DatabaseError)[] | string> {
  const version = sql`select pg_catalog.current_setting('server_version_num')::pg_catalog.int4`;
  const major = Math.floor((await db.value(version.as(t.int4))) / 10_000);
  if (major < TESTED.oldest || major > TESTED.newest) {
    return `PostgreSQL ${major} is untested; this version of pqlane knows ${TESTED.oldest} to ${TESTED.newest}`;
  }
  await using tx = await db.begin();
  try {
    // Event triggers would run for each function, and may do what no rollback undoes.
    await tx.query(`select pg_catalog.set_config('session_replication_role', 'replica', true)
      where pg_catalog.current_setting('is_superuser') = 'on'`);
    await define(tx, 'pqlane_probe', { text: 'select 1', parameters: [] });
  } catch (error) {
    return `a temporary function cannot be created (${refusal(error).message})`;
  }
  await tx.query('savepoint pqlane_generate');
  return await Promise.all(subjects.map((subject) => treeOf(tx, subject)));
}
