// Compares the steps with what has been applied, and decides what to run.
import { UsageError } from '../errors';
import { analyse } from '../sql/sql-text';
import { MigrationError } from './error';
import type { Applied } from './history';
import type { Section } from './section';
import type { Direction, Step } from './steps';

/** How one version stands. */
export interface StepStatus {
  version: number;
  /**
   * `edited`: changed since it was applied. `missing`: applied, but not in the files. `skipped`:
   * not applied, though a later one is. While any step is in one of these, `migrate` refuses.
   */
  state: 'applied' | 'pending' | 'edited' | 'missing' | 'skipped';
  appliedAt: Date | undefined;
}

/** One step, to be run one way. */
export interface Move {
  readonly step: Step;
  readonly direction: Direction;
  readonly section: Section;
}

/** The last version in a sorted list, or 0. */
export function lastVersion(list: readonly { version: number }[]): number {
  return list.at(-1)?.version ?? 0;
}

/** Every version that the files or the database know, in order. */
export function compare(steps: readonly Step[], applied: readonly Applied[]): StepStatus[] {
  const unmatched = new Map(applied.map((row) => [row.version, row]));
  const statuses = steps.map(({ version, up }): StepStatus => {
    const row = unmatched.get(version);
    unmatched.delete(version);
    const waiting = version < lastVersion(applied) ? 'skipped' : 'pending';
    const state = row ? (row.checksum === up.checksum ? 'applied' : 'edited') : waiting;
    return { version, state, appliedAt: row?.appliedAt };
  });
  for (const { version, appliedAt } of unmatched.values()) {
    statuses.push({ version, state: 'missing', appliedAt });
  }
  return statuses.sort((a, b) => a.version - b.version);
}

function checkAgreement(steps: readonly Step[], applied: readonly Applied[]): void {
  const [current, latest] = [lastVersion(applied), lastVersion(steps)];
  if (current > latest) {
    throw new MigrationError(
      `the database is at version ${current}, ahead of the migrations, which end at ${latest}`,
      { version: current },
    );
  }
  for (const { version, state } of compare(steps, applied)) {
    if (state === 'applied' || state === 'pending') continue;
    const problem = {
      edited: 'has been edited since it was applied; restore it, and make the change in a new step',
      missing: 'was applied, but is no longer among the migrations',
      skipped: `was never applied, but the database is at version ${current}; give it a later number`,
    }[state];
    const place = steps.find((step) => step.version === version)?.up.placeOf();
    throw new MigrationError(`version ${version} ${problem}`, { ...place, version });
  }
}

function moveOf(step: Step, direction: Direction): Move {
  const { version, [direction]: section } = step;
  if (!section) {
    throw new MigrationError(`version ${version} has no down step, so it cannot be undone`, {
      ...step.up.placeOf(),
      version,
    });
  }
  for (const { start, end } of section.transactional ? section.statements : []) {
    const { kind } = analyse(section.source.text.slice(start, end));
    if (kind !== 'begin' && kind !== 'end') continue;
    throw new MigrationError(
      `version ${version} already runs in a transaction; remove BEGIN, COMMIT and ROLLBACK, or add the line "-- no-transaction"`,
      { ...section.placeOf(start), version },
    );
  }
  return { step, direction, section };
}

/** The moves that reach version `to`. Throws before any is run if one of them cannot be. */
export function plan(steps: readonly Step[], applied: readonly Applied[], to: number): Move[] {
  checkAgreement(steps, applied);
  if (to !== 0 && !steps.some(({ version }) => version === to)) {
    throw new UsageError(`there is no version ${to}; the latest is ${lastVersion(steps)}`);
  }
  const from = lastVersion(applied);
  const between = steps.filter(
    ({ version }) => version > Math.min(from, to) && version <= Math.max(from, to),
  );
  return to >= from
    ? between.map((step) => moveOf(step, 'up'))
    : between.reverse().map((step) => moveOf(step, 'down'));
}
