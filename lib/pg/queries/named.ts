// Queries that have a `name`. As in pg, that is the server's name for them, and nothing evicts them.
import { Op } from '../../addon/protocol';
import type { DatabaseError } from '../../errors';
import { Job, type JobContext } from '../../session/jobs/job';
import type { ResultBuilder } from '../../session/results/result';
import type { Shape } from '../../session/results/shape';
import type { CommandWriter } from '../../session/statements/commands';
import { checkSql, type SqlText } from '../../sql/sql-text';
import { ExtendedQuery, type RowOptions, type Statement } from './statement';

/** What one client knows of its named statements. Users' code reads and changes the two records. */
export class NamedStatements {
  /** The text of each that the server has. */
  readonly parsed: Record<string, string | undefined> = Object.create(null);
  /** The text of each whose Parse is unanswered. */
  readonly submitted: Record<string, string | undefined> = Object.create(null);
  /** The columns of those that have run. The server lets no statement change them. */
  readonly shapes = new Map<string, Shape>();

  /** The text of a query that may give only its name. Throws if the name means another text. */
  textOf(name: string | undefined, text: string | undefined): string {
    if (typeof text !== 'string' && typeof name !== 'string') {
      throw new Error('A query must have either text or a name. Supplying neither is unsupported.');
    }
    const known = name ? (this.parsed[name] ?? this.submitted[name]) : undefined;
    if (text && known && text !== known) {
      throw new Error(
        `Prepared statements must be unique - '${name}' was used for a different statement`,
      );
    }
    return text || known || '';
  }

  /** Writes the command that prepares a statement. `onAnswer` must follow. */
  writeParse(out: CommandWriter, name: string, text: string): void {
    out.word(Op.Prepare).string(name).string(text).list([]);
    this.submitted[name] = text;
    this.shapes.delete(name);
  }

  /** The server has taken the statement, or refused it if there is no `text`. */
  onAnswer(name: string, text?: string): void {
    delete this.submitted[name];
    if (text !== undefined) this.parsed[name] = text;
  }

  /** Learns from a finished statement's tag. After these commands, a name may get other columns. */
  noteCommand(command: string): void {
    if (this.shapes.size === 0) return;
    if (command.startsWith('DEALLOCATE') || command === 'DISCARD ALL') this.shapes.clear();
  }
}

/** Runs a named statement, which it prepares first if the server lacks it. */
export class NamedQuery extends ExtendedQuery {
  readonly #options: { prepare: false; inPieces: boolean; preparedAs?: string; shape?: Shape };
  #isParsing = false;

  constructor(
    private readonly named: NamedStatements,
    private readonly name: string,
    statement: Statement,
    values: readonly unknown[],
    rows: RowOptions,
  ) {
    const options = { prepare: false as const, inPieces: rows.onRows !== undefined };
    super(statement, values, rows, options);
    checkSql(name, "a query's name");
    this.#options = options;
  }

  override write(out: CommandWriter, context: JobContext): void {
    const { named, name } = this;
    const isParsed = named.parsed[name] === this.sql.text;
    this.#isParsing = !isParsed && named.submitted[name] === undefined;
    if (this.#isParsing) named.writeParse(out, name, this.sql.text);
    // While another query's Parse is unanswered it may yet fail, so this one goes unnamed.
    this.#options.preparedAs = isParsed || this.#isParsing ? name : undefined;
    this.#options.shape = isParsed ? named.shapes.get(name) : undefined;
    super.write(out, context);
    if (this.#isParsing) this.steps++;
  }

  override onAck(): void {
    this.#isParsing = false;
    this.named.onAnswer(this.name, this.sql.text);
  }

  override onFailure(error: DatabaseError | undefined, context: JobContext): boolean {
    if (this.#isParsing) this.named.onAnswer(this.name);
    this.#isParsing = false;
    return super.onFailure(error, context);
  }

  override conclude(context: JobContext): ResultBuilder {
    const result = super.conclude(context);
    if (this.#options.preparedAs) this.named.shapes.set(this.name, result.shape);
    return result;
  }
}

/** Only prepares a named statement. */
export class Parse extends Job<void> {
  constructor(
    private readonly named: NamedStatements,
    private readonly name: string,
    sql: SqlText,
  ) {
    super(sql);
    checkSql(name, "a query's name");
  }

  write(out: CommandWriter): void {
    this.named.writeParse(out, this.name, this.sql.text);
    this.steps = 1;
  }

  override onAck(): void {
    this.named.onAnswer(this.name, this.sql.text);
  }

  override onFailure(): boolean {
    this.named.onAnswer(this.name);
    return false;
  }

  conclude(): void {}
}
