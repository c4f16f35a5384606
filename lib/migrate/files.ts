// Lists directories in the same way on every system: sorted, and without hidden files.
import { readdirSync, realpathSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { messageOf, UsageError } from '../errors';

/** The paths of a directory's entries. Throws UsageError if it cannot be read. */
export function pathsIn(directory: string): string[] {
  try {
    const names = readdirSync(directory).filter((name) => !name.startsWith('.'));
    return names.sort().map((name) => join(directory, name));
  } catch (cause) {
    throw new UsageError(`could not read ${directory}: ${messageOf(cause)}`, { cause });
  }
}

/** Whether a path leads to a directory. */
export function isDirectory(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** The entry that has this name in any letter case, if `directory` is one and has it. */
export function findIn(directory: string, name: string): string | undefined {
  if (!isDirectory(directory)) return undefined;
  return pathsIn(directory).find((path) => basename(path).toLowerCase() === name.toLowerCase());
}

/** The files at any depth. A directory that links lead to twice is read once. */
export function filesUnder(directory: string, seen: Set<string> = new Set()): string[] {
  const real = realpathSync(directory);
  if (seen.has(real)) return [];
  seen.add(real);
  return pathsIn(directory).flatMap((path) => (isDirectory(path) ? filesUnder(path, seen) : path));
}
