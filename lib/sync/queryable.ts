// The blocking query methods, and transactions.
import {
  checkControl,
  type Delivery,
  deliveries,
  QUERY_RULES,
  type QueryOptions,
  rowFormat,
} from '../client/queries';
import type { AsArrays, Cell, QueryOf } from '../client/queryable';
import { UsageError } from '../errors';
import { Execute } from '../session/jobs/execute';
import { whole } from '../session/jobs/internal';
import { Script } from '../session/jobs/script';
import type { Result } from '../session/results/result';
import { plainText, readCall } from '../sql/call';
import { serverScript } from '../sql/psql';
import type { Query, Row } from '../sql/query';
import { analyse } from '../sql/sql-text';
import { checkOptions, type Rules } from '../support/options';
import { validateRows } from '../types/standard-schema';
import { refusePromise } from './connect';
import type { SyncBlock, SyncTransactionOptions } from './transaction';

/** The options of one query. A blocked thread can heed neither a signal nor a timer. */
export type SyncQueryOptions = Pick<QueryOptions, 'prepare' | 'rowMode'>;

type Params = readonly unknown[];
type ScriptOptions = Pick<SyncQueryOptions, 'rowMode'>;

const { prepare, rowMode } = QUERY_RULES;
const RULES: Rules<SyncQueryOptions> = { prepare, rowMode };

/** The methods of a blocking connection and of its transactions. They throw where others reject. */
export class SyncQueryable {
  readonly #block: SyncBlock;

  /** @internal */
  constructor(block: SyncBlock) {
    this.#block = block;
  }

  #run(delivery: Delivery, first: unknown, second: unknown, third: unknown): unknown {
    const block = this.#block;
    const { config } = block.session;
    const { sql, params, rows, options: given } = readCall(first, second, third, config.mappings);
    const options = checkOptions(given, RULES, 'query');
    checkControl(block.kind, sql);
    if (sql.kind === 'copy') {
      throw new UsageError('COPY FROM STDIN and COPY TO STDOUT need the asynchronous API');
    }
    const format = rowFormat(rows, options.rowMode, delivery.cells);
    const how = { prepare: options.prepare };
    const result = block.run(new Execute(sql, params, format, how, whole));
    if (rows?.schema) refusePromise(validateRows(rows.schema, result.rows), 'the schema');
    return delivery.deliver(result);
  }

  /** Runs one statement, and gives its rows, row count, command and fields. */
  query<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<SyncQueryOptions, C>,
  ): Result<unknown[]>;
  query(
    text: string,
    params: Params | undefined,
    options: AsArrays<SyncQueryOptions>,
  ): Result<unknown[]>;
  query<R = Row>(query: QueryOf<R>, options?: SyncQueryOptions): Result<R>;
  query<R = Row>(text: string, params?: Params, options?: SyncQueryOptions): Result<R>;
  query(first: unknown, second?: unknown, third?: unknown): unknown {
    return this.#run(deliveries.query, first, second, third);
  }

  /** The rows. */
  all<C extends boolean>(query: Query<Row, C>, options: AsArrays<SyncQueryOptions, C>): unknown[][];
  all(text: string, params: Params | undefined, options: AsArrays<SyncQueryOptions>): unknown[][];
  all<R = Row>(query: QueryOf<R>, options?: SyncQueryOptions): R[];
  all<R = Row>(text: string, params?: Params, options?: SyncQueryOptions): R[];
  all(first: unknown, second?: unknown, third?: unknown): unknown {
    return this.#run(deliveries.all, first, second, third);
  }

  /** The only row. Any other number of rows is a RowCountError. */
  one<C extends boolean>(query: Query<Row, C>, options: AsArrays<SyncQueryOptions, C>): unknown[];
  one(text: string, params: Params | undefined, options: AsArrays<SyncQueryOptions>): unknown[];
  one<R = Row>(query: QueryOf<R>, options?: SyncQueryOptions): R;
  one<R = Row>(text: string, params?: Params, options?: SyncQueryOptions): R;
  one(first: unknown, second?: unknown, third?: unknown): unknown {
    return this.#run(deliveries.one, first, second, third);
  }

  /** The only row, or undefined if there is none. More is a RowCountError. */
  maybeOne<C extends boolean>(
    query: Query<Row, C>,
    options: AsArrays<SyncQueryOptions, C>,
  ): unknown[] | undefined;
  maybeOne(
    text: string,
    params: Params | undefined,
    options: AsArrays<SyncQueryOptions>,
  ): unknown[] | undefined;
  maybeOne<R = Row>(query: QueryOf<R>, options?: SyncQueryOptions): R | undefined;
  maybeOne<R = Row>(text: string, params?: Params, options?: SyncQueryOptions): R | undefined;
  maybeOne(first: unknown, second?: unknown, third?: unknown): unknown {
    return this.#run(deliveries.maybeOne, first, second, third);
  }

  /** The first cell of the only row. With `.as`, what the trait or schema makes of it. */
  value<R>(query: Query<R>, options?: SyncQueryOptions): Cell<R>;
  value<T = unknown>(query: Query, options?: SyncQueryOptions): T;
  value<T = unknown>(text: string, params?: Params, options?: SyncQueryOptions): T;
  value(first: unknown, second?: unknown, third?: unknown): unknown {
    return this.#run(deliveries.value, first, second, third);
  }

  /** The first cell of each row. With `.as`, what the trait or schema makes of it. */
  column<R>(query: Query<R>, options?: SyncQueryOptions): Cell<R>[];
  column<T = unknown>(query: Query, options?: SyncQueryOptions): T[];
  column<T = unknown>(text: string, params?: Params, options?: SyncQueryOptions): T[];
  column(first: unknown, second?: unknown, third?: unknown): unknown {
    return this.#run(deliveries.column, first, second, third);
  }

  /** Runs a text of several statements, with no parameters, and gives a result for each. */
  script(text: string | Query<unknown>, options?: ScriptOptions): Result<Row>[] {
    const block = this.#block;
    const checked = checkOptions<ScriptOptions>(options, { rowMode }, 'script');
    const source = plainText(text, 'script', block.session.config.mappings.camelCase);
    const sql = analyse(serverScript(source));
    const results = block.runScript(new Script(sql, rowFormat(undefined, checked.rowMode)));
    return results.map((result) => result.toResult<Row>());
  }

  /**
   * Runs `work` in a transaction, or inside one in a savepoint, and gives its value once the server
   * has committed. If `work` throws, or a statement failed though that was caught, it rolls back.
   */
  transaction<T>(work: (tx: SyncQueryable) => T, options?: SyncTransactionOptions): T {
    if (typeof work !== 'function') throw new UsageError('transaction takes a function');
    return this.#block.transaction(
      (inner) => refusePromise(work(new SyncQueryable(inner)), "the transaction's function"),
      options,
    );
  }
}
