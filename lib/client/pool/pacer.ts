// Decides how much may be pipelined on one session, so that little waits behind a slow statement.
import type { SqlText } from '../../sql/sql-text';
import { now } from '../../support/timers';

/** About how long a query may have to wait for those ahead of it, besides the network. */
const BUDGET_MS = 10;
const WIDEST_WINDOW = 64;

/** What a session was last given, and how quickly it can answer at best. */
export class Pace {
  startedAt = 0;
  count = 0;
  /** The batch's statements, without repeats in a row. */
  readonly statements: SqlText[] = [];
  spentMs = 0;

  /** `roundTripMs` falls to the shortest time that any batch has taken. */
  constructor(public roundTripMs: number) {}
}

/** Learns what each statement costs from how long its batches take. */
export class Pacer {
  readonly #costs = new WeakMap<SqlText, number>();
  /**
   * How many statements of unknown cost a batch may hold. Any of them could be slow, so it starts at
   * one, and doubles for as long as a backlog keeps turning out quick.
   */
  #window = 1;

  /** Adds a statement to a session's batch. False if nothing should follow it. */
  add(pace: Pace, sql: SqlText): boolean {
    if (pace.count++ === 0) pace.startedAt = now();
    if (pace.statements.at(-1) !== sql) pace.statements.push(sql);
    const budget = budgetOf(pace);
    pace.spentMs += this.#costs.get(sql) ?? budget / this.#window;
    return pace.spentMs < budget;
  }

  /** Nobody is left waiting. */
  relax(): void {
    this.#window = 1;
  }

  /** The session has answered everything. */
  finish(pace: Pace, time: number, backlog: boolean): void {
    const elapsed = time - pace.startedAt;
    if (pace.count > 0) {
      pace.roundTripMs = Math.min(pace.roundTripMs, elapsed);
      const work = elapsed - pace.roundTripMs;
      for (const sql of pace.statements) this.#costs.set(sql, work / pace.count);
      this.#window =
        backlog && work < budgetOf(pace) ? Math.min(this.#window * 2, WIDEST_WINDOW) : 1;
    }
    pace.count = pace.spentMs = pace.statements.length = 0;
  }
}

function budgetOf({ roundTripMs }: Pace): number {
  return BUDGET_MS + roundTripMs;
}
