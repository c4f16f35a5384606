// A call's own `timeoutMs` replaces the client's, which the server would otherwise still enforce.
import { escapeLiteral } from '../../sql/escape';
import { limitOf } from '../../support/options';
import { ignore } from '../jobs/internal';
import type { Job } from '../jobs/job';
import { SettingsJob } from '../jobs/maintenance';
import type { Lane } from './lane';

/** Whether a call's own deadline is later than the client's. */
export function outlasts(own: number | undefined, usual: number | undefined): boolean {
  return usual !== undefined && own !== undefined && (limitOf(own) ?? Infinity) > usual;
}

/** Turns statement_timeout off for what is queued next. Returns a way to put it back as it was. */
export function liftTimeout(lane: Lane): () => void {
  const { session } = lane;
  let before: string | undefined;
  const show = new SettingsJob('show statement_timeout', (value) => {
    before = value;
  });
  let isLocal = false;
  const set = (value: string): string =>
    `set ${isLocal ? 'local ' : ''}statement_timeout to ${value}`;
  const lift = new SettingsJob(({ inTransaction }) => {
    isLocal = inTransaction;
    return before === undefined ? undefined : set('0');
  });
  const restore = (): Job =>
    new SettingsJob(({ inTransaction }) => {
      const hasLapsed = isLocal && !inTransaction;
      return before === undefined || hasLapsed ? undefined : set(escapeLiteral(before));
    });

  lane.hasOwnDeadline = true;
  void lane.run(show);
  void lane.run(lift);
  return () => {
    void lane.run(restore());
    // If the work opened a transaction, its rollback would take the restoring back with it.
    if (isLocal || !session.inTransaction) return;
    void session.transactionEnd.wait().then(() => session.runFirst(restore()).catch(ignore));
  };
}
