// Keeps a session as the driver needs it: no stray statements, and text that it can read exactly.
import { addon } from '../../addon';
import { Op } from '../../addon/protocol';
import { escapeIdentifier } from '../../sql/escape';
import { analyse } from '../../sql/sql-text';
import type { CommandWriter } from '../statements/commands';
import { ignore } from './internal';
import { Job, type JobContext, Role } from './job';

const QUIET = analyse('');

/** The driver's own commands. Nobody waits for them, so a failure is dropped. */
class MaintenanceJob extends Job<void> {
  override role = Role.Internal;

  constructor(private readonly command: (out: CommandWriter) => unknown) {
    super(QUIET);
    this.promise.catch(ignore);
  }

  write(out: CommandWriter): void {
    this.command(out);
    this.steps = 1;
  }

  conclude(): void {}
}

/** A job that frees one evicted statement, if there is one and that is possible now. */
export function nextClose(context: JobContext): Job<void> | undefined {
  // DEALLOCATE fails inside a failed transaction, and would fail a sound one if the name is gone.
  if (!addon.hasClosePrepared && context.inTransaction) return undefined;
  const name = context.statements.unclosed.shift();
  if (name === undefined) return undefined;
  return new MaintenanceJob((out) =>
    addon.hasClosePrepared
      ? out.word(Op.Close).string(name)
      : out.plainStatement(`deallocate ${escapeIdentifier(name)}`),
  );
}

// Other DateStyles print a zone's abbreviation, which does not identify an offset. Setting the
// style alone keeps the user's order of day and month for input.
const PIN_OUTPUT = `select pg_catalog.set_config('DateStyle', 'ISO', false),
  pg_catalog.set_config('client_encoding', 'UTF8', false),
  case when pg_catalog.current_setting('extra_float_digits')::pg_catalog.int4 < 1
    then pg_catalog.set_config('extra_float_digits', '1', false) end`;

/** A job that sets what exact text results depend on. Poolers refuse these at start-up. */
export function pinOutput(): Job<void> {
  return new MaintenanceJob((out) => out.plainStatement(PIN_OUTPUT));
}

/** Whether a command of this name changes what exists already. */
export function changesSchema(command: string): boolean {
  return /^(?:ALTER|DROP) /.test(command);
}

/** Drops what a finished job has outdated. True if it changed the schema. */
export function forgetOutdated(job: Job, { statements }: JobContext): boolean {
  const commands = job.results().map(({ command }) => command);
  const emptied = commands.includes('DISCARD ALL') || commands.includes('DEALLOCATE ALL');
  const altered = commands.some(changesSchema);
  if (emptied || altered) statements.clear(emptied);
  return altered;
}
