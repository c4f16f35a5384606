// Chooses how a query's text is sent, and makes the job that does it.
import { Op } from '../../addon/protocol';
import { CHUNK_ROWS, Execute, type ExecuteOptions } from '../../session/jobs/execute';
import { whole } from '../../session/jobs/internal';
import type { JobContext } from '../../session/jobs/job';
import { Script } from '../../session/jobs/script';
import type { CopyEvent } from '../../session/results/events';
import type { ResultBuilder } from '../../session/results/result';
import type { CommandWriter } from '../../session/statements/commands';
import { type SqlText, sqlText } from '../../sql/sql-text';
import type { Cells } from '../../types/cells';
import type { CustomTypesConfig } from '../declarations';
import { Parsing, rowFormat } from '../results/rows';
import { bindValues } from './values';

/** What is known of a query's text. */
export class Statement {
  /** The types of its last result's columns. Undefined until it has run. */
  oids: readonly number[] | undefined;

  constructor(readonly sql: SqlText) {}
}

const statements = new WeakMap<SqlText, Statement>();

/** Recent texts give the same object again. Throws UsageError if the text cannot be sent. */
export function statementOf(text: string): Statement {
  const sql = sqlText(text);
  let statement = statements.get(sql);
  if (!statement) {
    statement = new Statement(sql);
    statements.set(sql, statement);
  }
  return statement;
}

/** How rows are made. */
export interface RowOptions {
  readonly types: CustomTypesConfig;
  readonly asArrays: boolean;
  /** Is shown the result whenever rows have arrived, and may take them out of it. */
  readonly onRows?: ((result: ResultBuilder) => void) | undefined;
}

const BY_POLICY: ExecuteOptions = { prepare: undefined };
const UNPREPARED: ExecuteOptions = { prepare: false };
const ONE_OFF: ExecuteOptions = { prepare: false, isOneOff: true };
const NO_OIDS: readonly number[] = [];

/** How to run a statement that may be prepared if it `repeats`, as far as the policy allows. */
export function optionsFor(
  { oids }: Statement,
  { onRows }: RowOptions,
  repeats: boolean,
): ExecuteOptions {
  const options = repeats ? BY_POLICY : oids ? UNPREPARED : ONE_OFF;
  return onRows ? { ...options, inPieces: true } : options;
}

/** Runs one statement by the extended protocol. */
export class ExtendedQuery extends Execute<ResultBuilder> {
  readonly #parsing: Parsing;
  readonly #onRows: RowOptions['onRows'];

  constructor(
    statement: Statement,
    values: readonly unknown[],
    rows: RowOptions,
    options: ExecuteOptions = optionsFor(statement, rows, false),
  ) {
    const { sql, oids = NO_OIDS } = statement;
    const { types, asArrays, onRows } = rows;
    // The server has the last word on how many values a statement takes, as it does with pg.
    const counted = sql.parameters === values.length ? sql : { ...sql, parameters: values.length };
    super(counted, bindValues(values), rowFormat(types, asArrays, oids), options, whole);
    this.#onRows = onRows;
    this.#parsing = new Parsing(types);
  }

  override onRows(cells: Cells, at: number, count: number, context: JobContext): void {
    this.#parsing.activate();
    super.onRows(cells, at, count, context);
    this.#onRows?.(this.current as ResultBuilder);
  }
}

/** Runs any number of statements by the simple protocol. */
export class SimpleQuery extends Script {
  readonly #parsing: Parsing;
  readonly #onRows: RowOptions['onRows'];

  constructor({ sql }: Statement, { types, asArrays, onRows }: RowOptions) {
    super(sql, rowFormat(types, asArrays, NO_OIDS));
    this.#onRows = onRows;
    this.#parsing = new Parsing(types);
  }

  /** Takes each result whole, which is quicker, unless its rows are wanted as they arrive. */
  override write(out: CommandWriter): void {
    out
      .word(Op.Simple)
      .word(this.#onRows ? CHUNK_ROWS : 0)
      .string(this.sql.text);
    this.steps = Infinity;
  }

  override onRows(cells: Cells, at: number, count: number, context: JobContext): void {
    this.#parsing.activate();
    super.onRows(cells, at, count, context);
    this.#onRows?.(this.current);
  }

  override onCopy(event: CopyEvent, context: JobContext): void {
    if (event.kind === 'in') context.native?.endCopy('No source stream defined');
  }
}
