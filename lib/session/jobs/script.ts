import { Op } from '../../addon/protocol';
import { UsageError } from '../../errors';
import type { SqlText } from '../../sql/sql-text';
import type { RowFormat } from '../../types/row-format';
import type { Completion, CopyEvent } from '../results/events';
import { ResultBuilder } from '../results/result';
import type { Shape } from '../results/shape';
import type { CommandWriter } from '../statements/commands';
import { CHUNK_ROWS } from './execute';
import { Job, type JobContext } from './job';

/** Runs a text of any number of statements, by the simple protocol. Its value has a result for each. */
export class Script extends Job<ResultBuilder[]> {
  readonly #results: ResultBuilder[] = [];
  #current: ResultBuilder;

  constructor(
    sql: SqlText,
    private readonly format: RowFormat,
  ) {
    super(sql);
    this.#current = new ResultBuilder(format);
  }

  override get isSimple(): boolean {
    return true;
  }

  override get statements(): number {
    return Math.max(this.sql.statements, 1);
  }

  override get current(): ResultBuilder {
    return this.#current;
  }

  write(out: CommandWriter): void {
    out.word(Op.Simple).word(CHUNK_ROWS).string(this.sql.text);
    this.steps = Infinity;
  }

  override onFields(shape: Shape): void {
    this.#current.shape = shape;
  }

  override onDone(completion: Completion): void {
    if (completion.command !== '') this.#results.push(this.#current.complete(completion));
    this.#current = new ResultBuilder(this.format);
  }

  override onCopy(event: CopyEvent, context: JobContext): void {
    if (event.kind !== 'in' && event.kind !== 'out') return;
    const misuse = new UsageError(
      event.kind === 'in'
        ? 'COPY FROM STDIN needs copyFrom or copyRows'
        : 'COPY TO STDOUT needs copyTo; the script ran, but its output was dropped',
    );
    this.error ??= misuse;
    context.native?.endCopy(misuse.message);
  }

  override results(): readonly ResultBuilder[] {
    return this.#results;
  }

  conclude(context: JobContext): ResultBuilder[] {
    return this.#results.map((result) => result.finish(context));
  }
}
