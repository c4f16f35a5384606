// One call of `query` with a text or a config.
import type { ResultBuilder } from '../../session/results/result';
import { rethrow } from '../../support/rethrow';
import type { CustomTypesConfig } from '../declarations';
import { queryError, unsupported } from '../errors';
import { Result, toResult } from '../results/result';
import { ExtendedQuery, Preparing, SimpleQuery, type Statement, statementOf } from './statement';
import { callBack, type Runner, type Task } from './task';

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

/** A promise, and the callback that settles it. A rejection's stack names whoever awaits it. */
export function promised<T>(): [Promise<T>, (error: unknown, value?: T) => void] {
  let settle!: (error: unknown, value?: T) => void;
  const promise = new Promise<T>((resolve) => {
    settle = (error, value) =>
      resolve(error ? rethrow(error, error instanceof Error) : (value as T));
  });
  return [promise, settle];
}

/** The statement that a query's first argument holds, if it is a plain read. */
export function plainReadOf(query: unknown): Statement | undefined {
  const config = query as { text?: unknown; submit?: unknown } | null | undefined;
  const text = typeof query === 'string' ? query : !config?.submit && config?.text;
  if (typeof text !== 'string') return undefined;
  try {
    const statement = statementOf(text);
    return statement.isPlainRead ? statement : undefined;
  } catch {
    // The query itself reports what is wrong with its text.
    return undefined;
  }
}

/** Runs a query and calls back once. The config is read at the call, and the values when sent. */
export class Request implements Task {
  timer: NodeJS.Timeout | undefined;
  readonly #text: string | undefined;
  readonly #values: unknown;
  readonly #name: string | undefined;
  readonly #types: CustomTypesConfig | undefined;
  readonly #asArrays: boolean;
  readonly #extended: boolean;
  readonly #binary: boolean | undefined;
  #done: Done | undefined;

  constructor(config: RequestConfig, values: unknown, done: Done) {
    this.#text = config.text;
    this.#values = values || config.values || NO_VALUES;
    this.#name = config.name;
    this.#types = config.types;
    this.#asArrays = config.rowMode === 'array';
    this.#extended = Boolean(config.name || config.rows || config.queryMode === 'extended');
    this.#binary = config.binary;
    this.#done = done;
  }

  get isPlainRead(): boolean {
    return plainReadOf(this.#text) !== undefined;
  }

  start(runner: Runner): void {
    const statement = statementOf(this.#resolveText(runner));
    const values = this.#values;
    if (!Array.isArray(values)) throw new Error('Query values must be an array');
    if (this.#binary) throw unsupported('the query option "binary"');

    const name = this.#name;
    const rows = { types: this.#types ?? runner.types, asArrays: this.#asArrays };
    const { sql, isPlannable, oids } = statement;
    const needsExtended = this.#extended || (values.length > 0 && sql.text !== '');
    // A text that is seen only once, as when its values are written into it, is not worth preparing.
    // A prepared write would go on storing its values as the types that the columns once had.
    const repeats = oids !== undefined && sql.kind === 'read';
    const preparing = name ? Preparing.Always : repeats ? runner.preparing : Preparing.Never;
    // The simple protocol costs least, but can be neither prepared nor pipelined.
    const gains = isPlannable && sql.parameters === 0 && (repeats || runner.isPipelining);
    const outcome: Promise<ResultBuilder | ResultBuilder[]> =
      needsExtended || gains
        ? runner.session.root.run(new ExtendedQuery(statement, values, rows, preparing))
        : runner.session.root.run(new SimpleQuery(statement, rows));
    const naming = name && runner.named[name] === undefined;
    if (naming) runner.named[name] = sql.text;

    outcome.then(
      (built) => {
        runner.finish(this);
        if (Array.isArray(built)) {
          statement.oids = built[0]?.shape.oids;
          const results = built.map(toResult);
          this.#settle(null, results.length > 1 ? results : (results[0] ?? new Result()));
        } else {
          statement.oids = built.shape.oids;
          this.#settle(null, toResult(built));
        }
      },
      (error) => {
        // Only the parser gives a position, and a text that it refuses does not take the name.
        if (naming && error?.position) delete runner.named[name];
        runner.finish(this);
        this.fail(queryError(error));
      },
    );
  }

  #resolveText({ named }: Runner): string {
    const [text, name] = [this.#text, this.#name];
    if (typeof text !== 'string' && typeof name !== 'string') {
      throw new Error('A query must have either text or a name. Supplying neither is unsupported.');
    }
    const known = name ? named[name] : undefined;
    if (text && known && text !== known) {
      throw new Error(
        `Prepared statements must be unique - '${name}' was used for a different statement`,
      );
    }
    return text || known || '';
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
