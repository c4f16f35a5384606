// Runs the statements behind the query methods, on any executor.

import { RowCountError, UsageError } from '../errors';
import { Enclosure } from '../features/transactions/control';
import { type Executor, exclusively, runOn } from '../session/executor';
import { Batch } from '../session/jobs/batch';
import { Execute, type ExecuteOptions } from '../session/jobs/execute';
import { whole } from '../session/jobs/internal';
import type { Result, ResultBuilder } from '../session/results/result';
import { mayBatchAtOnce } from '../session/statements/policy';
import { type Call, readCall } from '../sql/call';
import type { RowSpec } from '../sql/query';
import type { SqlText } from '../sql/sql-text';
import { INTERRUPT_RULES, type Interruptible } from '../support/interrupt';
import { checkOptions, is, type Rules } from '../support/options';
import { queryTrace, queryTracer } from '../support/tracing';
import { type ColumnsReader, type ColumnsResult, columnChunks } from '../types/columns';
import { arrayRows, firstColumn, objectRows, type RowFormat } from '../types/row-format';
import { validateRows } from '../types/standard-schema';

/** The options of one query. */
export interface QueryOptions extends Interruptible {
  /** Overrides the client's `prepare`. */
  prepare?: boolean | undefined;
  /** `array` gives each row as an array. */
  rowMode?: 'object' | 'array' | undefined;
}

/** What those options accept. */
export const QUERY_RULES: Rules<QueryOptions> = {
  ...INTERRUPT_RULES,
  prepare: is.boolean,
  rowMode: is.oneOf('object', 'array'),
};

/** One query method's part: the form of its rows, and its value. */
export interface Delivery {
  readonly method: string;
  /** Whether a row is its first column's value, unless a trait reads it. */
  readonly cells?: boolean;
  deliver(result: ResultBuilder): unknown;
}

function allRows(result: ResultBuilder): unknown[] {
  return result.rows;
}

function one({ rows }: ResultBuilder): unknown {
  if (rows.length !== 1) throw new RowCountError('exactly one row', rows.length);
  return rows[0];
}

function maybeOne({ rows }: ResultBuilder): unknown {
  if (rows.length > 1) throw new RowCountError('at most one row', rows.length);
  return rows[0];
}

function toResult(result: ResultBuilder): Result<unknown> {
  return result.toResult();
}

/** The deliveries, by method. */
export const deliveries = {
  query: { method: 'query', deliver: toResult },
  all: { method: 'all', deliver: allRows },
  one: { method: 'one', deliver: one },
  maybeOne: { method: 'maybeOne', deliver: maybeOne },
  value: { method: 'value', cells: true, deliver: one },
  column: { method: 'column', cells: true, deliver: allRows },
} satisfies Record<string, Delivery>;

/** The form of a query's rows. A trait comes before the method and `rowMode`. */
export function rowFormat(spec: RowSpec | undefined, rowMode: unknown, cells = false): RowFormat {
  return spec?.format ?? (cells ? firstColumn : rowMode === 'array' ? arrayRows : objectRows);
}

const BY_DEFAULT: ExecuteOptions = { prepare: undefined };

function executeOptions({ prepare }: QueryOptions): ExecuteOptions {
  return prepare === undefined ? BY_DEFAULT : { prepare };
}

/** Throws UsageError for a statement that would take a transaction out of its owner's hands. */
export function checkControl(kind: Executor['kind'] | 'batch', sql: SqlText): void {
  if (sql.kind !== 'begin' && sql.kind !== 'end') return;
  if (kind === 'connection') return;
  throw new UsageError(
    {
      pool: "BEGIN, COMMIT and ROLLBACK cannot go through a pool's shared sessions; use transaction(), begin() or acquire(), or script() for a text that holds a whole transaction",
      transaction: 'inside a transaction, use its commit(), rollback() or a nested transaction()',
      batch: 'a batch is one transaction, so it cannot hold BEGIN, COMMIT or ROLLBACK',
    }[kind],
  );
}

/** Runs `work` under the query channel, if anyone listens. */
export function traced<T>(
  executor: Executor,
  method: string,
  text: string,
  values: readonly unknown[] | undefined,
  work: () => Promise<T>,
): Promise<T> {
  if (!queryTracer.hasSubscribers) return work();
  return queryTracer.tracePromise(work, queryTrace(executor.config, method, text, values));
}

async function validated(
  call: Call,
  pending: Promise<ResultBuilder> | ResultBuilder,
): Promise<ResultBuilder> {
  const result = await pending;
  if (call.rows?.schema) await validateRows(call.rows.schema, result.rows);
  return result;
}

function send(
  executor: Executor,
  call: Call,
  options: QueryOptions,
  delivery: Delivery,
): Promise<unknown> {
  const { sql, params, rows } = call;
  const format = rowFormat(rows, options.rowMode, delivery.cells);
  const how = executeOptions(options);
  if (!rows?.schema)
    return runOn(executor, new Execute(sql, params, format, how, delivery.deliver), options);
  const job = new Execute(sql, params, format, how, whole);
  return validated(call, runOn(executor, job, options)).then(delivery.deliver);
}

/** The body of `query`, `all`, `one`, `maybeOne`, `value` and `column`. It never throws. */
export function runQuery<T>(
  executor: Executor,
  delivery: Delivery,
  first: unknown,
  second: unknown,
  third: unknown,
): Promise<T> {
  try {
    const call = readCall(first, second, third, executor.config.mappings);
    const options = checkOptions(call.options, QUERY_RULES, 'query');
    checkControl(executor.kind, call.sql);
    // Asked here as well, so that the usual path makes no closure.
    return (
      queryTracer.hasSubscribers
        ? sendTraced(executor, call, options, delivery)
        : send(executor, call, options, delivery)
    ) as Promise<T>;
  } catch (error) {
    return Promise.reject(error);
  }
}

function sendTraced(
  executor: Executor,
  call: Call,
  options: QueryOptions,
  delivery: Delivery,
): Promise<unknown> {
  return traced(executor, delivery.method, call.sql.text, call.values, () =>
    send(executor, call, options, delivery),
  );
}

function joinColumns({ reader, rows, received }: ResultBuilder): ColumnsResult {
  return (
    (reader as ColumnsReader | undefined)?.join(rows, received) ?? { rowCount: 0, columns: {} }
  );
}

/** The body of `columns`. */
export function runColumns(executor: Executor, call: Call): Promise<ColumnsResult> {
  const { rowMode: _, ...rules } = QUERY_RULES;
  const options = checkOptions<Omit<QueryOptions, 'rowMode'>>(call.options, rules, 'columns');
  if (call.rows) throw new UsageError('columns() makes no rows, so its query cannot have .as()');
  checkControl(executor.kind, call.sql);
  // Such a result is likely large, and worth a round trip to have it in binary the first time.
  const how = { ...executeOptions(options), describeFirst: true };
  const job = new Execute(call.sql, call.params, columnChunks, how, joinColumns);
  return traced(executor, 'columns', call.sql.text, call.values, () =>
    runOn(executor, job, options),
  );
}

/** Runs a batch's statements one at a time, all or nothing. */
function runStepwise(
  executor: Executor,
  jobs: Execute[],
  options: QueryOptions,
): Promise<unknown[]> {
  return exclusively(executor, options, (lane, interrupt) =>
    new Enclosure(lane).around(async () => {
      const results: unknown[] = [];
      for (const job of jobs) {
        results.push(await lane.run(job));
        interrupt.check();
      }
      return results;
    }),
  );
}

/** The body of `batch`. */
export async function runBatch(
  executor: Executor,
  queries: unknown,
  given: unknown,
): Promise<Result<unknown>[]> {
  if (!Array.isArray(queries)) throw new UsageError('batch takes an array of queries');
  const options = checkOptions(given, QUERY_RULES, 'batch');
  const calls = Array.from(queries, (query) =>
    readCall(query, undefined, undefined, executor.config.mappings),
  );
  if (calls.length === 0) return [];
  const atOnce = mayBatchAtOnce(calls.map(({ sql }) => sql));
  // Inside BEGIN and COMMIT, a stale statement could not be sent again.
  const how = atOnce ? executeOptions(options) : { prepare: false };
  const jobs = calls.map(({ sql, params, rows }) => {
    checkControl('batch', sql);
    return new Execute(sql, params, rowFormat(rows, options.rowMode), how, whole);
  });

  const text = queryTracer.hasSubscribers ? calls.map(({ sql }) => sql.text).join(';\n') : '';
  return traced(
    executor,
    'batch',
    text,
    text ? calls.map(({ values }) => values) : undefined,
    async () => {
      const pending = atOnce
        ? runOn(executor, new Batch(jobs), options)
        : runStepwise(executor, jobs, options);
      const results = (await pending) as ResultBuilder[];
      for (const [index, call] of calls.entries()) {
        if (call.rows?.schema) await validated(call, results[index]);
      }
      return results.map((result) => result.toResult());
    },
  );
}
