// The equivalents of pg-cursor and pg-query-stream. They have no #private fields, which fail under a Proxy.
import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { ignore } from '../../session/jobs/internal';
import { nextTick } from '../../support/timers';
import { callBack, outcomeFor } from '../callbacks';
import type { CustomTypesConfig, Untyped } from '../declarations';
import { queryError } from '../errors';
import type { Done } from '../queries/request';
import { statementOf } from '../queries/statement';
import { type Runner, refuseSubmit, TASK, type Task } from '../queries/task';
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
  private readonly _task: Task = {
    start: (runner) => this._start(runner),
    fail: (error) => this._fail(error),
  };
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Done | undefined;
  readonly values: unknown[];
  private readonly _result = new Result();
  private _running: { runner: Runner; portal: Portal } | undefined;
  private _outcome: { error?: Error } | undefined;
  private _started: () => void = ignore;
  /** Each call waits for the one before it, and the first for the cursor's turn on its client. */
  private _last = new Promise<void>((resolve) => {
    this._started = resolve;
  });

  constructor(
    readonly text: string,
    values?: readonly unknown[] | null,
    private readonly config: CursorQueryConfig = {},
  ) {
    super();
    this.values = values?.map(prepareValue) ?? [];
  }

  /** @internal */
  [TASK](): Task {
    return this._task;
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }

  private _start(runner: Runner): void {
    if (this._outcome) {
      nextTick(() => runner.finish(this._task));
      return;
    }
    const { types = runner.types, rowMode } = this.config;
    const options = { types, asArrays: rowMode === 'array' };
    const portal = new Portal(runner.session.root, statementOf(this.text), this.values, options);
    this._running = { runner, portal };
    portal.describe().then(
      (shape) => {
        this._result.fields = fieldsOf(shape);
        this._started();
      },
      (error) => this._fail(queryError(error)),
    );
  }

  private _fail(error: Error): void {
    if (this._outcome) return;
    this._outcome = { error };
    this._started();
    void this._enqueue(() => this._release().catch(ignore));
    if (this.listenerCount('error') > 0) callBack(() => this.emit('error', error));
    if (this.callback) callBack(this.callback, error);
  }

  private _enqueue<T>(work: () => Promise<T>): Promise<T> {
    const outcome = this._last.then(work);
    this._last = outcome.then(ignore, ignore);
    return outcome;
  }

  /** Gives the client back, after `report`. That is not called if closing fails. */
  private async _release(report: () => void = ignore): Promise<void> {
    const running = this._running;
    this._running = undefined;
    try {
      await running?.portal.close();
    } catch (error) {
      running?.runner.finish(this._task);
      throw error;
    }
    if (running) running.runner.finish(this._task, report);
    else report();
  }

  private _end(): Promise<void> {
    return this._release(() => {
      if (this._outcome) return;
      this._outcome = {};
      callBack(() => this.emit('end', this._result));
      if (this.callback) callBack(this.callback, null, this._result);
    });
  }

  private async _readPage(count: number): Promise<Row[]> {
    if (this._outcome?.error) throw this._outcome.error;
    if (this._outcome || !this._running) return [];
    try {
      const { rows, end } = await this._running.portal.read(count);
      this._result.rows = rows;
      if (this.listenerCount('row') > 0)
        for (const row of rows) this.emit('row', row, this._result);
      if (end) {
        complete(this._result, end.command, end.count);
        await this._end();
      }
      return rows as Row[];
    } catch (thrown) {
      const error = queryError(thrown);
      this._fail(error);
      throw error;
    }
  }

  /** The next `count` rows, or fewer at the end and none after it. */
  read(count: number): Promise<Row[]>;
  read(count: number, callback: ReadCallback<Row>): void;
  read(count: number, callback?: ReadCallback<Row>): Promise<Row[]> | undefined {
    const rows = this._enqueue(() => this._readPage(pageSize(count)));
    if (!callback) return rows;
    const report = callback as (error: unknown, rows?: Row[], result?: Result) => void;
    rows.then(
      (page) => callBack(report, null, page, this._result),
      (error) => callBack(report, error),
    );
    return undefined;
  }

  /** Frees the client for other queries. It may be called again. */
  close(): Promise<void>;
  close(callback: (error?: Error) => void): void;
  close(callback?: (error?: Error) => void): Promise<void> | undefined {
    const [promise, done] = outcomeFor<void>(callback);
    // Closed before its turn, it never runs.
    if (!this._running) this._started();
    this._enqueue(() => this._end()).then(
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
  /** @internal Set by a pool, which takes its client back when this is called. */
  callback: Done | undefined;

  constructor(text: string, values?: readonly unknown[], config: QueryStreamConfig = {}) {
    super({ objectMode: true, highWaterMark: config.batchSize || config.highWaterMark || 100 });
    this.cursor = new Cursor(text, values, config);
    this.cursor.callback = (error, result) => this.callback?.(error, result);
  }

  /** @internal */
  [TASK](): Task {
    return this.cursor[TASK]();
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
