// One call of `query` with a text or a config.

import type { ResultBuilder } from '../../session/results/result';
import { isPlainRead, isPlannable } from '../../session/statements/policy';
import type { Timer } from '../../support/timers';
import { callBack } from '../callbacks';
import type { CustomTypesConfig } from '../declarations';
import { queryError, unsupported } from '../errors';
import { Result, toResult } from '../results/result';
import { NamedQuery } from './named';
import { ExtendedQuery, optionsFor, SimpleQuery, type Statement, statementOf } from './statement';
import type { Runner, Task } from './task';

/** Gets a query's outcome. */
export type Done = (error: Error | null | undefined, result?: Result | Result[]) => void;

/** All that pg reads of a query's config. */
export interface RequestConfig {
  text?: string;
  values?: unknown;
  name?: string;
  rowMode?: string;
  types?: CustomTypesConfig;
  queryMode?: string;
  rows?: number;
  binary?: boolean;
  query_timeout?: number;
  callback?: Done;
}

const NO_VALUES: readonly unknown[] = [];

/** Takes a query's rows as they arrive. */
export interface RowSink {
  /** Takes the rows out of a result that is still arriving. */
  readonly take: (result: ResultBuilder) => void;
  /** The result to report for one that is complete. */
  readonly toResult: (result: ResultBuilder) => Result;
}

/** The statement that a query's text holds, if it is a plain read. */
export function plainReadOf(text: unknown): Statement | undefined {
  if (typeof text !== 'string') return undefined;
  try {
    const statement = statementOf(text);
    return isPlainRead(statement.sql) ? statement : undefined;
  } catch {
    // The query itself reports what is wrong with its text.
    return undefined;
  }
}

/** Runs a query and calls back once. The config is read at the call, and the values when sent. */
export class Request implements Task {
  timer: Timer | undefined;
  readonly #text: string | undefined;
  readonly #values: unknown;
  readonly #name: string | undefined;
  readonly #types: CustomTypesConfig | undefined;
  readonly #asArrays: boolean;
  readonly #extended: boolean;
  readonly #binary: boolean | undefined;
  #done: Done | undefined;

  constructor(
    config: RequestConfig,
    values: unknown,
    done: Done,
    private readonly sink?: RowSink,
  ) {
    this.#text = config.text;
    this.#values = values || config.values || NO_VALUES;
    this.#name = config.name ? String(config.name) : config.name;
    this.#types = config.types;
    this.#asArrays = config.rowMode === 'array';
    this.#extended = Boolean(config.rows || config.queryMode === 'extended');
    this.#binary = config.binary;
    this.#done = done;
  }

  get isPlainRead(): boolean {
    return plainReadOf(this.#text) !== undefined;
  }

  start(runner: Runner): void {
    const statement = statementOf(runner.named.textOf(this.#name, this.#text));
    this.#send(statement, runner).then(
      (built) => {
        const outcome = this.#conclude(built, statement, runner);
        runner.finish(this, () => this.#settle(null, outcome));
      },
      (error) => runner.finish(this, () => this.fail(queryError(error))),
    );
  }

  #send(statement: Statement, runner: Runner): Promise<ResultBuilder | ResultBuilder[]> {
    const values = this.#values;
    if (!Array.isArray(values)) throw new Error('Query values must be an array');
    if (this.#binary) throw unsupported('the query option "binary"');

    const { root } = runner.session;
    const types = this.#types ?? runner.types;
    const rows = { types, asArrays: this.#asArrays, onRows: this.sink?.take };
    if (this.#name) {
      return root.run(new NamedQuery(runner.named, this.#name, statement, values, rows));
    }
    const { sql, oids } = statement;
    const needsExtended = this.#extended || (values.length > 0 && sql.text !== '');
    // A text that is seen only once, as when its values are written into it, is not worth preparing.
    const repeats = oids !== undefined && isPlainRead(sql) && sql.parameters === values.length;
    // The simple protocol costs least, but can be neither prepared nor pipelined.
    const gains = isPlannable(sql) && sql.parameters === 0 && (repeats || runner.isPipelining);
    return needsExtended || gains
      ? root.run(new ExtendedQuery(statement, values, rows, optionsFor(statement, rows, repeats)))
      : root.run(new SimpleQuery(statement, rows));
  }

  #conclude(
    built: ResultBuilder | ResultBuilder[],
    statement: Statement,
    { named }: Runner,
  ): Result | Result[] {
    const convert = this.sink?.toResult ?? toResult;
    if (!Array.isArray(built)) {
      statement.oids = built.shape.oids;
      named.noteCommand(built.command);
      return convert(built);
    }
    statement.oids = built[0]?.shape.oids;
    for (const { command } of built) named.noteCommand(command);
    const results = built.map(convert);
    return results.length > 1 ? results : (results[0] ?? new Result());
  }

  fail(error: Error): void {
    this.#settle(error);
  }

  #settle(error: Error | null, result?: Result | Result[]): void {
    const done = this.#done;
    this.#done = undefined;
    if (done) callBack(done, error, result);
  }
}
