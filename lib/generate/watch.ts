// Runs something whenever a .sql file is saved.
import { existsSync, type FSWatcher, statSync, watch } from 'node:fs';
import { dirname, join } from 'node:path';
import { sleep } from '../support/timers';
import { isSqlName, list } from './files';

/** An editor saves in several steps, and a checkout changes many files. */
const SETTLE_MS = 60;

function nearestExisting(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestExisting(dirname(path));
}

/** A watcher for each folder. A recursive one would also take in node_modules, file by file. */
function watchFolders(paths: readonly string[], onChange: () => void): FSWatcher[] {
  const folders = new Set([...list(paths).folders].map(nearestExisting));
  const matters = (path: string): boolean =>
    isSqlName(path) ||
    folders.has(path) ||
    (existsSync(path) && statSync(path, { throwIfNoEntry: false })?.isDirectory() === true);
  return [...folders].flatMap((folder) => {
    try {
      const watcher = watch(folder, (_, name) => {
        if (name === null || !existsSync(folder) || matters(join(folder, name))) onChange();
      });
      return watcher.on('error', onChange);
    } catch (error) {
      if (existsSync(folder)) throw error;
      onChange();
      return [];
    }
  });
}

/** Calls `run` now and after each change, never twice at once. It ends only if that rejects. */
export async function runOnChanges(
  paths: readonly string[],
  run: () => Promise<unknown>,
): Promise<never> {
  for (;;) {
    let watchers: FSWatcher[] = [];
    // Begun before the run, so that a save during it is not missed.
    const changed = new Promise<void>((resolve) => {
      watchers = watchFolders(paths, resolve);
    });
    try {
      await Promise.all([changed, run()]);
    } finally {
      for (const watcher of watchers) watcher.close();
    }
    await sleep(SETTLE_MS);
  }
}
