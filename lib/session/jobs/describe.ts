// Asks the server for a statement's parameter types and columns without running it.

import { addon } from '../../addon';
import { Op } from '../../addon/protocol';
import { UsageError } from '../../errors';
import { classify, type SqlText } from '../../sql/classifier';
import { escapeIdentifier, escapeLiteral } from '../../sql/escape';
import type { Cells } from '../../types/cells';
import { NO_COLUMNS, type Shape } from '../results/shape';
import type { Statement } from '../statements/cache';
import { type CommandWriter, type EncodedName, encodeName } from '../statements/commands';
import { Job, type JobContext, Role } from './job';

/** Older libpq takes a longer list of parameter types for a broken connection. */
const MOST_DESCRIBED = 7000;
const describesAny = (version: number): boolean =>
  version >= 180_006 || (version >= 170_012 && version < 180_000);

/** Whether libpq can take the description of a statement with this many parameters. */
export function canDescribe(parameters: number): boolean {
  return parameters <= MOST_DESCRIBED || describesAny(addon.libpqVersion);
}

/** Only a statement that runs can open a transaction or change anything. */
function inert({ text, parameters }: SqlText): SqlText {
  return { ...NOTHING, text, parameters };
}

const NOTHING = classify('');

/** The name of the statement that every Parse without one replaces. */
const UNNAMED: EncodedName = encodeName('');

/** A statement's parameter types and columns. */
export interface Described {
  readonly parameterTypes: readonly number[];
  readonly shape: Shape;
}

/** Parses and describes. Given a named statement that the server lacks, it prepares that. */
export class Describe extends Job<Described> {
  #parameterTypes: readonly number[] = [];
  #shape = NO_COLUMNS;
  #preparing: Statement | undefined;

  constructor(
    sql: SqlText,
    private readonly declared: readonly number[] = [],
    private readonly statement?: Statement,
  ) {
    super(inert(sql));
    if (!canDescribe(sql.parameters)) {
      throw new UsageError(`this libpq cannot describe more than ${MOST_DESCRIBED} parameters`);
    }
  }

  write(out: CommandWriter): void {
    const { statement } = this;
    if (statement?.name && statement.state === 'absent' && !statement.evicted) {
      statement.state = 'parsing';
      this.#preparing = statement;
    }
    const name = this.#preparing?.name ?? UNNAMED;
    out.word(Op.Prepare).name(name).string(this.sql.text).list(this.declared);
    out.word(Op.Describe).name(name);
    this.steps = 2;
  }

  override onAck(): void {
    if (this.#preparing) this.#preparing.state = 'prepared';
  }

  override onFailure(): boolean {
    if (this.#preparing?.state === 'parsing') this.#preparing.state = 'absent';
    this.#preparing = undefined;
    return false;
  }

  override onParameters(oids: number[]): void {
    this.#parameterTypes = oids;
  }

  override onFields(shape: Shape): void {
    this.#shape = shape;
    if (this.statement) this.statement.shape ??= shape;
  }

  conclude(): Described {
    return { parameterTypes: this.#parameterTypes, shape: this.#shape };
  }
}

/** Finds the parameter types of a statement that is too long to describe, in the server's own list. */
export class ListParameters extends Job<Described> {
  override role = Role.Internal;
  #parameterTypes: readonly number[] = [];

  constructor(
    sql: SqlText,
    private readonly declared: readonly number[],
  ) {
    super(inert(sql));
  }

  write(out: CommandWriter, { statements }: JobContext): void {
    const name = statements.newName();
    out.word(Op.Prepare).name(name).string(this.sql.text).list(this.declared);
    out.plainStatement(`select pg_catalog.to_json(parameter_types::pg_catalog.oid[])
      from pg_catalog.pg_prepared_statements where name = ${escapeLiteral(name.text)}`);
    out.plainStatement(`deallocate ${escapeIdentifier(name.text)}`);
    this.steps = 3;
  }

  override onRows(cells: Cells, at: number): void {
    this.#parameterTypes = JSON.parse(cells.text(at)).map(Number);
  }

  conclude(): Described {
    return { parameterTypes: this.#parameterTypes, shape: NO_COLUMNS };
  }
}
