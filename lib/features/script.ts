// Runs a text of several statements.
import { UsageError } from '../errors';
import { exclusively, type Host } from '../session/host';
import type { Interruptible } from '../session/interrupt';
import type { ResultBuilder } from '../session/result';
import { Script } from '../session/script';
import { analyse } from '../sql/sql-text';
import type { RowFormat } from '../types/row-format';
import { Scope } from './scope';

/** Why a script failed inside a transaction that it ended. */
export const ENDED =
  'the script ended the transaction; leave COMMIT and ROLLBACK to the transaction itself';
const LEFT_OPEN = 'the script left a transaction open on a pool, so it was rolled back';

/** Gives a result for each statement. They run as one transaction unless the script says otherwise. */
export function runScript(
  host: Host,
  text: string,
  format: RowFormat,
  options: Interruptible,
): Promise<ResultBuilder[]> {
  const job = new Script(analyse(text), format);
  return exclusively(host, options, async (lane) => {
    const { session } = lane;
    // Also after a failure, and before anything queued behind the script can run outside it.
    const checkTransaction = (): void => {
      if (host.kind !== 'transaction' || !session.native || job.steps === 0) return;
      const committed = job.results().some(({ command }) => command === 'COMMIT');
      if (session.inTransaction && !committed) return;
      Scope.breakAll(lane, () => new UsageError(ENDED));
      throw new UsageError(ENDED);
    };
    const results = await lane.run(job).finally(checkTransaction);
    if (host.kind === 'pool' && session.inTransaction) throw new UsageError(LEFT_OPEN);
    return results;
  });
}
