import { ExecuteFlag, Fault, Op } from '../../addon/protocol';
import { type DatabaseError, UsageError } from '../../errors';
import { surplusAdvice } from '../../sql/advice';
import { MOST_PARAMETERS, type SqlText } from '../../sql/classifier';
import type { Cells } from '../../types/cells';
import type { BoundParams } from '../../types/params';
import { builtinByOid } from '../../types/pg-type';
import type { RowFormat, RowReader } from '../../types/row-format';
import type { WireValue } from '../../types/wire';
import type { Completion } from '../results/events';
import { ResultBuilder } from '../results/result';
import { NO_COLUMNS, type Shape } from '../results/shape';
import type { Statement } from '../statements/cache';
import type { CommandWriter } from '../statements/commands';
import type { PlanHistory } from '../statements/plans';
import { Staleness, staleErrors, stalenessOf } from '../statements/staleness';
import { type Binding, type BindOptions, type BindRequest, bind, nextCall } from './bind';
import { canDescribe } from './describe';
import { Job, type JobContext } from './job';

/** Rows at a time, where libpq can do more than one. */
export const CHUNK_ROWS = 32;

const POOLER_ADVICE =
  '; behind a pooler that does not track prepared statements, such as PgBouncer before 1.21, set the option prepare: false';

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

const isUserType = (oid: number): boolean => oid !== 0 && !builtinByOid(oid);

/** Runs one statement. `deliver` makes the job's value from its result. */
export class Execute<T = unknown> extends Job<T> implements BindRequest {
  readonly call: number = nextCall();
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
    readonly params: BoundParams,
    private readonly format: RowFormat,
    readonly options: ExecuteOptions,
    private readonly deliver: (result: ResultBuilder) => T,
  ) {
    checkStatement(sql, params.count);
    super(sql);
  }

  override get current(): ResultBuilder | undefined {
    return this.#result;
  }

  override get reliesOnCache(): boolean {
    const binding = this.#binding;
    if (this.#mode === 'reuses' || !binding) return binding !== undefined;
    // A type that was given by name has had its OID looked up.
    return binding.isRemembered || binding.declared.some(isUserType);
  }

  override get history(): PlanHistory | undefined {
    const history = this.sql.plansByValue ? this.#statement?.history : undefined;
    return this.#mode === 'reuses' || history?.replans ? history : undefined;
  }

  override get expectedBytes(): number {
    return this.#statement?.resultBytes ?? 0;
  }

  override get values(): readonly WireValue[] {
    return this.#binding?.values ?? super.values;
  }

  override prepare(context: JobContext, placement = context.placement): Promise<void> | undefined {
    if (this.#binding) return undefined;
    const binding = bind(this, placement, context);
    if (binding instanceof Promise) {
      return binding.then((made) => {
        this.#binding = made;
      });
    }
    this.#binding = binding;
    return undefined;
  }

  override reset(): void {
    this.#binding = undefined;
  }

  write(out: CommandWriter, context: JobContext): void {
    const { statement: bound, values, types } = this.#binding as Binding;
    const statement = bound.evicted ? context.statements.get(this.sql, bound.key, false) : bound;
    const { name, slot } = statement;
    this.#statement = statement;
    this.steps = 1;
    if (statement.plan === null) {
      out.word(Op.ResetSlot).word(slot);
      statement.plan = undefined;
    }

    // While its Parse is unanswered it may yet fail, and its name would then mean nothing.
    this.#mode = statement.state === 'prepared' ? 'reuses' : 'unnamed';
    const describes = statement.state === 'absent' && canDescribe(values.length);
    // Unless its parameters' types are known, it could never be used again.
    if (name && statement.state === 'absent' && (describes || statement.parameterTypes)) {
      this.#mode = 'prepares';
      statement.state = 'parsing';
      statement.parsedAt = context.settings.calls;
      out.word(Op.Prepare).name(name).string(this.sql.text).list(types);
      this.steps++;
      if (describes) {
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
    if (!byName && !preparedAs) out.list(types);
  }

  /** Binary is safe only where the columns cannot have changed unnoticed. */
  #binaryReader(statement: Statement, context: JobContext): RowReader | undefined {
    const { isIso } = context.settings;
    // A transaction keeps the locks that describing took. Under another DateStyle, text is of no use.
    const described = context.inTransaction || !isIso ? this.#binding?.shape : undefined;
    const shape = this.#mode === 'reuses' ? statement.shape : (this.options.shape ?? described);
    if (!shape || shape.fields.length === 0) return undefined;
    if (!isIso && context.config.imitatesPg) return undefined;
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
    this.#statement?.setParameterTypes(oids, this.#binding?.declared ?? []);
  }

  override onFields(shape: Shape): void {
    if (this.#statement) this.#statement.shape = shape;
  }

  override onRows(cells: Cells, at: number, count: number, context: JobContext): void {
    this.#adoptShape().add(cells, at, count, context);
  }

  override onDone(completion: Completion): void {
    this.#adoptShape().complete(completion);
    const statement = this.#statement as Statement;
    statement.shape ??= NO_COLUMNS;
    statement.resultBytes = completion.bytes;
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

  override onFailure(error: DatabaseError | undefined, context: JobContext): boolean {
    const statement = this.#statement as Statement;
    if (this.#mode === 'prepares' && statement.state === 'parsing') statement.state = 'absent';
    const staleness = error && this.reliesOnCache ? stalenessOf(error) : Staleness.Fresh;
    if (!error || staleness === Staleness.Fresh) return false;

    const { statements, catalog, inTransaction } = context;
    const isMissing = staleness === Staleness.Missing;
    statements.evict(statement, isMissing);
    // The types may have come from the statement's named form.
    statements.forget(statement.key);
    if (isMissing) error.message += POOLER_ADVICE;
    if (staleness === Staleness.Suspect) return false;
    if (staleness === Staleness.Misfit) return true;
    // Tells the client's other sessions, one of which may run the transaction's next attempt.
    if (!isMissing || inTransaction) catalog.clock.generation++;
    if (inTransaction) staleErrors.add(error);
    return true;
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
