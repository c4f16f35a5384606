// Notices that a server which was chosen for being writable has stopped being so.
import { type DatabaseError, SqlState } from '../../errors';
import { plain } from '../../session/jobs/internal';
import type { Lane } from '../../session/pipeline/lane';
import type { Session } from '../../session/session';

/** What libpq would ask for each `target_session_attrs`. True means that it would move on. */
const QUESTIONS: Record<string, string | undefined> = {
  'read-write': "select pg_catalog.current_setting('transaction_read_only')::pg_catalog.bool",
  primary: 'select pg_catalog.pg_is_in_recovery()',
};
const LOOK_EVERY_MS = 100;

/** Watches one session of a pool that asks for a writable server. */
export class DemotionWatch {
  /** Whether the server must be asked before the session is used again. */
  isSuspect = false;
  #seenFailure: Error | undefined;
  #nextLook = 0;

  private constructor(
    private readonly session: Session,
    private readonly question: string,
  ) {}

  /** Undefined if any server will do. The session must have connected. */
  static of(session: Session): DemotionWatch | undefined {
    const question = QUESTIONS[session.config.wantedServer];
    return question === undefined ? undefined : new DemotionWatch(session, question);
  }

  /** Whether a write was refused since the last call, or the server reports that one would be. */
  hasSigns(time: number): boolean {
    const { lastFailure, native, config } = this.session;
    if (lastFailure !== this.#seenFailure) {
      this.#seenFailure = lastFailure;
      if ((lastFailure as DatabaseError).code === SqlState.ReadOnlyTransaction) return true;
    }
    if (time < this.#nextLook || config.wantedServer !== 'read-write') return false;
    this.#nextLook = time + LOOK_EVERY_MS;
    return native?.setting('default_transaction_read_only') === 'on';
  }

  /** Asks the server, since a read-only transaction is refused in the same way. Never rejects. */
  isDemoted(lane: Lane): Promise<boolean> {
    this.isSuspect = false;
    return lane.run(plain(this.question)).then(
      ({ rows }) => rows[0] === true,
      () => false,
    );
  }
}
