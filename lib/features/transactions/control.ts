// The statements that open and end transactions and savepoints.
import { Op } from '../../addon/protocol';
import { ignore } from '../../session/jobs/internal';
import { Job, type JobContext, Role } from '../../session/jobs/job';
import type { Lane } from '../../session/pipeline/lane';
import type { Completion } from '../../session/results/events';
import type { CommandWriter } from '../../session/statements/commands';
import { sqlText } from '../../sql/sql-text';

/** Ends a transaction or savepoint. Its value is the command that the server says it ran. */
export class Closer extends Job<string> {
  override role = Role.Closer;
  #command = '';

  constructor(text: string) {
    super(sqlText(text));
  }

  write(out: CommandWriter): void {
    out.plainStatement(this.sql.text);
    this.steps = 1;
  }

  override onDone({ command }: Completion): void {
    this.#command = command;
  }

  conclude(): string {
    return this.#command;
  }
}

/** Opens a transaction or savepoint on a lane. If it fails, so does all that is queued behind it. */
export class Opener extends Closer {
  override role = Role.Opener;
  state: 'pending' | 'open' | 'unneeded' | 'failed' = 'pending';

  /** `isNeeded` is asked when the lane's turn has come, and may throw. */
  constructor(
    text: string,
    private readonly lane: Lane,
    private readonly isNeeded?: (context: JobContext) => boolean,
  ) {
    super(text);
    // Its failure reaches the user through the lane.
    lane.run(this).catch(ignore);
  }

  override prepare(context: JobContext): undefined {
    if (this.isNeeded?.(context) === false) {
      this.state = 'unneeded';
      this.resolve('');
    }
    return undefined;
  }

  override conclude(): string {
    this.state = 'open';
    return super.conclude();
  }

  override reject(error: unknown): void {
    if (this.settled) return;
    this.state = 'failed';
    super.reject(error);
    // At once: by the time a promise told anyone, the next statement would have gone out.
    this.lane.fail(() => error);
  }
}

/** Rolls back what an opener opened, if that is still open when its turn comes. It never rejects. */
export class Undo extends Closer {
  // It goes alone, once everything before it is answered, since only then is the state known.
  override role = Role.Internal;

  constructor(
    text: string,
    private readonly opener: Pick<Opener, 'state'>,
  ) {
    super(text);
  }

  override get isSimple(): boolean {
    return true;
  }

  override get isEssential(): boolean {
    return true;
  }

  override prepare(context: JobContext): undefined {
    if (this.opener.state !== 'open' || !context.inTransaction) this.resolve('');
    return undefined;
  }

  override write(out: CommandWriter): void {
    out.word(Op.Simple).word(0).string(this.sql.text);
    this.steps = Infinity;
  }

  override reject(): void {
    this.resolve('');
  }
}

const GIVE_UP = "do $$ begin raise 'a statement was given up part-way'; end $$";

/** A transaction around the driver's own steps, unless the user already has one open. */
export class Enclosure {
  readonly #opener: Opener;

  constructor(private readonly lane: Lane) {
    this.#opener = new Opener('begin', lane, (context) => !context.inTransaction);
  }

  /** Whether the transaction is the user's. Known once any statement behind it has settled. */
  get isBorrowed(): boolean {
    return this.#opener.state === 'unneeded';
  }

  async commit(): Promise<void> {
    if (!this.isBorrowed) await this.lane.run(new Closer('commit'));
  }

  /** Commits after `steps`. If they fail, so does a user's transaction, as for any statement. */
  async around<T>(steps: () => Promise<T>): Promise<T> {
    try {
      const value = await steps();
      await this.commit();
      return value;
    } catch (error) {
      void (this.isBorrowed ? this.lane.run(new Closer(GIVE_UP)).catch(ignore) : this.rollback());
      throw error;
    }
  }

  /** Leaves a user's transaction as it is. */
  rollback(): Promise<unknown> {
    return this.lane.run(new Undo('rollback', this.#opener));
  }
}
