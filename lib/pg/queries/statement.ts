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

/** A semicolon in a string or a comment counts too, which only costs some speed. */
const SEVERAL = /;\s*\S/;
const MAY_WAIT = /\bfor\s+(?:update|share|no|key)\b|advisory|pg_sleep|set_config/i;

/** What is known of a query's text. */
export class Statement {
  /** Whether it gives the same by the extended protocol as by the simple one. */
  readonly isPlannable: boolean;
  /** Whether it is one query that neither changes nor locks anything, as far as its text shows. */
  readonly isPlainRead: boolean;
  /** The types of its last result's columns. Undefined until it has run. */
  oids: readonly number[] | undefined;

  constructor(readonly sql: SqlText) {
    this.isPlannable = (sql.kind === 'read' || sql.kind === 'write') && !SEVERAL.test(sql.text);
    this.isPlainRead = this.isPlannable && sql.kind === 'read' && !MAY_WAIT.test(sql.text);
  }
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

/** When a statement is prepared on the server. */
export const enum Preparing {
  Never,
  /** Only where a prepared statement that is out of date can be replaced without anyone noticing. */
  WhereSafe,
}

const PREPARED = { prepare: true };
const IN_PIECES = { prepare: true, inPieces: true };
const NO_OIDS: readonly number[] = [];

/** Runs one statement by the extended protocol. */
export class ExtendedQuery extends Execute<ResultBuilder> {
  readonly #parsing: Parsing;
  readonly #preparing: Preparing;
  readonly #onRows: RowOptions['onRows'];

  constructor(
    { sql, oids = NO_OIDS }: Statement,
    values: readonly unknown[],
    { types, asArrays, onRows }: RowOptions,
    preparing = Preparing.Never,
    options: ExecuteOptions = onRows ? IN_PIECES : PREPARED,
  ) {
    // The server has the last word on how many values a statement takes, as it does with pg.
    const counted = sql.parameters === values.length ? sql : { ...sql, parameters: values.length };
    super(counted, bindValues(values), rowFormat(types, asArrays, oids), options, whole);
    this.#onRows = onRows;
    this.#parsing = new Parsing(types);
    this.#preparing = counted === sql ? preparing : Preparing.Never;
  }

  override write(out: CommandWriter, context: JobContext): void {
    const safe = this.#preparing === Preparing.WhereSafe && !context.inTransaction;
    super.write(out, context, safe);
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
