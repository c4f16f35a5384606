import { Reach, type SqlText } from '../../sql/classifier';
import type { ResultBuilder } from '../results/result';
import type { CommandWriter } from '../statements/commands';
import { mayHideSettings, Placement } from '../statements/policy';
import type { Execute } from './execute';
import { Job, type JobContext } from './job';

/** Runs statements before one Sync, and so in one transaction. None is sent unless all can be. */
export class Batch extends Job<unknown[]> {
  #answered = 0;

  /** The policy's `mayBatchAtOnce` must hold. The parts' own promises are not used. */
  constructor(private readonly parts: readonly Execute[]) {
    super(asWhole(parts.map(({ sql }) => sql)));
  }

  override get statements(): number {
    return this.parts.length;
  }

  override get receiver(): Job {
    return this.parts[this.#answered];
  }

  override get values(): Job['values'] {
    return this.parts[0].values;
  }

  override get reliesOnCache(): boolean {
    return this.parts.some((part) => part.reliesOnCache);
  }

  override prepare(context: JobContext): Promise<void> | undefined {
    // Sending it again would undo the earlier parts, but not their use of sequences.
    let placement = Math.max(context.placement, Placement.InTransaction);
    for (const part of this.parts) {
      const pending = part.prepare(context, placement);
      if (pending) return pending;
      if (mayHideSettings(part.sql, 'transaction')) placement = Placement.Followed;
    }
    return undefined;
  }

  write(out: CommandWriter, context: JobContext): void {
    this.#answered = 0;
    for (const part of this.parts) part.write(out, context);
  }

  override reset(): void {
    for (const part of this.parts) part.reset();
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

/** A batch is of no kind that shares its Sync or has others behind it. Only a lone part can change the session. */
function asWhole(parts: readonly SqlText[]): SqlText {
  const isBareCall = parts.some((part) => part.isBareCall);
  return { ...parts[0], kind: 'other', reach: Reach.Unknown, isBareCall };
}
