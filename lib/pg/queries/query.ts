// pg's Query: a query that reports through events.
import { EventEmitter } from 'node:events';
import type { ResultBuilder } from '../../session/results/result';
import { nextTick } from '../../support/timers';
import { callBack, inCallerContext } from '../callbacks';
import type { CustomTypesConfig, QueryConfig, Untyped } from '../declarations';
import { complete, fieldsOf, Result } from '../results/result';
import { type Done, Request, type RowSink } from './request';
import { refuseSubmit, TASK, type Task } from './task';
import { normalizeQueryConfig } from './values';

/** Hands rows on once their packet has been read, so that no listener can disturb that. */
class RowFeed implements RowSink {
  readonly #results = new Map<ResultBuilder, Result>();
  #arrived: [rows: unknown[], result: Result][] = [];
  #isOpen = true;

  constructor(private readonly onRows: (rows: unknown[], result: Result) => void) {}

  readonly take = (built: ResultBuilder): void => {
    const { rows } = built;
    built.rows = [];
    if (!this.#isOpen) return;
    if (this.#arrived.push([rows, this.#resultOf(built)]) === 1) nextTick(() => this.#flush());
  };

  readonly toResult = (built: ResultBuilder): Result =>
    complete(this.#resultOf(built), built.command, built.tagCount);

  /** Hands on what has arrived, and drops whatever follows. */
  close(): void {
    this.#flush();
    this.#isOpen = false;
  }

  #resultOf(built: ResultBuilder): Result {
    let result = this.#results.get(built);
    if (!result) {
      result = new Result();
      result.fields = fieldsOf(built.shape);
      this.#results.set(built, result);
    }
    return result;
  }

  #flush(): void {
    const arrived = this.#arrived;
    this.#arrived = [];
    for (const [rows, result] of arrived) this.onRows(rows, result);
  }
}

/**
 * A query that emits each `row` as it arrives, and then `end` or `error`. With a `row` listener and no
 * callback, it keeps no rows.
 */
export class Query extends EventEmitter {
  readonly text: string | undefined;
  values: unknown[] | undefined;
  name: string | undefined;
  types: CustomTypesConfig | undefined;
  /** @internal */
  rows: number | undefined;
  /** @internal */
  rowMode: string | undefined;
  /** @internal */
  queryMode: string | undefined;
  /** @internal */
  binary: boolean | undefined;
  /** @internal */
  callback: Done | undefined;

  constructor(query?: string | QueryConfig, values?: Untyped, callback?: Untyped) {
    super();
    const config = normalizeQueryConfig(query ?? {}, values, callback);
    this.text = config.text;
    this.values = config.values;
    this.name = config.name;
    this.types = config.types;
    this.rows = config.rows;
    this.rowMode = config.rowMode;
    this.queryMode = config.queryMode;
    this.binary = config.binary;
    this.callback = config.callback;
  }

  /** @internal */
  [TASK](): Task {
    let keepsRows: boolean | undefined;
    const onRows = (rows: unknown[], result: Result): void => {
      keepsRows ??= Boolean(this.callback) || this.listenerCount('row') === 0;
      for (const row of rows) {
        callBack(() => this.emit('row', row, result));
        if (keepsRows) result.addRow(row);
      }
    };
    const feed = new RowFeed(inCallerContext(onRows));
    const done: Done = (error, outcome) => {
      feed.close();
      if (error) return void (this.callback ? this.callback(error) : this.emit('error', error));
      callBack(() => this.callback?.(null, outcome));
      this.emit('end', outcome);
    };
    return new Request(this, undefined, inCallerContext(done), feed);
  }

  submit(_connection: unknown): void {
    refuseSubmit();
  }
}
