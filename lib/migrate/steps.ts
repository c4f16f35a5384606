// Reads migrations from a text with markers, or from a directory of numbered folders.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, UsageError } from '../errors';
import { lineAt } from '../errors/excerpt';
import { normalise, readSqlFile } from '../sql/file';
import { checkSql } from '../sql/sql-text';
import { MigrationError, type MigrationPlace } from './error';
import { isTopLevel, Section, type Source } from './section';

/** Where the migrations are. Give exactly one. */
export interface MigrationSource {
  /** One file, with `-- 1 up` and `-- 1 down` markers. */
  file?: string | URL | undefined;
  /** A directory of `1/up.sql` and `1/down.sql`. */
  directory?: string | URL | undefined;
  /** The same as a file's content. */
  text?: string | undefined;
}

/** Which way a step is run. */
export type Direction = 'up' | 'down';

/** One version. */
export interface Step {
  readonly version: number;
  readonly up: Section;
  readonly down: Section | undefined;
}

interface Part {
  readonly digits: string;
  readonly direction: Direction;
  readonly section: Section;
}

const MARKER = /^[^\S\n]*--+[^\S\n]*(\d+)[^\S\n]*(up|down)(?![\p{L}\p{N}_]|-\p{L})(.*)$/gimu;
/** What may follow a marker's direction. */
const DESCRIPTION = /^\s*(?:$|[-:(–—])/;

function partsOfText(source: Source): Part[] {
  const { file, text } = source;
  const markers: RegExpExecArray[] = [];
  for (const marker of text.matchAll(MARKER)) {
    if (!isTopLevel(text, markers.at(-1)?.index ?? 0, marker.index)) continue;
    // Taken for a comment, a mistyped down marker would have its SQL run on the way up.
    if (!DESCRIPTION.test(marker[3])) {
      throw new MigrationError(
        `this may be a marker or a comment; write "-- ${marker[1]} ${marker[2]}: description", or reword the comment`,
        { file, line: lineAt(text, marker.index) },
      );
    }
    markers.push(marker);
  }
  const preamble = new Section(source, { start: 0, end: markers[0]?.index ?? text.length });
  if (preamble.statements.length > 0) {
    const place = preamble.placeOf(preamble.statements[0].start);
    throw new MigrationError('this SQL belongs to no step; put "-- 1 up" above it', place);
  }
  return markers.map(({ 0: line, 1: digits, 2: direction, index }, position) => ({
    digits,
    direction: direction.toLowerCase() as Direction,
    section: new Section(source, {
      start: index + line.length,
      end: markers[position + 1]?.index ?? text.length,
    }),
  }));
}

function namesIn(directory: string): string[] {
  try {
    return readdirSync(directory).filter((name) => !name.startsWith('.'));
  } catch (cause) {
    throw new UsageError(`could not read ${directory}: ${messageOf(cause)}`, { cause });
  }
}

/** SQL that would otherwise be passed over in silence is an error. */
function partsOfDirectory(directory: string): Part[] {
  const isSql = (name: string): boolean => /\.sql$/i.test(name);
  const misplaced = (file: string): MigrationError =>
    new MigrationError('a migration must be named as in 1/up.sql or 1/down.sql', { file });

  return namesIn(directory).flatMap((name) => {
    const folder = join(directory, name);
    if (isSql(name)) throw misplaced(folder);
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
    const digits = /^(\d+)(?:$|[-_ ])/.exec(name)?.[1];
    const files = namesIn(folder).filter(isSql);
    if (digits !== undefined && files.length === 0) {
      throw new MigrationError('the folder has no up.sql', { file: folder });
    }
    return files.map((entry): Part => {
      const file = join(folder, entry);
      const direction = entry.slice(0, -'.sql'.length).toLowerCase();
      if (digits === undefined || (direction !== 'up' && direction !== 'down'))
        throw misplaced(file);
      const text = readSqlFile(file);
      const section = new Section({ file, text }, { start: 0, end: text.length });
      return { digits, direction, section };
    });
  });
}

function assemble(parts: readonly Part[], file: string): Step[] {
  const sections = { up: new Map<number, Section>(), down: new Map<number, Section>() };
  for (const { digits, direction, section } of parts) {
    const version = Number(digits);
    const place = (): MigrationPlace => ({ ...section.placeOf(), version });
    if (version < 1 || !Number.isSafeInteger(version)) {
      throw new MigrationError(`a version must be from 1 to ${Number.MAX_SAFE_INTEGER}`, place());
    }
    if (sections[direction].has(version)) {
      throw new MigrationError(`version ${version} has a second ${direction} step`, place());
    }
    sections[direction].set(version, section);
  }
  for (const [version, section] of sections.down) {
    if (sections.up.has(version)) continue;
    throw new MigrationError(`version ${version} has no up step`, {
      ...section.placeOf(),
      version,
    });
  }
  if (parts.length === 0) throw new MigrationError('there are no migrations here', { file });
  return [...sections.up]
    .map(([version, up]) => ({ version, up, down: sections.down.get(version) }))
    .sort((a, b) => a.version - b.version);
}

/** The steps in order of version. Throws MigrationError or UsageError, naming the file. */
export function loadSteps({ file, directory, text }: MigrationSource): Step[] {
  if ([file, directory, text].filter((given) => given !== undefined).length !== 1) {
    throw new UsageError('migrations need exactly one of the options file, directory and text');
  }
  const location = file ?? directory ?? '<text>';
  const path = location instanceof URL ? fileURLToPath(location) : location;
  if (directory !== undefined) return assemble(partsOfDirectory(path), path);
  const content = text === undefined ? readSqlFile(path) : normalise(checkSql(text));
  return assemble(partsOfText({ file: path, text: content }), path);
}
