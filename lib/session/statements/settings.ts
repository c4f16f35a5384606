// Follows a session's settings, since they decide what a statement's text means.

import type { SettingChange, SqlText } from '../../sql/classifier';
import type { TypeCatalog } from '../../types/catalog';
import type { WireValue } from '../../types/wire';
import type { Reported } from '../results/events';
import type { StatementCache } from './cache';

/** Nothing that is cached depends on these. */
const HARMLESS = new Set<string | undefined>([
  'application_name',
  'client_encoding',
  'client_min_messages',
  'extra_float_digits',
  'idle_in_transaction_session_timeout',
  'idle_session_timeout',
  'lock_timeout',
  'statement_timeout',
  'synchronous_commit',
  'transaction_timeout',
]);
/** These decide what a name refers to. */
const OF_NAMES = new Set([undefined, 'role', 'search_path', 'session_authorization']);
const UTC = /^(?:Etc\/)?(?:UTC|UCT|GMT|Zulu|Universal)$/i;
const MOST_CHANGES = 16;
const LONGEST_SCOPE = 16_384;

/** A change whose placeholders have their values. */
export interface AppliedChange extends SettingChange {
  readonly name: string | undefined;
  readonly isLocal: boolean;
}

/** Fills in a change's placeholders. */
export function applied(change: SettingChange, values: readonly WireValue[]): AppliedChange {
  const given = typeof change.name === 'number' ? values[change.name - 1] : change.name;
  const local =
    typeof change.isLocal === 'number' ? values[change.isLocal - 1] : `${change.isLocal}`;
  const name = typeof given === 'string' ? given.toLowerCase() : undefined;
  const isExact = change.isExact && name !== undefined && (local === 'true' || local === 'false');
  return { name, isLocal: local === 'true', resets: change.resets, isExact };
}

/**
 * Gives each state of the settings a name, its scope, without asking the server: the statements that
 * led to it. Equal scopes mean equal settings. A state that cannot be told gets a scope of its own.
 */
export class SessionSettings {
  /** Whether the other end is a pooler. Known once the session's first statement is answered. */
  isBehindPooler = false;
  /** As the server last reported them. */
  reported: Reported = { backendPid: 0, timeZone: '', dateStyle: 'ISO', others: '' };
  isUtc = false;
  /** Whether dates are printed in the one style whose text can be read exactly. */
  isIso = true;
  /** Counts the calls that may have changed a setting unseen, and the ends of their transactions. */
  calls = 0;
  /** The latest of those calls. */
  lastCall: SqlText | undefined;
  #epoch = 0;
  /** The latest statement for each set of names, oldest first. */
  readonly #committed = new Map<string, string>();
  /** The statements of the open transaction. */
  #pending = '';
  /** Whether any of those may last beyond it, which depends on how it ends. */
  #mayOutlast = false;
  /** Whether any of those changed what names refer to. */
  #movedNames = false;
  #unknowns = 0;

  constructor(
    private readonly statements: StatementCache,
    private readonly catalog: TypeCatalog,
  ) {}

  onReported(reported: Reported): void {
    this.reported = reported;
    this.isUtc = UTC.test(reported.timeZone);
    this.isIso = reported.dateStyle.startsWith('ISO');
    this.#enterScope();
  }

  /** Takes in a statement that made these changes. `succeeded` must also say that it ran alone. */
  record(
    sql: SqlText,
    values: readonly WireValue[],
    changes: readonly AppliedChange[],
    outcome: { succeeded: boolean; inTransaction: boolean },
  ): void {
    const relevant = changes.filter(({ name }) => !HARMLESS.has(name));
    const lasting = relevant.filter(({ isLocal }) => !isLocal);
    const isExact = outcome.succeeded && relevant.every((change) => change.isExact);
    const movesNames = relevant.some(({ name }) => OF_NAMES.has(name));
    if (movesNames) this.catalog.forgetNames();
    const statement = JSON.stringify([sql.text, values]);
    if (outcome.inTransaction && relevant.length > 0) {
      const fits = isExact && this.#pending.length + statement.length < LONGEST_SCOPE;
      this.#pending = fits ? this.#pending + statement : this.#unknown();
      this.#movedNames ||= movesNames;
      this.#mayOutlast ||= lasting.length > 0;
      this.#enterScope();
    } else if (lasting.length > 0) {
      const names = lasting.map(({ name }) => name).join();
      this.#committed.delete(names);
      this.#committed.set(names, statement);
      const fits = this.#committed.size <= MOST_CHANGES && statement.length < LONGEST_SCOPE;
      if (isExact && fits) this.#enterScope();
      else this.forget(false);
    }
  }

  /** Takes in such a call, as it is sent. */
  noteCall(sql: SqlText): void {
    this.calls++;
    this.lastCall = sql;
  }

  /** Starts afresh, as when anything may have changed. */
  forget(inTransaction: boolean): void {
    this.#epoch++;
    this.#committed.clear();
    this.#pending = inTransaction ? this.#unknown() : '';
    this.#mayOutlast = inTransaction;
    this.statements.clear(false);
    this.catalog.forgetNames();
    this.#enterScope();
  }

  /** A transaction has ended, or has gone back to a savepoint. */
  unwind(inTransaction: boolean): void {
    if (this.lastCall) this.calls++;
    if (!inTransaction) this.lastCall = undefined;
    if (this.#pending === '') return;
    if (this.#movedNames) this.catalog.forgetNames();
    this.#movedNames &&= inTransaction;
    if (this.#mayOutlast) {
      this.forget(inTransaction);
      return;
    }
    this.#pending = inTransaction ? this.#unknown() : '';
    this.#enterScope();
  }

  #unknown(): string {
    return `#${++this.#unknowns}`;
  }

  #enterScope(): void {
    const { timeZone, dateStyle, others } = this.reported;
    const parts = [this.#epoch, timeZone, dateStyle, others, ...this.#committed.values()];
    this.statements.enter(`${parts.join('\0')}\0\0${this.#pending}`);
  }
}
