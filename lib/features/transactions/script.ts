// Runs a text of several statements.
import { UsageError } from '../../errors';
import { type Executor, exclusively } from '../../session/executor';
import { ignore } from '../../session/jobs/internal';
import { Script } from '../../session/jobs/script';
import type { ResultBuilder } from '../../session/results/result';
import { scan, type Token } from '../../sql/scanner';
import { analyse } from '../../sql/sql-text';
import type { Interruptible } from '../../support/interrupt';
import type { RowFormat } from '../../types/row-format';
import { TransactionBlock } from './block';
import { saveSettings } from './script-settings';

/** Why a script failed inside a transaction that it ended. */
export const ENDED =
  'a script must not end the transaction; leave COMMIT and ROLLBACK to the transaction itself';
const LEFT_OPEN = 'the script left a transaction open on a pool, so it was rolled back';

/** END may close a function's body instead, so that is found out afterwards, from its tag. */
export function endsTransaction(script: string): boolean {
  let first: Token | undefined;
  for (const token of [
    ...scan(script),
    { kind: 'symbol', text: ';', start: script.length } as const,
  ]) {
    first ??= token;
    if (token.text !== ';') continue;
    const isEnd = /^(?:commit|rollback|abort)$/i.test(first.text);
    if (isEnd && analyse(script.slice(first.start, token.start)).kind === 'end') return true;
    first = undefined;
  }
  return false;
}

/** Whether one of a script's statements that ran was a commit. */
export function hasCommitted(script: Script): boolean {
  return script.results().some(({ command }) => command === 'COMMIT');
}

/** Gives a result for each statement. They run as one transaction unless the script says otherwise. */
export function runScript(
  executor: Executor,
  text: string,
  format: RowFormat,
  options: Interruptible,
): Promise<ResultBuilder[]> {
  const job = new Script(analyse(text), format);
  if (executor.kind === 'transaction' && endsTransaction(text)) throw new UsageError(ENDED);
  return exclusively(executor, options, async (lane, interrupt) => {
    const { session } = lane;
    // Also after a failure, and before anything queued behind the script can run outside it.
    const checkTransaction = (): void => {
      if (executor.kind !== 'transaction' || !session.native || job.steps === 0) return;
      if (session.inTransaction && !hasCommitted(job)) return;
      TransactionBlock.breakAll(lane, () => new UsageError(ENDED));
      throw new UsageError(ENDED);
    };
    if (executor.kind !== 'pool') return lane.run(job).finally(checkTransaction);
    const restore = saveSettings(lane);
    try {
      const results = await lane.run(job);
      if (session.inTransaction) throw new UsageError(LEFT_OPEN);
      return results;
    } finally {
      await interrupt.race(restore()).catch(ignore);
    }
  });
}
