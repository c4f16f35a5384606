// Reads migrations from a text with markers or from a directory, and pairs their sections.
import { fileURLToPath } from 'node:url';
import { UsageError } from '../errors';
import { normalise, readSqlFile } from '../sql/file';
import { checkSql } from '../sql/sql-text';
import { MigrationError } from './error';
import { type Layout, type Part, partsOfDirectory } from './layouts';
import { sectionsOfText } from './markers';
import { type Section, sourceOf } from './section';
import { checkJournal, readJournal } from './sidecars';
import { compareVersions, majorOf, type Version } from './version';

/** Where the migrations are. Give exactly one. */
export interface MigrationSource {
  /** One file, with `-- 1 up` and `-- 1 down` markers. */
  file?: string | URL | undefined;
  /** A directory of `1/up.sql` and `1/down.sql`, of numbered files, or in another tool's layout. */
  directory?: string | URL | undefined;
  /** The same as a file's content. */
  text?: string | undefined;
}

/** One version. */
export interface Step {
  readonly version: Version;
  /** For a folder named by a date: whichever of its year and its timestamp `version` is not. */
  readonly alias: Version | undefined;
  readonly layout: Layout | undefined;
  readonly up: Section;
  readonly down: Section | undefined;
}

const EXAMPLES: Record<Layout, string> = {
  folder: '1/up.sql',
  flat: '001_init.sql',
  flyway: 'V1__init.sql',
};
/** The least version that is a timestamp of 14 digits. */
const TIMESTAMPS = 1e13;

/** An error about a section, at `index` or else at its start. */
export function errorIn(section: Section, reason: string, index?: number): MigrationError {
  const version = majorOf(section.traits.version);
  return new MigrationError(reason, { ...section.placeOf(index), version });
}

/** A dated folder goes by its year if that is how it sorts among the others, as before `2025_next`. */
function nameOf({ section, year }: Part, parts: readonly Part[]): Pick<Step, 'version' | 'alias'> {
  const { version } = section.traits;
  const follows = (other: Part): boolean => {
    const major = majorOf(other.section.traits.version);
    return major > Number(year) && major < TIMESTAMPS;
  };
  if (year && parts.some(follows)) return { version: year, alias: version };
  return { version, alias: year };
}

function assemble(parts: readonly Part[]): Step[] {
  const found = { up: new Map<Version, Part>(), down: new Map<Version, Part>() };
  for (const part of parts) {
    const { section } = part;
    const { direction } = section.traits;
    const { version } = nameOf(part, parts);
    if (!Number.isSafeInteger(majorOf(version))) {
      throw errorIn(section, `a version must be from 1 to ${Number.MAX_SAFE_INTEGER}`);
    }
    const first = found[direction].get(version)?.section.placeOf();
    if (first) {
      const reason = `version ${version} has a second ${direction} step, after ${first.file}:${first.line}; give one of them another version`;
      throw errorIn(section, reason);
    }
    found[direction].set(version, part);
  }
  for (const [version, { section }] of found.down) {
    if (!found.up.has(version)) throw errorIn(section, `version ${version} has no up step`);
  }
  const steps = [...found.up].map(([version, part]) => ({
    ...nameOf(part, parts),
    layout: part.layout,
    up: part.section,
    down: found.down.get(version)?.section,
  }));
  return steps.sort((a, b) => compareVersions(a.version, b.version));
}

/** The steps in a directory, in order of version. There may be none. */
export function stepsOfDirectory(directory: string): Step[] {
  const parts = partsOfDirectory(directory);
  const steps = assemble(parts);
  // The tool that wrote the others would not have run such a file.
  const layout = steps[0]?.layout;
  const odd = parts.find((part) => part.layout !== layout);
  if (layout && odd) {
    const reason = `a migration must be named like the others here, as in ${EXAMPLES[layout]}`;
    throw new MigrationError(reason, { file: odd.section.source.file });
  }
  const journal = layout === 'flat' && readJournal(directory);
  const scripts = steps.map(({ up }) => up.source.file);
  if (journal) checkJournal(journal, scripts);
  return steps;
}

/** The steps in a text with markers, in order of version. There may be none. */
export function stepsOfText(file: string, text: string): Step[] {
  return assemble(sectionsOfText(sourceOf(file, text)).map((section) => ({ section })));
}

/** The steps in order of version. Throws MigrationError or UsageError, naming the file. */
export function loadSteps({ file, directory, text }: MigrationSource): Step[] {
  if ([file, directory, text].filter((given) => given !== undefined).length !== 1) {
    throw new UsageError('migrations need exactly one of the options file, directory and text');
  }
  const location = file ?? directory ?? '<text>';
  const path = location instanceof URL ? fileURLToPath(location) : location;
  const steps =
    directory === undefined
      ? stepsOfText(path, text === undefined ? readSqlFile(path) : normalise(checkSql(text)))
      : stepsOfDirectory(path);
  if (steps.length === 0) throw new MigrationError('there are no migrations here', { file: path });
  return steps;
}
