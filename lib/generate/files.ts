// Finds the .sql files, and keeps their outputs without touching any other file.
import {
  lstatSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, UsageError } from '../errors';
import { normalise, readSqlFile } from '../sql/file';
import { MARK } from './module';
import { type Problem, problemWith, type SourceFile } from './problem';
import { NAME_LINE } from './source';

/** What the paths hold. */
export interface Listing {
  /** Each .sql file, and whether it was named itself. One may be gone, and have left its output. */
  readonly sources: Map<string, 'named' | 'found' | 'gone'>;
  /** The folders in which a change may matter. */
  readonly folders: Set<string>;
  readonly problems: Problem[];
}

/** Whether a file's name is that of a SQL file. */
export const isSqlName = (name: string): boolean => /\.sql$/i.test(name);

/** The path of a .sql file's output. */
export const outputOf = (source: string): string => `${source}.ts`;

const isOutputName = (name: string): boolean =>
  name.endsWith('.ts') && isSqlName(name.slice(0, -3));

function listFolder(folder: string, listing: Listing): void {
  const { sources, folders } = listing;
  folders.add(folder);
  const entries = readdirSync(folder, { withFileTypes: true });
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const { name } = entry;
    const path = join(folder, name);
    if (name.startsWith('.') || name === 'node_modules') continue;
    if (entry.isDirectory()) listPath(path, listing);
    else if (isSqlName(name) && statSync(path, { throwIfNoEntry: false })?.isFile()) {
      if (!sources.has(path)) sources.set(path, 'found');
      if (entry.isSymbolicLink()) folders.add(dirname(realpathSync(path)));
    } else if (isOutputName(name) && !sources.has(path.slice(0, -3))) {
      sources.set(path.slice(0, -3), 'gone');
    }
  }
}

function listPath(path: string, listing: Listing): void {
  try {
    const found = statSync(path, { throwIfNoEntry: false });
    if (found?.isDirectory()) {
      listFolder(path, listing);
      return;
    }
    listing.folders.add(dirname(path));
    if (!found) throw new Error('there is no such file or folder');
    // A shell's `queries/*` takes in the outputs too.
    if (isOutputName(path)) return;
    if (!isSqlName(basename(path))) throw new Error('this is not a .sql file');
    listing.sources.set(path, 'named');
    listing.folders.add(dirname(realpathSync(path)));
  } catch (error) {
    listing.problems.push(problemWith(path, messageOf(error)));
  }
}

/** Lists files and folders. Below a folder, node_modules, hidden names and linked folders are left out. */
export function list(paths: readonly (string | URL)[]): Listing {
  const listing: Listing = { sources: new Map(), folders: new Set(), problems: [] };
  for (const path of paths) {
    listPath(resolve(path instanceof URL ? fileURLToPath(path) : path), listing);
  }
  return listing;
}

/** Whether a file that is not valid text seems to be meant for us, and is not some dump. */
function seemsToNameQueries(path: string): boolean {
  try {
    return normalise(readFileSync(path, 'latin1').replaceAll('\0', '')).search(NAME_LINE) >= 0;
  } catch {
    return true;
  }
}

/** Reads a file as `sql.file` does. One that was merely found, and names no query, is empty. */
export function readSource(path: string, wasNamed: boolean): SourceFile | Problem {
  try {
    return { path, text: readSqlFile(path) };
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    const matters = wasNamed || seemsToNameQueries(path);
    return matters
      ? { message: error.message, text: error.message, file: path }
      : { path, text: '' };
  }
}

/** What is at an output's path: nothing, a file that is not ours, or the text of one that is. */
export function readOutput(path: string): 'absent' | 'foreign' | { text: string } {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found) return 'absent';
  // A checkout may have changed the line ends, which changes nothing in the code.
  const text = found.isFile() ? normalise(readFileSync(path, 'utf8')) : '';
  return text.startsWith(MARK) ? { text } : 'foreign';
}

/** Replaces a file in one step, so that no reader and no crash finds half of it. */
export function writeOutput(path: string, text: string): void {
  const temporary = join(dirname(path), `.pqlane-${crypto.randomUUID()}.tmp`);
  try {
    writeFileSync(temporary, text, { flag: 'wx' });
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
}
