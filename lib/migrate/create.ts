// Writes the empty files of a new step, in the layout of the last one.
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { UsageError } from '../errors';
import { decodeSql, encodingOf } from '../sql/file';
import type { Dialect } from './directives';
import { isDirectory } from './files';
import { DATED } from './layouts';
import { dialectOf, markerFor } from './markers';
import { readJournal } from './sidecars';
import { type Step, stepsOfDirectory, stepsOfText } from './steps';
import { majorOf, type Version, versionOf } from './version';

/** The time in UTC, as 20240131120000. */
function timestamp(milliseconds: number): string {
  return new Date(milliseconds).toISOString().replace(/\D/g, '').slice(0, 14);
}

/** The version after `last`: the present time if that is how versions are made, else one more. */
function nextVersion(last: Version | undefined): Version {
  const major = last === undefined ? 0 : majorOf(last);
  const { length } = String(major);
  let present = 0;
  if (length >= 8 && /^20\d\d[01]\d[0-3]/.test(String(major))) {
    present = Number(timestamp(Date.now()).slice(0, length));
  } else if (length === 10 || length === 13) present = Number(String(Date.now()).slice(0, length));
  return String(Math.max(major + 1, present));
}

/** The next version, spelled as in the name `model`, and the separator that follows it there. */
function nextPrefix(last: Step, model: string): string {
  const version = nextVersion(last.version);
  const dated = DATED.exec(model)?.[0];
  if (dated && version.length === 14) {
    return `${version.replace(/^(\d{4})(\d\d)(\d\d)/, '$1-$2-$3-')}_`;
  }
  const [, digits = '', separator = '_'] = /^(\d+)([-_])?/.exec(model) ?? [];
  return version.padStart(digits.length, '0') + separator;
}

function markers(dialect: Dialect, version: Version): string {
  return `${markerFor(dialect, version, 'up')}\n\n${markerFor(dialect, version, 'down')}\n`;
}

/** The content of each new file, by its path in the directory. */
function filesAfter(steps: readonly Step[], title: string): Record<string, string> {
  const last = steps.at(-1);
  if (!last)
    return { [join(`001_${title}`, 'up.sql')]: '', [join(`001_${title}`, 'down.sql')]: '' };
  const { source, traits } = last.up;
  const file = basename(source.file);
  if (last.layout === 'folder') {
    const folder = nextPrefix(last, basename(dirname(source.file))) + title;
    const names = /^up\./i.test(file) ? ['up.sql', 'down.sql'] : ['migration.sql'];
    return Object.fromEntries(names.map((name) => [join(folder, name), '']));
  }
  if (last.layout === 'flyway') {
    const name = `${nextPrefix(last, file.slice(1)).slice(0, -1)}__${title}.sql`;
    return { [`V${name}`]: '', ...(last.down && { [`U${name}`]: '' }) };
  }
  const prefix = nextPrefix(last, file);
  const name = prefix + title;
  if (/\.up\.sql$/i.test(file)) return { [`${name}.up.sql`]: '', [`${name}.down.sql`]: '' };
  const dialect = dialectOf(source, traits.version);
  return { [`${name}.sql`]: dialect ? markers(dialect, versionOf(prefix.replace(/\D/g, ''))) : '' };
}

/** A name as part of a file's name. Throws UsageError if nothing is left of it. */
export function titleOf(name: string): string {
  const title = name.match(/[\p{L}\p{M}\p{N}]+/gu)?.join('_');
  if (title) return title;
  throw new UsageError("a step's name needs a letter or a digit");
}

/** Adds a step to a directory, which is created if need be. Gives the paths that it wrote. */
export function addToDirectory(directory: string, title: string): string[] {
  const steps = isDirectory(directory) ? stepsOfDirectory(directory) : [];
  const paths = Object.entries(filesAfter(steps, title)).map(([name, content]) => {
    const path = join(directory, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: 'wx' });
    return path;
  });
  const journal = steps[0]?.layout === 'flat' && readJournal(directory);
  if (!journal) return paths;
  const { entries } = journal.content;
  const last = entries[entries.length - 1];
  const tag = basename(paths[0], '.sql');
  const entry = { ...last, idx: (last.idx ?? 0) + 1, when: Date.now(), tag };
  entries.push(entry);
  writeFileSync(journal.file, JSON.stringify(journal.content, null, 2));
  return [...paths, journal.file];
}

/** Appends a step to a file with markers, in the file's own encoding and line ends. */
export function addToFile(file: string, title: string): void {
  const bytes = readFileSync(file);
  const text = decodeSql(bytes, file);
  const version = nextVersion(stepsOfText(file, text).at(-1)?.version);
  const gap = text === '' ? '' : text.endsWith('\n') ? '\n' : '\n\n';
  const lines = `${gap}-- ${version} up: ${title}\n\n-- ${version} down\n`;
  const added = bytes.includes('\r') ? lines.replaceAll('\n', '\r\n') : lines;
  const encoding = encodingOf(bytes);
  const encoded = Buffer.from(added, encoding === 'utf8' ? 'utf8' : 'utf16le');
  appendFileSync(file, encoding === 'utf16be' ? encoded.swap16() : encoded);
}
