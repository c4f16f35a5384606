// Recognises the files of a directory by their names, in our layout and in other tools'.
import { basename, dirname } from 'node:path';
import { readSqlFile } from '../sql/file';
import type { Direction } from './directives';
import { MigrationError } from './error';
import { filesUnder, isDirectory, pathsIn } from './files';
import { dialectOf, sectionsOfFile } from './markers';
import { Section, type SectionTraits, sourceOf } from './section';
import { dieselSettings, flywaySettings } from './sidecars';
import { type Version, versionOf } from './version';

/** `folder`: 1/up.sql, Diesel and Prisma. `flat`: 001_init.sql, with or without markers, and pairs. */
export type Layout = 'folder' | 'flat' | 'flyway';

/** A section, and what the name of its file says. */
export interface Part {
  readonly section: Section;
  /** Absent for a single text. */
  readonly layout?: Layout;
  /** The year, if the step's folder is named by a date. Release 0.1.0 took that for its version. */
  readonly year?: Version | undefined;
}

/** As in `2024-01-31-120000_users`. Diesel counts the steps of one second in four more digits. */
export const DATED = /^(\d{4})-(\d\d-\d\d)(?:[-_t]?(\d\d-?\d\d-?\d\d)(?:-(\d{4}))?)?(?=$|[-_ .])/i;
const NUMBERED = /^\d+(?=$|[-_ ])/;
const FLYWAY = /^([vu])(\d+(?:[._]\d+)*)(?:__|$)/i;
const CODE =
  /^(?:\d+[-_]|v\d[\d._]*__).*(?<!_test|\.sql|\.d)\.(?:go|java|kt|[cm]?[jt]s|py|rb|sh)$/i;
const IN_FOLDER = new Map<string, Direction>([
  ['up', 'up'],
  ['down', 'down'],
  ['migration', 'up'],
]);
const MISNAMED =
  'a migration must be named as in 001_init.sql, 001_init.up.sql, V1__init.sql or 1/up.sql; rename this file, or move it away';
const UNSUPPORTED: readonly [RegExp, string][] = [
  [/^r__/i, "Flyway's repeatable migrations are not supported; give this file a version"],
  [/^b\d[\d._]*__/i, "Flyway's baseline migrations are not supported; move this file away"],
  [/^(?:before|after)[a-z]+(?:__|$)/i, "Flyway's callbacks are not supported; move this file away"],
];

const isSql = (path: string): boolean => /\.sql$/i.test(path);
const stemOf = (file: string): string => basename(file).slice(0, -'.sql'.length);

function versionInName(name: string): Version | undefined {
  const [, year, day, time = '000000', count = '0'] = DATED.exec(name) ?? [];
  const digits = year ? `${year}${day}${time}.${count}` : NUMBERED.exec(name)?.[0];
  return digits && versionOf(digits.replaceAll('-', ''));
}

function misnamed(file: string): MigrationError {
  const known = UNSUPPORTED.find(([pattern]) => pattern.test(stemOf(file)));
  return new MigrationError(known?.[1] ?? MISNAMED, { file });
}

function wholeFile(file: string, traits: SectionTraits): Section {
  const source = sourceOf(file, readSqlFile(file));
  return new Section(source, [{ start: 0, end: source.text.length }], traits);
}

/** Undefined unless the file is one of Flyway's. */
function flywayPart(file: string): Part | undefined {
  const [, prefix, digits] = FLYWAY.exec(stemOf(file)) ?? [];
  if (!prefix) return undefined;
  const section = wholeFile(file, {
    version: versionOf(digits.replaceAll('_', '.')),
    direction: prefix.toLowerCase() === 'v' ? 'up' : 'down',
    transaction: 'inferred',
    hasPlaceholders: true,
    ...flywaySettings(file),
  });
  return { section, layout: 'flyway' };
}

function flatSections(file: string): Section[] {
  const [title, ...suffixes] = stemOf(file).toLowerCase().split('.');
  const version = versionInName(title);
  const last = suffixes.at(-1);
  const direction = last === 'up' || last === 'down' ? last : undefined;
  // Other tools name a down file so. Taken for a plain step, it would run on the way up.
  const undoes = suffixes.some((suffix) => /^(?:down|undo|rollback|revert)$/.test(suffix));
  if (version === undefined || (undoes && !direction)) throw misnamed(file);
  const whole = wholeFile(file, { version, direction: direction ?? 'up', transaction: 'inferred' });
  const dialect = direction ? undefined : dialectOf(whole.source, version);
  return dialect ? sectionsOfFile(whole.source, version, dialect) : [whole];
}

function folderPart(file: string): Part {
  const folder = dirname(file);
  const version = versionInName(basename(folder));
  const stem = stemOf(file).toLowerCase();
  const direction = IN_FOLDER.get(stem);
  if (version === undefined || !direction) throw misnamed(file);
  const transaction = stem === 'migration' ? 'inferred-mixed' : 'enclosed';
  const section = wholeFile(file, { version, direction, transaction, ...dieselSettings(folder) });
  const year = DATED.exec(basename(folder))?.[1];
  return { section, layout: 'folder', year: year && versionOf(year) };
}

function partsOfFile(file: string): Part[] {
  const flyway = flywayPart(file);
  return flyway ? [flyway] : flatSections(file).map((section) => ({ section, layout: 'flat' }));
}

/** The sections in a directory. SQL or code that would otherwise be passed over is an error. */
export function partsOfDirectory(directory: string): Part[] {
  const paths = pathsIn(directory);
  const files = paths.filter((path) => !isDirectory(path));
  const folders = paths.filter(isDirectory);
  const parts = files.filter(isSql).flatMap(partsOfFile);
  const isStep = (folder: string): boolean =>
    pathsIn(folder).some((path) => isSql(path) && IN_FOLDER.has(stemOf(path).toLowerCase()));
  const hasStepFolders = folders.some(isStep);
  for (const folder of folders) {
    // Only Flyway looks for its files at any depth.
    const inside = hasStepFolders ? pathsIn(folder) : filesUnder(folder);
    const scripts = inside.filter(isSql);
    if (scripts.length === 0 && versionInName(basename(folder)) !== undefined) {
      throw new MigrationError('the folder has no up.sql; add one, or remove it', { file: folder });
    }
    parts.push(...scripts.map((file) => flywayPart(file) ?? folderPart(file)));
    files.push(...inside.filter((path) => FLYWAY.test(basename(path))));
  }
  const code = hasStepFolders ? undefined : files.find((file) => CODE.test(basename(file)));
  if (code === undefined) return parts;
  const reason = 'migrations written as code are not supported; rewrite this one in SQL';
  throw new MigrationError(reason, { file: code });
}
