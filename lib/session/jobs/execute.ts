import { ExecuteFlag, Fault, Op } from '../../addon/protocol';
import { type DatabaseError, UsageError } from '../../errors';
import { surplusAdvice } from '../../sql/advice';
import type { SqlText } from '../../sql/sql-text';
import type { Cells } from '../../types/cells';
import type { BoundParams } from '../../types/params';
import type { RowFormat, RowReader } from '../../types/row-format';
import type { Completion } from '../results/events';
import { ResultBuilder } from '../results/result';
import { NO_COLUMNS, type Shape } from '../results/shape';
import type { Statement } from '../statements/cache';
import type { CommandWriter } from '../statements/commands';
import { Staleness, stalenessOf } from '../statements/staleness';
import { type Binding, type BindOptions, bind, shouldPrepare } from './bind';
import { canDescribe } from './describe';
import { Job, type JobContext } from './job';

const MOST_PARAMETERS = 65_535;
/** Rows at a time, where libpq can do more than one. */
export const CHUNK_ROWS = 32;

const POOLER_ADVICE =
  '; behind a pooler in transaction mode, such as PgBouncer, set the option prepare: false';

/** How an Execute runs, beyond its text and parameters. */
export interface ExecuteOptions extends BindOptions {
  /** The columns, if the caller knows them for sure. They let a FETCH come in binary. */
  readonly shape?: Shape;
  /** Runs the statement that the caller has prepared under this name, instead of the text. */
  readonly preparedAs?: string | undefined;
  /** Whether `maxResultBytes` is waived, as it is for a stream. */
  readonly unlimited?: boolean;
  /** Whether the rows are wanted as they arrive, rather than once all have. */
  readonly inPieces?: boolean;
}

/** Throws UsageError unless a statement can be run with this many parameters. */
export function checkStatement({ text, kind, parameters }: SqlText, count: number): void {
  if (count > MOST_PARAMETERS) {
    throw new UsageError(
      `a statement takes at most ${MOST_PARAMETERS} parameters, but got ${count}; pass an array, or use copyRows`,
    );
  }
  // Elsewhere a $1 may belong to a function or a statement that is being defined.
  if (count !== parameters && (count > parameters || kind === 'read' || kind === 'write')) {
    throw new UsageError(
      `the statement has ${parameters} parameter placeholder(s), but ${count} value(s) were given${surplusAdvice(text, count)}`,
    );
  }
  if (kind === 'copy') {
    throw new UsageError('COPY FROM STDIN and COPY TO STDOUT need copyFrom, copyRows or copyTo');
  }
}

/** Runs one statement. `deliver` makes the job's value from its result. */
export class Execute<T = unknown> extends Job<T> {
  /** Set by `prepare`, which is then done. */
  #binding: Binding | undefined;
  #statement: Statement | undefined;
  /** Whether this run prepares the statement, uses one prepared earlier, or neither. */
  #mode: 'prepares' | 'reuses' | 'unnamed' = 'unnamed';
  #result: ResultBuilder | undefined;
  /** The shape that a binary reader was made for. */
  #planned: Shape | undefined;

  constructor(
    sql: SqlText,
    private readonly params: BoundParams,
    private readonly format: RowFormat,
    private readonly options: ExecuteOptions,
    private readonly deliver: (result: ResultBuilder) => T,
  ) {
    checkStatement(sql, params.count);
    super(sql);
  }

  override get current(): ResultBuilder | undefined {
    return this.#result;
  }

  override prepare(context: JobContext): Promise<void> | undefined {
    if (this.#binding) return undefined;
    const binding = bind(this.sql, this.params, this.options, context);
    if (binding instanceof Promise) {
      return binding.then((made) => {
        this.#binding = made;
      });
    }
    this.#binding = binding;
    return undefined;
  }

  /** Unless `trusting`, it does without a prepared statement. */
  write(out: CommandWriter, context: JobContext, trusting = true): void {
    const { key, values, declared, inferred } = this.#binding as Binding;
    const statement = context.statements.get(
      key,
      trusting && shouldPrepare(this.sql, this.options),
    );
    const { name, slot } = statement;
    this.#statement = statement;
    this.steps = 1;
    if (statement.plan === null) {
      out.word(Op.ResetSlot).word(slot);
      statement.plan = undefined;
    }

    // While its Parse is unanswered it may yet fail, and its name would then mean nothing.
    this.#mode = statement.state === 'prepared' ? 'reuses' : 'unnamed';
    if (name && statement.state === 'absent') {
      this.#mode = 'prepares';
      statement.state = 'parsing';
      out
        .word(Op.Prepare)
        .name(name)
        .string(this.sql.text)
        .list(inferred ?? declared);
      this.steps++;
      if (canDescribe(this.params.count)) {
        out.word(Op.Describe).name(name);
        this.steps++;
      }
    }

    const reader = this.#binaryReader(statement, context);
    if (reader?.plan && reader.plan !== statement.plan) {
      out.word(Op.SetPlan).word(slot).list(reader.plan);
      statement.plan = reader.plan;
    }
    this.#result = new ResultBuilder(this.format, reader);

    const { unlimited, inPieces, preparedAs } = this.options;
    const byName = name && this.#mode !== 'unnamed';
    out.word(byName || preparedAs ? Op.ExecutePrepared : Op.ExecuteText).word(slot);
    out.word((reader ? ExecuteFlag.Binary : 0) | (unlimited ? ExecuteFlag.Streamed : 0));
    // A first result may be of any size. In pieces it can be refused without losing the session.
    out.word(inPieces || !(reader || statement.shape) ? CHUNK_ROWS : 0);
    (byName ? out.name(name) : out.string(preparedAs ?? this.sql.text)).parameters(values);
    if (!byName && !preparedAs) out.list(inferred ?? declared);
  }

  /** Binary is safe only where the columns cannot have changed unnoticed. */
  #binaryReader(statement: Statement, context: JobContext): RowReader | undefined {
    const shape = this.#mode === 'reuses' ? statement.shape : this.options.shape;
    if (!shape || shape.fields.length === 0) return undefined;
    try {
      const reader = shape.reader(this.format, context);
      this.#planned = shape;
      return reader?.plan && reader;
    } catch {
      // The same mismatch is reported when the text arrives.
      return undefined;
    }
  }

  override onAck(): void {
    if (this.#statement) this.#statement.state = 'prepared';
  }

  override onParameters(oids: number[]): void {
    this.#statement?.setParameterTypes(oids);
  }

  override onFields(shape: Shape): void {
    if (this.#statement) this.#statement.shape = shape;
  }

  override onRows(cells: Cells, at: number, count: number, context: JobContext): void {
    this.#adoptShape().add(cells, at, count, context);
  }

  override onDone(completion: Completion): void {
    this.#adoptShape().complete(completion);
    if (this.#statement) this.#statement.shape ??= NO_COLUMNS;
  }

  override onUnreadable(fault: Fault, column: number): void {
    this.#adoptShape().unreadable(fault, column);
  }

  #adoptShape(): ResultBuilder {
    const result = this.#result as ResultBuilder;
    const shape = this.#statement?.shape ?? NO_COLUMNS;
    if (result.shape === shape) return result;
    result.shape = shape;
    const planned = this.#planned;
    if (result.reader && planned && planned !== shape && planned.signature !== shape.signature) {
      result.unreadable(Fault.ShapeChanged, -1);
    }
    return result;
  }

  override onFailure(error: DatabaseError | undefined, { statements }: JobContext): boolean {
    const statement = this.#statement as Statement;
    if (this.#mode === 'prepares' && statement.state === 'parsing') statement.state = 'absent';
    const relied = this.#mode === 'reuses' || this.#binding?.inferred !== undefined;
    const staleness = error && relied ? stalenessOf(error) : Staleness.Fresh;
    if (!error || staleness === Staleness.Fresh) return false;

    statements.evict(statement, staleness === Staleness.Missing);
    if (staleness === Staleness.Missing) error.message += POOLER_ADVICE;
    this.#binding = undefined;
    return staleness !== Staleness.Suspect;
  }

  override results(): readonly ResultBuilder[] {
    return this.#result ? [this.#result] : [];
  }

  override missingTypes(context: JobContext): number[] | undefined {
    return this.#result?.lacksTypes(context) ? [...this.#result.shape.oids] : undefined;
  }

  conclude(context: JobContext): T {
    return this.deliver((this.#result as ResultBuilder).finish(context));
  }
}
