// A pooler may accept a login's settings and then drop them. Setting them afterwards would not help,
// since they would stay with one backend, for its other clients.
import { ConnectionError, messageOf } from '../../errors';
import { escapeLiteral } from '../../sql/escape';
import { analyse } from '../../sql/sql-text';
import type { Cells } from '../../types/cells';
import type { SessionConfig } from '../connect/config';
import { POOLER_ADVICE } from '../connect/failure';
import type { CommandWriter } from '../statements/commands';
import { ignore } from './internal';
import { Job, type JobContext, Role } from './job';

/** The code of the error for settings that a pooler has dropped. */
export const SETTINGS_DROPPED = 'PQLANE_SETTINGS_DROPPED';

/**
 * A setting holds if the server had it from the login, or has that value anyway: set_config gives
 * the wanted one as the server spells it. A deadline must come from the login, since a call's own
 * lifts it with SET.
 */
function lostSettings(settings: [name: string, value: string][]): string {
  const rows = settings.map((pair) => `(${pair.map(escapeLiteral)})`);
  return `select coalesce(pg_catalog.string_agg(wanted.name, ', '), '')
    from (values ${rows}) wanted (name, value)
    left join pg_catalog.pg_settings known on pg_catalog.lower(known.name) = pg_catalog.lower(wanted.name)
    where case when known.source = 'client' then false
      when known.name is null then pg_catalog.current_setting(wanted.name, true) is distinct from value
      when known.name = 'statement_timeout' and known.source <> 'client' then true
      else pg_catalog.current_setting(wanted.name) <> pg_catalog.set_config(wanted.name, value, true) end`;
}

/** Follows the greeting. Behind a pooler, it checks that the client's settings have arrived. */
export class PoolerCheck extends Job<void> {
  override role = Role.Internal;
  readonly #text: string;
  #lost = '';

  /** `refuse` is called before anything else can be sent. */
  constructor(
    config: SessionConfig,
    private readonly refuse: (error: ConnectionError) => void,
  ) {
    super(analyse(''));
    this.#text = lostSettings(config.requiredSettings);
    this.promise.catch(ignore);
  }

  override get isBarrier(): boolean {
    return true;
  }

  override prepare({ settings }: JobContext): undefined {
    if (!settings.isBehindPooler) this.resolve();
    return undefined;
  }

  write(out: CommandWriter): void {
    out.plainStatement(this.#text);
    this.steps = 1;
  }

  override onRows(cells: Cells, at: number): void {
    this.#lost = cells.text(at);
  }

  conclude(): void {
    if (this.#lost) this.#fail(`the pooler dropped ${this.#lost}`);
  }

  override reject(error: unknown): void {
    super.reject(error);
    this.#fail(`the settings could not be checked behind a pooler: ${messageOf(error)}`);
  }

  #fail(reason: string): void {
    const message = `could not connect: ${reason}\n${POOLER_ADVICE}`;
    this.refuse(new ConnectionError(message, { outcome: 'not-sent', code: SETTINGS_DROPPED }));
  }
}
