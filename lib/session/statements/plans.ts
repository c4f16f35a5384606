// After five runs the server may give a prepared statement one generic plan, which can be far slower
// than those made for its values. The server does not say so, but the time that it takes does.
import { now } from '../../support/timers';

/** Below this, the planning would cost about as much as a bad plan does. */
const QUICK_MS = 1;
/** A large parameter or result takes time under any plan. */
const BYTES_PER_MS = 50_000;
/** How long a statement is planned afresh, for each millisecond that a slow run took. */
const REPLAN_FACTOR = 8;
const LONGEST_REPLAN_MS = 60_000;
/** Runs are averaged over about this many, and one alone can never count as a trend. */
const RECENT_RUNS = 16;
const HEAVIEST_RUN = 12;
/** How many runs pass before another try, when planning afresh was no quicker. */
const REST_RUNS = 64;

/** How one statement's runs have gone. */
export class PlanHistory {
  /** The average of its recent prepared runs, where 1 is the most that counts as quick. */
  #slowness = 0;
  /** While positive, it is planned afresh, and those runs use this up. */
  #replanMs = 0;
  #slowRunMs = 0;
  #helped = false;
  #rest = 0;

  /** Whether its next run is to be planned for its values. */
  get replans(): boolean {
    return this.#replanMs > 0;
  }

  /** Takes in `runs` that took `milliseconds` each, of which `quickMs` would have been no concern. */
  record(runs: number, milliseconds: number, quickMs: number): void {
    if (this.replans) {
      this.#helped ||= milliseconds < this.#slowRunMs / 2;
      this.#replanMs -= runs * Math.max(milliseconds, QUICK_MS / 10);
      if (!this.replans && !this.#helped) this.#rest = REST_RUNS;
      return;
    }
    const slowness = Math.min(milliseconds / quickMs, HEAVIEST_RUN);
    this.#slowness += (slowness - this.#slowness) / RECENT_RUNS;
    if (this.#rest > 0) this.#rest -= runs;
    else if (slowness > 1 && this.#slowness > 1) {
      this.#slowRunMs = milliseconds;
      this.#replanMs = Math.min(milliseconds * runs * REPLAN_FACTOR, LONGEST_REPLAN_MS);
      this.#helped = false;
    }
  }
}

/** Loaded once a run has been slow, which spares a short-lived process the module. */
let loop: { readonly idleTime: number } | undefined;

/** Times a session from sending to having every answer, and shares that out among the statements. */
export class RunTimer {
  /** The size of what has been sent and received so far. */
  bytes = 0;
  #startedAt = 0;
  #idleAtStart: number | undefined;
  #roundTripMs = Infinity;
  #jobs = 0;
  readonly #histories: PlanHistory[] = [];

  /** Unless `isBlocking`, only the time that the event loop waits counts: the rest is not the server's. */
  constructor(private readonly isBlocking: boolean) {}

  start(time: number): void {
    this.#startedAt = time;
    this.#idleAtStart = loop?.idleTime;
    this.bytes = this.#jobs = 0;
  }

  /** Counts one job, with its history if its plan is of interest. */
  count(history: PlanHistory | undefined): void {
    this.#jobs++;
    const histories = this.#histories;
    if (history && histories.length < 64 && !histories.includes(history)) histories.push(history);
  }

  stop(): void {
    const elapsed = now() - this.#startedAt;
    if (elapsed < this.#roundTripMs) this.#roundTripMs = elapsed;
    const histories = this.#histories;
    if (histories.length === 0) return;
    const jobs = this.#jobs;
    const quickMs = QUICK_MS + (this.#roundTripMs + this.bytes / BYTES_PER_MS) / jobs;
    const waited = this.isBlocking || elapsed < quickMs * jobs ? elapsed : this.#idleMs();
    const each = Math.max(waited - this.#roundTripMs, 0) / jobs;
    const runs = jobs / histories.length;
    while (histories.length > 0) histories.pop()?.record(runs, each, quickMs);
  }

  #idleMs(): number {
    loop ??= require('node:perf_hooks').performance.nodeTiming as { idleTime: number };
    return this.#idleAtStart === undefined ? 0 : loop.idleTime - this.#idleAtStart;
  }
}
