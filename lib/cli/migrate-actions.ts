// The actions of `pqlane migrate` that use the database, and what they print.
import type { Connection } from '../client/connection';
import { formatTable } from '../client/table';
import {
  acceptEdits,
  type MigrationSet,
  type RepairOptions,
  reachGoal,
  readEntries,
  recordUpTo,
} from '../migrate/operations';
import { conflictsIn, currentOf, type Goal, latestOf } from '../migrate/plan';
import type { Version } from '../migrate/version';
import { report } from './command';

/** Lists the steps, and says how to resolve each conflict. Gives 1 if there is one, otherwise 0. */
export async function showStatus(db: Connection, set: MigrationSet): Promise<number> {
  const entries = await readEntries(db, set);
  const rows = entries.map(({ version, state, row }) => [
    version.includes('.') ? version : Number(version),
    state,
    row?.appliedAt ?? '',
  ]);
  const fields = ['version', 'state', 'applied at'].map((name) => ({ name }));
  console.log(formatTable({ rows, fields }));
  console.log(
    `The database is at version ${currentOf(entries)}; the latest is ${latestOf(entries)}.`,
  );
  const conflicts = conflictsIn(entries);
  conflicts.forEach(report);
  return conflicts.length > 0 ? 1 : 0;
}

/** Prints each step as it finishes, or in a dry run the SQL that would run. */
export async function runSteps(db: Connection, options: RepairOptions & Goal): Promise<void> {
  const { from, to, moves } = await reachGoal(db, options, ({ version, direction }, ms) =>
    console.log(`${version} ${direction} (${Math.round(ms)} ms)`),
  );
  if (moves.length === 0) {
    console.log(`${options.dryRun ? '-- ' : ''}Already at version ${to}.`);
  } else if (options.dryRun) {
    for (const { version, direction, section } of moves) {
      const { transactional, batches } = section.execution;
      console.log(`-- ${version} ${direction}`);
      if (!transactional) console.log('-- no-transaction');
      for (const batch of batches) console.log(`${section.textOf(batch)};`);
    }
    console.log(`-- This would migrate from version ${from} to ${to}.`);
  } else if (from === to) console.log(`Done. The database is at version ${to}.`);
  else console.log(`Migrated from version ${from} to ${to}.`);
}

/** Prints the steps that a baseline records. */
export async function runBaseline(
  db: Connection,
  options: RepairOptions,
  last: Version,
): Promise<void> {
  const { to, moves } = await recordUpTo(db, options, last);
  const verb = options.dryRun ? 'would be' : 'is';
  for (const { version } of moves) console.log(`${version} ${verb} recorded, without being run`);
  console.log(`The database ${verb} at version ${to}.`);
}

/** Prints each checksum that a repair replaces. */
export async function runRepair(db: Connection, options: RepairOptions): Promise<void> {
  const amendments = await acceptEdits(db, options);
  const verb = options.dryRun ? 'would change' : 'changed';
  for (const { version, file, previousChecksum, checksum } of amendments) {
    console.log(`${version} (${file}): checksum ${verb} from ${previousChecksum} to ${checksum}`);
  }
  if (amendments.length === 0) console.log('No step has been edited.');
}
