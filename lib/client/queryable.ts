import type { CopySource } from '../features/copy/copy-from';
import type { CopyRows } from '../features/copy/copy-rows';
import type { CopyStream } from '../features/copy/copy-to';
import { COPY_RULES, type CopyOptions } from '../features/copy/job';
import { checkChannel } from '../features/notifications/listener';
import type { Cursor } from '../features/rows/cursor';
import type { RowStream } from '../features/rows/stream';
import { runScript } from '../features/transactions/script';
import { type Executor, runOn } from '../session/executor';
import { Describe } from '../session/jobs/describe';
import { checkStatement } from '../session/jobs/execute';
import { plain } from '../session/jobs/internal';
import type { Result } from '../session/results/result';
import type { Field } from '../session/results/shape';
import { type Call, plainText, readCall } from '../sql/call';
import type { TableName } from '../sql/escape';
import { serverScript } from '../sql/psql';
import { Query, type Row } from '../sql/query';
import { analyse, checkSql, type SqlText } from '../sql/sql-text';
import { INTERRUPT_RULES, type Interruptible } from '../support/interrupt';
import { checkOptions, is, type Rules } from '../support/options';
import type { ColumnsResult } from '../types/columns';
import {
  checkControl,
  deliveries,
  QUERY_RULES,
  type QueryOptions,
  rowFormat,
  runBatch,
  runColumns,
  runQuery,
  traced,
} from './queries';

// Loaded on first use, so that programs without them start sooner.
const reading = (): typeof import('../features/rows') => require('../features/rows');
const copying = (): typeof import('../features/copy') => require('../features/copy');

/** The options of `stream`. */
export interface StreamOptions extends QueryOptions {
  /** The rows in each batch. Without it, batches are sized by their bytes. */
  batchSize?: number | undefined;
}

/** The options of `script` and `cursor`, whose statements are never prepared. */
export type UnpreparedOptions = Omit<QueryOptions, 'prepare'>;

/** What `describe` gives. */
export interface Description {
  /** The OID of each parameter's type. */
  parameterTypes: readonly number[];
  fields: readonly Field[];
}

/** A query whose rows are `R`, or one whose rows are not known, so that the caller may say. */
export type QueryOf<R> = Query<R> | Query<R | Row>;

/** Options that make each row an array. None do for a query that `.as` has given its rows. */
export type AsArrays<Options, Checked = boolean> = [Checked] extends [true]
  ? never
  : Options & { rowMode: 'array' };

/** What `value` and `column` give for a query whose rows are `R`: unknown unless `.as` has said. */
export type Cell<R> = Row extends R ? (string extends keyof R ? unknown : R) : R;

/** A query or SQL text. `Query<unknown>` here would make the rows of an inline sql`…` unknown. */
export type BatchItem = Pick<Query, 'text' | 'values' | 'as'> | string;

/** The result of each query in a batch. */
export type BatchResults<Queries> = {
  -readonly [Index in keyof Queries]: Result<Queries[Index] extends Query<infer R> ? R : Row>;
};

/** The same under `rowMode: 'array'`, which does not apply to a query that `.as` has given its rows. */
export type BatchArrays<Queries> = {
  -readonly [Index in keyof Queries]: Result<
    Queries[Index] extends Query<infer R, infer C>
      ? [C] extends [true]
        ? R
        : unknown[]
      : unknown[]
  >;
};

/** As a read it could share a transaction under `coalesce`, and be lost with a neighbour. */
const NOTIFY: SqlText = { ...analyse('select pg_catalog.pg_notify($1, $2)'), kind: 'write' };

type Params = readonly unknown[];

const STREAM_RULES: Rules<StreamOptions> = {
  ...QUERY_RULES,
  batchSize: is.integer(1, 2 ** 31 - 1),
};
const UNPREPARED_RULES: Rules<UnpreparedOptions> = {
  ...INTERRUPT_RULES,
  rowMode: QUERY_RULES.rowMode,
};

/** The query methods of a pool, a connection and a transaction. Each sends without being awaited. */
export abstract class Queryable {
  readonly #executor: Executor;

  /** @internal */
  constructor(executor: Executor) {
    this.#executor = executor;
  }

  /** @internal */
  get executor(): Executor {
    return this.#executor;
  }

  get #camelCase(): boolean {
    return this.#executor.config.mappings.camelCase;
  }

  #call(first: unknown, second: unknown, third: unknown): Call {
    return readCall(first, second, third, this.#executor.config.mappings);
  }

  /** Runs one statement, and gives its rows, row count, command and fields. */
  query<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<QueryOptions, C>,
  ): Promise<Result<unknown[]>>;
  query(
    text: string,
    params: Params | undefined,
    options: AsArrays<QueryOptions>,
  ): Promise<Result<unknown[]>>;
  query<R = Row>(query: QueryOf<R>, options?: QueryOptions): Promise<Result<R>>;
  query<R = Row>(text: string, params?: Params, options?: QueryOptions): Promise<Result<R>>;
  query(first: unknown, second?: unknown, third?: unknown): Promise<unknown> {
    return runQuery(this.#executor, deliveries.query, first, second, third);
  }

  /** The rows. */
  all<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<QueryOptions, C>,
  ): Promise<unknown[][]>;
  all(
    text: string,
    params: Params | undefined,
    options: AsArrays<QueryOptions>,
  ): Promise<unknown[][]>;
  all<R = Row>(query: QueryOf<R>, options?: QueryOptions): Promise<R[]>;
  all<R = Row>(text: string, params?: Params, options?: QueryOptions): Promise<R[]>;
  all(first: unknown, second?: unknown, third?: unknown): Promise<unknown> {
    return runQuery(this.#executor, deliveries.all, first, second, third);
  }

  /** The only row. Any other number of rows is a RowCountError. */
  one<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<QueryOptions, C>,
  ): Promise<unknown[]>;
  one(
    text: string,
    params: Params | undefined,
    options: AsArrays<QueryOptions>,
  ): Promise<unknown[]>;
  one<R = Row>(query: QueryOf<R>, options?: QueryOptions): Promise<R>;
  one<R = Row>(text: string, params?: Params, options?: QueryOptions): Promise<R>;
  one(first: unknown, second?: unknown, third?: unknown): Promise<unknown> {
    return runQuery(this.#executor, deliveries.one, first, second, third);
  }

  /** The only row, or undefined if there is none. More is a RowCountError. */
  maybeOne<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<QueryOptions, C>,
  ): Promise<unknown[] | undefined>;
  maybeOne(
    text: string,
    params: Params | undefined,
    options: AsArrays<QueryOptions>,
  ): Promise<unknown[] | undefined>;
  maybeOne<R = Row>(query: QueryOf<R>, options?: QueryOptions): Promise<R | undefined>;
  maybeOne<R = Row>(text: string, params?: Params, options?: QueryOptions): Promise<R | undefined>;
  maybeOne(first: unknown, second?: unknown, third?: unknown): Promise<unknown> {
    return runQuery(this.#executor, deliveries.maybeOne, first, second, third);
  }

  /** The first cell of the only row. With `.as`, what the trait or schema makes of it. */
  value<R>(query: Query<R>, options?: QueryOptions): Promise<Cell<R>>;
  value<T = unknown>(query: Query, options?: QueryOptions): Promise<T>;
  value<T = unknown>(text: string, params?: Params, options?: QueryOptions): Promise<T>;
  value(first: unknown, second?: unknown, third?: unknown): Promise<unknown> {
    return runQuery(this.#executor, deliveries.value, first, second, third);
  }

  /** The first cell of each row. With `.as`, what the trait or schema makes of it. */
  column<R>(query: Query<R>, options?: QueryOptions): Promise<Cell<R>[]>;
  column<T = unknown>(query: Query, options?: QueryOptions): Promise<T[]>;
  column<T = unknown>(text: string, params?: Params, options?: QueryOptions): Promise<T[]>;
  column(first: unknown, second?: unknown, third?: unknown): Promise<unknown> {
    return runQuery(this.#executor, deliveries.column, first, second, third);
  }

  /** The result by column, with numbers in typed arrays. It makes no row objects. */
  columns(query: Query<unknown>, options?: Omit<QueryOptions, 'rowMode'>): Promise<ColumnsResult>;
  columns(
    text: string,
    params?: Params,
    options?: Omit<QueryOptions, 'rowMode'>,
  ): Promise<ColumnsResult>;
  async columns(first: unknown, second?: unknown, third?: unknown): Promise<ColumnsResult> {
    return await runColumns(this.#executor, this.#call(first, second, third));
  }

  /** Runs a text of several statements, with no parameters, and gives a result for each. */
  async script(text: string | Query<unknown>, options?: UnpreparedOptions): Promise<Result<Row>[]> {
    const checked = checkOptions(options, UNPREPARED_RULES, 'script');
    const source = serverScript(plainText(text, 'script', this.#camelCase));
    const format = rowFormat(undefined, checked.rowMode);
    return await traced(this.#executor, 'script', source, undefined, async () =>
      (await runScript(this.#executor, source, format, checked)).map((result) =>
        result.toResult<Row>(),
      ),
    );
  }

  /** Runs queries all or nothing, in one round trip once they are prepared. */
  batch<const Queries extends readonly BatchItem[]>(
    queries: Queries,
    options: AsArrays<QueryOptions>,
  ): Promise<BatchArrays<Queries>>;
  batch<const Queries extends readonly BatchItem[]>(
    queries: Queries,
    options?: QueryOptions,
  ): Promise<BatchResults<Queries>>;
  batch(queries: unknown, options?: unknown): Promise<unknown> {
    return runBatch(this.#executor, queries, options);
  }

  /** A statement's parameter types and fields, without running it. */
  async describe(text: string | Query<unknown>, options?: Interruptible): Promise<Description> {
    const checked = checkOptions(options, INTERRUPT_RULES, 'describe');
    const sql = analyse(Query.is(text) ? text.template.spelled(this.#camelCase).text : text);
    const job = new Describe(sql);
    const { parameterTypes, shape } = await runOn(this.#executor, job, checked);
    return { parameterTypes, fields: shape.fields };
  }

  /** The rows as an async iterable, in constant memory. The query starts with the loop. */
  stream<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<StreamOptions, C>,
  ): RowStream<unknown[]>;
  stream(
    text: string,
    params: Params | undefined,
    options: AsArrays<StreamOptions>,
  ): RowStream<unknown[]>;
  stream<R = Row>(query: QueryOf<R>, options?: StreamOptions): RowStream<R>;
  stream<R = Row>(text: string, params?: Params, options?: StreamOptions): RowStream<R>;
  stream(first: unknown, second?: unknown, third?: unknown): RowStream<unknown> {
    const executor = this.#executor;
    const call = this.#call(first, second, third);
    const options = checkOptions(call.options, STREAM_RULES, 'stream');
    checkStatement(call.sql, call.params.count);
    checkControl(executor.kind, call.sql);
    const { rowMode, batchSize, prepare } = options;
    return new (reading().RowStream)(
      { executor, call, format: rowFormat(call.rows, rowMode), prepare, batchSize },
      options,
    );
  }

  /** A server cursor. Outside a transaction it holds a session until it is read through or closed. */
  cursor<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<UnpreparedOptions, C>,
  ): Cursor<unknown[]>;
  cursor(
    text: string,
    params: Params | undefined,
    options: AsArrays<UnpreparedOptions>,
  ): Cursor<unknown[]>;
  cursor<R = Row>(query: QueryOf<R>, options?: UnpreparedOptions): Cursor<R>;
  cursor<R = Row>(text: string, params?: Params, options?: UnpreparedOptions): Cursor<R>;
  cursor(first: unknown, second?: unknown, third?: unknown): Cursor<unknown> {
    const call = this.#call(first, second, third);
    const options = checkOptions(call.options, UNPREPARED_RULES, 'cursor');
    return new (reading().Cursor)(
      this.#executor,
      call,
      rowFormat(call.rows, options.rowMode),
      options,
    );
  }

  /** Loads rows into a table, all or none, converting them as parameters are. Gives their number. */
  async copyRows(
    table: TableName,
    columns: readonly string[],
    rows: CopyRows,
    options?: CopyOptions,
  ): Promise<number> {
    const checked = checkOptions(options, COPY_RULES, 'copyRows');
    return await traced(
      this.#executor,
      'copyRows',
      `copy ${table} (${columns}) from stdin`,
      undefined,
      () => copying().copyRows(this.#executor, table, columns, rows, checked),
    );
  }

  /** Runs `COPY … FROM STDIN` with data in the statement's format. Gives the number of rows. */
  async copyFrom(
    text: string | Query<unknown>,
    source: CopySource,
    options?: CopyOptions,
  ): Promise<number> {
    const checked = checkOptions(options, COPY_RULES, 'copyFrom');
    const statement = plainText(text, 'copyFrom', this.#camelCase);
    return await traced(this.#executor, 'copyFrom', statement, undefined, () =>
      copying().copyFrom(this.#executor, statement, source, checked),
    );
  }

  /** The output of `COPY … TO STDOUT`, or of a query in COPY's text format. Values become literals. */
  copyTo(query: Query<unknown> | string, options?: CopyOptions): CopyStream;
  copyTo(text: string, params?: Params, options?: CopyOptions): CopyStream;
  copyTo(first: unknown, second?: unknown, third?: unknown): CopyStream {
    const bare = typeof first === 'string' && is.object.accepts(second) && third === undefined;
    const call = bare ? this.#call(first, undefined, second) : this.#call(first, second, third);
    return new (copying().CopyStream)(
      this.#executor,
      call,
      checkOptions(call.options, COPY_RULES, 'copyTo'),
    );
  }

  /** Sends a notification. Inside a transaction it is delivered at the commit. */
  async notify(channel: string, payload = '', options?: Interruptible): Promise<void> {
    const values = [checkChannel(channel), checkSql(payload, "a notification's payload")];
    const job = plain(NOTIFY, values, { prepare: undefined });
    await runOn(this.#executor, job, checkOptions(options, INTERRUPT_RULES, 'notify'));
  }
}
