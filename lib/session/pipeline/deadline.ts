// A call's own `timeoutMs` replaces the client's, which the server would otherwise still enforce.
import { escapeLiteral } from '../../sql/escape';
import { analyse } from '../../sql/sql-text';
import { limitOf } from '../../support/options';
import type { Cells } from '../../types/cells';
import { ignore } from '../jobs/internal';
import { Job, type JobContext } from '../jobs/job';
import type { CommandWriter } from '../statements/commands';
import type { Lane } from './lane';

const QUIET = analyse('');

/** A statement whose text is chosen when its turn comes. With none, it is passed over. */
class LateStatement extends Job<void> {
  value: string | undefined;
  #text: string | undefined;

  constructor(private readonly choose: (context: JobContext) => string | undefined) {
    super(QUIET);
    this.promise.catch(ignore);
  }

  override get isBarrier(): boolean {
    return true;
  }

  override prepare(context: JobContext): undefined {
    this.#text = this.choose(context);
    if (this.#text === undefined) this.resolve();
    return undefined;
  }

  write(out: CommandWriter): void {
    out.plainStatement(this.#text as string);
    this.steps = 1;
  }

  override onRows(cells: Cells, at: number): void {
    this.value = cells.text(at);
  }

  conclude(): void {}
}

/** Whether a call's own deadline is later than the client's. */
export function outlasts(own: number | undefined, usual: number | undefined): boolean {
  return usual !== undefined && own !== undefined && (limitOf(own) ?? Infinity) > usual;
}

/** Turns statement_timeout off for what is queued next. Returns a way to put it back as it was. */
export function liftTimeout(lane: Lane): () => void {
  const { session } = lane;
  const before = new LateStatement(() => 'show statement_timeout');
  let isLocal = false;
  const set = (value: string): string =>
    `set ${isLocal ? 'local ' : ''}statement_timeout to ${value}`;
  const lift = new LateStatement(({ inTransaction }) => {
    isLocal = inTransaction;
    return before.value === undefined ? undefined : set('0');
  });
  const restore = (): Job =>
    new LateStatement(({ inTransaction }) => {
      const hasLapsed = isLocal && !inTransaction;
      return before.value === undefined || hasLapsed ? undefined : set(escapeLiteral(before.value));
    });

  lane.hasOwnDeadline = true;
  void lane.run(before);
  void lane.run(lift);
  return () => {
    void lane.run(restore());
    // If the work opened a transaction, its rollback would take the restoring back with it.
    if (isLocal || !session.inTransaction) return;
    void session.transactionEnd.wait().then(() => session.runFirst(restore()).catch(ignore));
  };
}
