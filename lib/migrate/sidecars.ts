// The files in which other tools keep settings and order, beside the SQL.
import { basename, dirname } from 'node:path';
import { messageOf } from '../errors';
import { readSqlFile } from '../sql/file';
import { MigrationError } from './error';
import { findIn } from './files';
import type { SectionTraits } from './section';

/** What a settings file changes about a section. */
export type Overrides = Partial<Pick<SectionTraits, 'transaction' | 'hasPlaceholders'>>;

/** By `key=value` in lower case. */
const DIESEL = new Map<string, Overrides>([
  ['run_in_transaction=true', {}],
  ['run_in_transaction=false', { transaction: 'never' }],
]);
const FLYWAY = new Map<string, Overrides>([
  ['executeintransaction=true', { transaction: 'enclosed' }],
  ['executeintransaction=false', { transaction: 'never' }],
  ['placeholderreplacement=true', {}],
  ['placeholderreplacement=false', { hasPlaceholders: false }],
  ['shouldexecute=true', {}],
  ['encoding=utf-8', {}],
]);

function readSettings(
  file: string | undefined,
  known: ReadonlyMap<string, Overrides>,
  matters: RegExp,
): Overrides {
  if (file === undefined) return {};
  const overrides: Overrides = {};
  for (const [index, line] of readSqlFile(file).split('\n').entries()) {
    const setting = line.replace(/#.*|["'\s]|^flyway\./g, '').toLowerCase();
    if (known.has(setting)) Object.assign(overrides, known.get(setting));
    else if (matters.test(setting)) {
      const reason = `the setting "${line.trim()}" is not supported; correct it or remove it`;
      throw new MigrationError(reason, { file, line: index + 1 });
    }
  }
  return overrides;
}

/** What Diesel's `metadata.toml` in a step's folder says. */
export function dieselSettings(folder: string): Overrides {
  return readSettings(findIn(folder, 'metadata.toml'), DIESEL, /^run_in_transaction=/);
}

/** What the `.conf` file beside one of Flyway's scripts says. */
export function flywaySettings(script: string): Overrides {
  return readSettings(findIn(dirname(script), `${basename(script)}.conf`), FLYWAY, /./);
}

/** Drizzle's list of the files that it runs, in order. */
export interface Journal {
  readonly file: string;
  readonly content: { entries: { idx?: number; tag?: unknown }[] };
}

/** The journal of a directory, if it has one with entries. */
export function readJournal(directory: string): Journal | undefined {
  const meta = findIn(directory, 'meta');
  const file = meta && findIn(meta, '_journal.json');
  if (!file) return undefined;
  try {
    const content = JSON.parse(readSqlFile(file));
    return Array.isArray(content?.entries) && content.entries[0] ? { file, content } : undefined;
  } catch (cause) {
    throw new MigrationError(`the journal cannot be read: ${messageOf(cause)}`, { file, cause });
  }
}

/** Throws unless Drizzle would run the same files as we would, in the same order. */
export function checkJournal({ file, content }: Journal, scripts: readonly string[]): void {
  const listed = content.entries.map((entry) => `${entry?.tag}.sql`.toLowerCase());
  const names = scripts.map((script) => basename(script).toLowerCase());
  const unlisted = scripts.find((_, index) => !listed.includes(names[index]));
  if (unlisted) {
    const reason = `${file} does not list this file, so Drizzle does not run it; list it, or move it away`;
    throw new MigrationError(reason, { file: unlisted });
  }
  const odd = listed.find((name, index) => name !== names[index]);
  if (odd === undefined) return;
  const reason = names.includes(odd)
    ? `the journal has ${odd} out of the order of its number; renumber the files`
    : `the journal lists ${odd}, but there is no such file; restore it`;
  throw new MigrationError(reason, { file });
}
