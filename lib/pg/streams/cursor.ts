// The equivalents of pg-cursor, pg-query-stream and pg's Query.
import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { ignore } from '../../session/jobs/internal';
import type { CustomTypesConfig, QueryConfig, Untyped } from '../declarations';
import { queryError } from '../errors';
import { type Done, promised, Request, type RequestConfig } from '../queries/request';
import { statementOf } from '../queries/statement';
import { callBack, type Runner, refuseSubmit, TASK, type Task } from '../queries/task';
import { prepareValue } from '../queries/values';
import { complete, fieldsOf, Result } from '../results/result';
import { Portal, pageSize } from './portal';

/** How a cursor makes its rows. */
export interface CursorQueryConfig {
  rowMode?: 'array';
  types?: CustomTypesConfig;
}

type ReadCallback<Row> = (error: Error | undefined, rows: Row[], result: Result) => void;

/** Reads a query's rows a page at a time. It has its client until it ends or is closed. */
export class Cursor<Row = Untyped> extends EventEmitter {
  /** @internal */
  readonly [TASK]: Task = {
    start: (runner) => this.#start(runner),
    fail: (error) => this.#fail(error),
  };
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Done | undefined;
  readonly values: unknown[];
  readonly #result = new Result();
  #running: { runner: Runner; portal: Portal } | undefined;
  #outcome: { error?: Error } | undefined;
  #started: () => void = ignore;
  /** Each call waits for the one before it, and the first for the cursor's turn on its client. */
  #last = new Promise<void>((resolve) => {
    this.#started = resolve;
  });

  constructor(
    readonly text: string,
    values?: readonly unknown[] | null,
    private readonly config: CursorQueryConfig = {},
  ) {
    super();
    this.values = values?.map(prepareValue) ?? [];
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }

  #start(runner: Runner): void {
    if (this.#outcome) {
      queueMicrotask(() => runner.finish(this[TASK]));
      return;
    }
    const { types = runner.types, rowMode } = this.config;
    const options = { types, asArrays: rowMode === 'array' };
    const portal = new Portal(runner.session.root, statementOf(this.text), this.values, options);
    this.#running = { runner, portal };
    portal.describe().then(
      (shape) => {
        this.#result.fields = fieldsOf(shape);
        this.#started();
      },
      (error) => this.#fail(queryError(error)),
    );
  }

  #fail(error: Error): void {
    if (this.#outcome) return;
    this.#outcome = { error };
    this.#started();
    void this.#enqueue(() => this.#release().catch(ignore));
    if (this.listenerCount('error') > 0) callBack(() => this.emit('error', error));
    if (this.callback) callBack(this.callback, error);
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const outcome = this.#last.then(work);
    this.#last = outcome.then(ignore, ignore);
    return outcome;
  }

  async #release(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    await running?.portal.close().finally(() => running.runner.finish(this[TASK]));
  }

  async #end(): Promise<void> {
    await this.#release();
    if (this.#outcome) return;
    this.#outcome = {};
    callBack(() => this.emit('end', this.#result));
    if (this.callback) callBack(this.callback, null, this.#result);
  }

  async #read(count: number): Promise<Row[]> {
    if (this.#outcome?.error) throw this.#outcome.error;
    if (this.#outcome || !this.#running) return [];
    try {
      const { rows, end } = await this.#running.portal.read(count);
      this.#result.rows = rows;
      if (this.listenerCount('row') > 0)
        for (const row of rows) this.emit('row', row, this.#result);
      if (end) {
        complete(this.#result, end.command, end.count);
        await this.#end();
      }
      return rows as Row[];
    } catch (thrown) {
      const error = queryError(thrown);
      this.#fail(error);
      throw error;
    }
  }

  /** The next `count` rows, or fewer at the end and none after it. */
  read(count: number): Promise<Row[]>;
  read(count: number, callback: ReadCallback<Row>): void;
  read(count: number, callback?: ReadCallback<Row>): Promise<Row[]> | undefined {
    const rows = this.#enqueue(() => this.#read(pageSize(count)));
    if (!callback) return rows;
    const report = callback as (error: unknown, rows?: Row[], result?: Result) => void;
    rows.then(
      (page) => callBack(report, null, page, this.#result),
      (error) => callBack(report, error),
    );
    return undefined;
  }

  /** Frees the client for other queries. It may be called again. */
  close(): Promise<void>;
  close(callback: (error?: Error) => void): void;
  close(callback?: (error?: Error) => void): Promise<void> | undefined {
    const [promise, done] = callback ? [undefined, callback] : promised<void>();
    // Closed before its turn, it never runs.
    if (!this.#running) this.#started();
    this.#enqueue(() => this.#end()).then(
      () => callBack(done, undefined),
      (error) => callBack(done, queryError(error)),
    );
    return promise;
  }
}

/** How a QueryStream reads. */
export interface QueryStreamConfig extends CursorQueryConfig {
  /** Rows for each trip to the server. Default 100. */
  batchSize?: number;
  /** Another name for `batchSize`. */
  highWaterMark?: number;
}

/** A query's rows as a stream of objects. */
export class QueryStream extends Readable {
  readonly cursor: Cursor;
  /** @internal */
  readonly [TASK]: Task;
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Done | undefined;

  constructor(text: string, values?: readonly unknown[], config: QueryStreamConfig = {}) {
    super({ objectMode: true, highWaterMark: config.batchSize || config.highWaterMark || 100 });
    this.cursor = new Cursor(text, values, config);
    this.cursor.callback = (error, result) => this.callback?.(error, result);
    this[TASK] = this.cursor[TASK];
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }

  override _read(size: number): void {
    this.cursor.read(size, (error, rows) => {
      if (error) return void this.destroy(error);
      for (const row of rows) this.push(row);
      if (rows.length < size) this.push(null);
    });
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.cursor.close((closing) => done(error ?? closing ?? null));
  }
}

/** A query that reports through `row`, `end` and `error` events, once its whole result is here. */
export class Query extends EventEmitter {
  /** @internal */
  readonly [TASK]: Task;
  readonly text: string | undefined;
  /** @internal */
  callback: Done | undefined;

  constructor(query?: string | QueryConfig, values?: Untyped, callback?: Untyped) {
    super();
    const config: RequestConfig = typeof query === 'string' ? { text: query } : (query ?? {});
    const hasValues = typeof values !== 'function';
    this.text = config.text;
    this.callback = callback ?? (hasValues ? config.callback : values);
    this[TASK] = new Request(config, hasValues && values, (error, outcome) => {
      if (error) return void (this.callback ? this.callback(error) : this.emit('error', error));
      for (const result of [outcome ?? []].flat()) {
        for (const row of result.rows) this.emit('row', row, result);
        if (!this.callback && this.listenerCount('row') > 0) result.rows = [];
      }
      this.callback?.(null, outcome);
      this.emit('end', outcome);
    });
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }
}
