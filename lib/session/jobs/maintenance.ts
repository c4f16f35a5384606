// Keeps a session as the driver needs it: no stray statements, nothing cached that no longer holds,
// and text that it can read exactly.
import { addon } from '../../addon';
import { Op, TransactionStatus } from '../../addon/protocol';
import { escapeIdentifier } from '../../sql/escape';
import { analyse } from '../../sql/sql-text';
import type { Cells } from '../../types/cells';
import type { CommandWriter } from '../statements/commands';
import { type AppliedChange, applied } from '../statements/settings';
import { ignore } from './internal';
import { Job, type JobContext, Role } from './job';

const QUIET = analyse('');

/** One of the driver's own commands. Nobody waits for it, so a failure is dropped. */
abstract class MaintenanceJob extends Job<void> {
  constructor() {
    super(QUIET);
    this.promise.catch(ignore);
  }

  conclude(_context: JobContext): void {}
}

/** Frees a prepared statement. */
class CloseJob extends MaintenanceJob {
  override role = Role.Internal;

  constructor(private readonly name: string) {
    super();
  }

  write(out: CommandWriter): void {
    if (addon.hasClosePrepared) out.word(Op.Close).string(this.name);
    else out.plainStatement(`deallocate ${escapeIdentifier(this.name)}`);
    this.steps = 1;
  }
}

/**
 * A statement that the next one depends on. A function may choose its text when its turn comes, or
 * give none to have it passed over. `onValue` gets the first value of its result.
 */
export class SettingsJob extends MaintenanceJob {
  #text: string | undefined;
  #value: string | undefined;

  constructor(
    private readonly source: string | ((context: JobContext) => string | undefined),
    private readonly onValue?: (value: string, context: JobContext) => void,
  ) {
    super();
  }

  override get isBarrier(): boolean {
    return true;
  }

  override prepare(context: JobContext): undefined {
    this.#text = typeof this.source === 'string' ? this.source : this.source(context);
    if (this.#text === undefined) this.resolve();
    return undefined;
  }

  write(out: CommandWriter): void {
    out.plainStatement(this.#text as string);
    this.steps = 1;
  }

  override onRows(cells: Cells, at: number): void {
    this.#value = cells.text(at);
  }

  override conclude(context: JobContext): void {
    if (this.#value !== undefined) this.onValue?.(this.#value, context);
  }
}

/** A job that frees one evicted statement, if there is one and that is possible now. */
export function nextClose(context: JobContext): Job<void> | undefined {
  // DEALLOCATE fails inside a failed transaction, and would fail a sound one if the name is gone.
  if (!addon.hasClosePrepared && context.inTransaction) return undefined;
  const name = context.statements.unclosed.shift()?.name?.text;
  return name === undefined ? undefined : new CloseJob(name);
}

// Other DateStyles print a zone's abbreviation, which does not identify an offset. Setting the
// style alone keeps the user's order of day and month for input.
const GREETING = `select pg_catalog.pg_backend_pid(),
  pg_catalog.set_config('DateStyle', 'ISO', false),
  case when pg_catalog.current_setting('extra_float_digits')::pg_catalog.int4 < 1
    then pg_catalog.set_config('extra_float_digits', '1', false) end`;

/**
 * A session's first job. It sets what exact text results depend on, which poolers refuse at start-up,
 * and finds a pooler by the process id that it made up for the login.
 */
export function greeting(): Job<void> {
  return new SettingsJob(GREETING, (pid, { config, settings }) => {
    settings.isBehindPooler =
      config.urlOptions.isBehindPooler || Number(pid) !== settings.reported.backendPid;
  });
}

/** A job that sets client_encoding back. */
export function restoreEncoding(): Job<void> {
  return new SettingsJob("set client_encoding to 'UTF8'");
}

/**
 * Puts back what the greeting set, for just as long as the user's change lasts. SET and SHOW take no
 * snapshot, so a SET TRANSACTION may still follow.
 */
function pinOutput(changes: readonly AppliedChange[], context: JobContext): void {
  const affecting = (setting: string): AppliedChange[] =>
    changes.filter(({ name }) => name === setting || name === undefined);
  const set = (causes: AppliedChange[], assignment: string): Job<void> =>
    new SettingsJob(`set ${causes.every(({ isLocal }) => isLocal) ? 'local ' : ''}${assignment}`);

  const dates = affecting('datestyle');
  if (dates.at(-1)?.resets && !context.settings.isIso) {
    context.runFirst(set(dates, "DateStyle to 'ISO'"));
  }
  const floats = affecting('extra_float_digits');
  if (floats.length === 0) return;
  context.runFirst(
    new SettingsJob('show extra_float_digits', (digits) => {
      if (Number(digits) < 1) context.runFirst(set(floats, 'extra_float_digits to 1'));
    }),
  );
}

/** Keeps what a session has cached true to its schema and settings. */
export class Aftermath {
  /** Whether the schema has changed in a transaction that has not ended. */
  #hasOpenChanges = false;

  constructor(private readonly context: JobContext) {}

  /** A statement of `job` has ended. Later ones of a script may return a type that it altered. */
  onStatement({ sql }: Job, hasColumns: boolean): void {
    if (sql.changesSchema && !hasColumns) this.context.catalog.clock.generation++;
  }

  /** A job for which the policy's `changesSession` holds has been answered, with none behind it. */
  onAnswered(job: Job, status: TransactionStatus): void {
    const { sql, values } = job;
    const { catalog, settings, statements, config } = this.context;
    const inTransaction = status !== TransactionStatus.Idle;
    // The clock is the whole client's, so this reaches its other sessions too.
    if (sql.changesSchema || (sql.unwinds && this.#hasOpenChanges)) {
      catalog.clock.generation++;
      this.#hasOpenChanges = inTransaction;
    }
    // If it is unsure whether they are gone, closing them again does no harm.
    if (sql.deallocates) statements.clear(!job.error);
    if (sql.unwinds) settings.unwind(inTransaction);

    const changes = sql.settings?.map((change) => applied(change, values));
    if (config.imitatesPg) {
      if (changes || !sql.unwinds) settings.forget(inTransaction);
    } else if (changes) {
      const succeeded = !job.error && sql.statements === 1;
      settings.record(sql, values, changes, { succeeded, inTransaction });
    }
    if (changes && status !== TransactionStatus.Failed) pinOutput(changes, this.context);
  }
}
