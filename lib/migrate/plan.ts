// Compares the steps with what has been applied, and decides what to run.
import { UsageError } from '../errors';
import type { Direction } from './directives';
import { MigrationError } from './error';
import type { Applied } from './history';
import type { Section } from './section';
import { errorIn, type Step } from './steps';
import { compareVersions, majorOf, type Version } from './version';

/**
 * `edited`: changed since it was applied. `missing`: applied, but not in the files. `skipped`: not
 * applied, though a later one is. While any step is in one of these, `migrate` refuses.
 */
export type State = 'applied' | 'pending' | 'edited' | 'missing' | 'skipped';

/** A version that the files have. One that has been applied keeps the version of its row. */
export interface Known {
  readonly version: Version;
  readonly state: Exclude<State, 'missing'>;
  readonly step: Step;
  readonly row: Applied | undefined;
}

/** A version that the files or the database have. */
export type Entry =
  Known | { readonly version: Version; readonly state: 'missing'; step?: undefined; row: Applied };

/** One step, to be run one way. */
export interface Move {
  readonly version: Version;
  readonly direction: Direction;
  readonly section: Section;
}

/** Where to go. `to` is `'0'` to undo every step. */
export interface Goal {
  readonly to?: Version | undefined;
  readonly direction?: Direction | undefined;
  readonly outOfOrder?: boolean | undefined;
}

/** The moves, and the highest applied version before and after them. */
export interface Plan {
  readonly from: Version;
  readonly to: Version;
  readonly moves: readonly Move[];
}

/** The version of the last entry, or 0. */
function lastVersion(entries: readonly Entry[]): Version {
  return entries.at(-1)?.version ?? '0';
}

/** The highest applied version, or 0. */
export function currentOf(entries: readonly Entry[]): Version {
  return lastVersion(entries.filter(({ row }) => row));
}

/** The highest version in the files. */
export function latestOf(entries: readonly Entry[]): Version {
  return lastVersion(entries.filter(({ step }) => step));
}

/** A row belongs to the step of its version, or else to one that has that alias. */
function stepOf(row: Applied, steps: readonly Step[], rows: Set<Version>): Step | undefined {
  const exact = steps.find(({ version }) => version === row.version);
  if (exact) return exact;
  const aliased = steps.filter(({ version, alias }) => alias === row.version && !rows.has(version));
  return aliased.find(({ up }) => up.checksum === row.checksum) ?? aliased[0];
}

/** What a step ran when it was applied is past help, so only its down section is checked then. */
function checkMarkers({ step, state }: Entry): void {
  for (const section of [state === 'applied' ? undefined : step?.up, step?.down]) {
    const stray = section?.strayMarker;
    if (stray) throw errorIn(section, stray.reason, stray.index);
  }
}

/** Every version that the files or the database know, in order. Throws for a stray marker. */
export function compare(steps: readonly Step[], applied: readonly Applied[]): Entry[] {
  const versions = new Set(applied.map(({ version }) => version));
  const rows = new Map<Step, Applied>();
  const entries: Entry[] = [];
  for (const row of applied) {
    const step = stepOf(row, steps, versions);
    if (step) rows.set(step, row);
    else entries.push({ version: row.version, state: 'missing', row });
  }
  const rank = (entry: Entry): Version => entry.step?.version ?? entry.version;
  const reached = [...[...rows.keys()].map(({ version }) => version), ...entries.map(rank)]
    .sort(compareVersions)
    .at(-1);
  for (const step of steps) {
    const row = rows.get(step);
    const waiting = reached && compareVersions(step.version, reached) < 0 ? 'skipped' : 'pending';
    const state = row ? (row.checksum === step.up.checksum ? 'applied' : 'edited') : waiting;
    entries.push({ version: row?.version ?? step.version, state, step, row });
  }
  entries.sort((a, b) => compareVersions(rank(a), rank(b))).forEach(checkMarkers);
  return entries;
}

function conflictOf(entry: Entry, entries: readonly Entry[]): MigrationError | [] {
  const { version, state, step } = entry;
  if (state === 'edited') {
    const reason = `version ${version} has been edited since it was applied; restore it and make the change in a new step, or accept the edit with repair ("pqlane migrate repair")`;
    return errorIn(step.up, reason);
  }
  if (state === 'skipped') {
    const reason = `version ${version} was never applied, but the database is at version ${currentOf(entries)}; apply it with outOfOrder: true (--out-of-order), or give it a later number`;
    return errorIn(step.up, reason);
  }
  if (state !== 'missing') return [];
  const problem =
    entry === entries.at(-1)
      ? `the database is at version ${version}, ahead of the migrations, which end at ${latestOf(entries)}; get the newer files`
      : `version ${version} was applied, but is no longer among the migrations; restore its file`;
  const reason = `${problem}, or if the step is gone for good, delete its row from pqlane_migrations`;
  return new MigrationError(reason, { version: majorOf(version) });
}

/** An error for each conflict, which says how to resolve it. */
export function conflictsIn(entries: readonly Entry[], allowSkipped = false): MigrationError[] {
  const counted = entries.filter(({ state }) => !allowSkipped || state !== 'skipped');
  // A database that is ahead of the files explains the other conflicts, so it comes first.
  if (counted.at(-1)?.state === 'missing') counted.unshift(...counted.splice(-1));
  return counted.flatMap((entry) => conflictOf(entry, entries));
}

/** The entries, if none is in a conflict. Otherwise it throws the first. */
function agreed(entries: readonly Entry[], allowSkipped: boolean): Known[] {
  const [conflict] = conflictsIn(entries, allowSkipped);
  if (conflict) throw conflict;
  return entries.filter((entry) => entry.state !== 'missing');
}

/** How many entries come up to a version, itself included. */
function countUpTo(entries: readonly Known[], to: Version): number {
  const isAlias = ({ step }: Known): boolean => step.version === to || step.alias === to;
  const exact = entries.findIndex(({ version }) => version === to);
  const index = exact < 0 ? entries.findIndex(isAlias) : exact;
  if (index >= 0) return index + 1;
  throw new UsageError(`there is no version ${to}; the latest is ${lastVersion(entries)}`);
}

function moveOf({ version, step }: Known, direction: Direction): Move {
  const section = step[direction];
  if (!section) {
    const reason = `version ${version} has no down step, so it cannot be undone; write one`;
    throw errorIn(step.up, reason);
  }
  const { obstacle } = section;
  if (obstacle) throw errorIn(section, obstacle.reason, obstacle.index);
  return { version, direction, section };
}

/** The moves that reach a goal. Throws before any is run if one of them cannot be. */
export function plan(all: readonly Entry[], { to, direction, outOfOrder = false }: Goal): Plan {
  const entries = agreed(all, outOfOrder);
  const from = currentOf(entries);
  const reached = entries.findLastIndex(({ row }) => row) + 1;
  let count = direction === 'down' ? Math.max(reached - 1, 0) : entries.length;
  const undoesAll = to === '0' && !(direction === 'up' && entries[0].version === '0');
  if (to !== undefined) count = undoesAll ? 0 : countUpTo(entries, to);
  if (direction === 'up' ? count < reached : direction === 'down' && count > reached) {
    throw new UsageError(
      `the database is at version ${from}, so it cannot go ${direction} to ${to}`,
    );
  }
  const kept = entries.slice(0, count).filter(({ row }) => row || direction !== 'down');
  const undone = entries.slice(count).filter(({ row }) => row);
  const moves = [
    ...undone.reverse().map((entry) => moveOf(entry, 'down')),
    ...kept.filter(({ row }) => !row).map((entry) => moveOf(entry, 'up')),
  ];
  return { from, to: lastVersion(kept), moves };
}

/** The steps up to `to` that are yet to be recorded. */
export function planBaseline(all: readonly Entry[], to: Version): Plan {
  const entries = agreed(all, true);
  const count = countUpTo(entries, to);
  const moves = entries
    .slice(0, count)
    .filter(({ row }) => !row)
    .map(({ version, step }): Move => ({ version, direction: 'up', section: step.up }));
  const recorded = entries.filter(({ row }, index) => row || index < count);
  return { from: currentOf(entries), to: lastVersion(recorded), moves };
}
