import type { SqlText } from '../../sql/sql-text';
import type { ResultBuilder } from '../results/result';
import type { CommandWriter } from '../statements/commands';
import type { Execute } from './execute';
import { Job, type JobContext } from './job';

/** Runs statements before one Sync, and so in one transaction. None is sent unless all can be. */
export class Batch extends Job<unknown[]> {
  #answered = 0;

  /** There must be at least one part. The parts' own promises are not used. */
  constructor(private readonly parts: readonly Execute[]) {
    super(combine(parts.map(({ sql }) => sql)));
  }

  override get statements(): number {
    return this.parts.length;
  }

  override get receiver(): Job {
    return this.parts[this.#answered];
  }

  override prepare(context: JobContext): Promise<void> | undefined {
    for (const part of this.parts) {
      const pending = part.prepare(context);
      if (pending) return pending;
    }
    return undefined;
  }

  write(out: CommandWriter, context: JobContext): void {
    this.#answered = 0;
    // What is cached does not hold for the statements behind one that changes the schema.
    let trusting = true;
    for (const part of this.parts) {
      part.write(out, context, trusting);
      trusting &&= part.sql.kind !== 'disruptive';
    }
  }

  override endStep(): boolean {
    return this.receiver.endStep() && ++this.#answered === this.parts.length;
  }

  override results(): readonly ResultBuilder[] {
    return this.parts.flatMap((part) => part.results());
  }

  conclude(context: JobContext): unknown[] {
    return this.parts.map((part) => part.conclude(context));
  }
}

/** A batch is never of a kind that shares its Sync with other jobs. */
function combine(parts: readonly SqlText[]): SqlText {
  const kind = parts.some((part) => part.kind === 'disruptive') ? 'disruptive' : 'other';
  const touchesSettings = parts.some((part) => part.touchesSettings);
  return { text: parts[0].text, kind, parameters: 0, touchesSettings };
}
