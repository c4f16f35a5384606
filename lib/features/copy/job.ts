// One COPY statement on the wire.

import { Op } from '../../addon/protocol';
import { UsageError } from '../../errors';
import { Job } from '../../session/jobs/job';
import type { Completion } from '../../session/results/events';
import type { CommandWriter } from '../../session/statements/commands';
import { scan } from '../../sql/scanner';
import { analyse, type SqlText } from '../../sql/sql-text';
import { INTERRUPT_RULES, type Interruptible } from '../../support/interrupt';
import { is, type Rules } from '../../support/options';

/** How far a COPY has got. */
export interface CopyProgress {
  /** The COPY data that has been sent or received. */
  bytes: number;
  /** The rows that have been sent. Only `copyRows` knows them. */
  rows?: number;
}

/** The options of every COPY method. */
export interface CopyOptions extends Interruptible {
  /** Called after each chunk. */
  onProgress?: ((progress: CopyProgress) => unknown) | undefined;
}

/** What those options accept. */
export const COPY_RULES: Rules<CopyOptions> = { ...INTERRUPT_RULES, onProgress: is.function };

/** Analyses `text`. Throws UsageError unless it is one COPY, in the given direction. */
export function copyStatement(text: string, direction: 'from stdin' | 'to stdout'): SqlText {
  const sql = analyse(text);
  const tokens = [...scan(text)].map((token) => token.text.toLowerCase());
  while (tokens.at(-1) === ';') tokens.pop();
  const directed = tokens.some((token, index) => `${token} ${tokens[index + 1]}` === direction);
  if (sql.kind === 'copy' && directed && !tokens.includes(';')) return sql;
  throw new UsageError(`expected one statement of the form COPY … ${direction.toUpperCase()}`);
}

/** Sends a COPY by the simple protocol. Its value is the number of rows. */
export abstract class CopyJob extends Job<number> {
  #rows = 0;

  override get isSimple(): boolean {
    return true;
  }

  write(out: CommandWriter): void {
    out.word(Op.Simple).word(0).string(this.sql.text);
    this.steps = Infinity;
  }

  override onDone({ count }: Completion): void {
    this.#rows = count;
  }

  conclude(): number {
    return this.#rows;
  }
}
