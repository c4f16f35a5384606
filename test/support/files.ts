// Files that last as long as one test.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { onTestFinished } from 'vitest';
import { root } from '../../scripts/lib/process.mjs';
import { hasLinks } from './platform';

function writeFiles(directory: string, files: Record<string, string | Buffer>): void {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), content);
  }
}

/** A temporary directory that holds these files. */
export function directoryOf(files: Record<string, string | Buffer> = {}): string {
  const directory = mkdtempSync(join(tmpdir(), 'pqlane-files-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  writeFiles(directory, files);
  return directory;
}

/** Makes the checkout the package pqlane of a project. Without links, its entry points stand in. */
export function installCheckout(project: string): void {
  const home = join(project, 'node_modules/pqlane');
  mkdirSync(dirname(home), { recursive: true });
  if (hasLinks) {
    symlinkSync(root, home, 'junction');
    return;
  }
  const manifest = readFileSync(join(root, 'package.json'), 'utf8');
  const entries = Object.values<any>(JSON.parse(manifest).exports).flatMap(
    (to) => to.default ?? [],
  );
  const handOn = (path: string) =>
    `module.exports = require(${JSON.stringify(resolve(root, path))});`;
  writeFiles(home, {
    'package.json': manifest,
    ...Object.fromEntries(entries.map((path) => [path, handOn(path)])),
  });
}

/** The path of a temporary file. */
export const fileOf = (content: string | Buffer, name = 'saved.sql') =>
  join(directoryOf({ [name]: content }), name);

/** The ways in which editors save one text. */
export const savedForms: [name: string, save: (text: string) => Buffer][] = [
  ['UTF-8', (text) => Buffer.from(text)],
  ['UTF-8 with a BOM', (text) => Buffer.from(`\ufeff${text}`)],
  ['CRLF', (text) => Buffer.from(text.replaceAll('\n', '\r\n'))],
  ['CR', (text) => Buffer.from(text.replaceAll('\n', '\r'))],
  [
    'UTF-16LE with CRLF',
    (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  ],
  ['UTF-16BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['UTF-16LE without a BOM', (text) => Buffer.from(text, 'utf16le')],
  ['UTF-16BE without a BOM', (text) => Buffer.from(text, 'utf16le').swap16()],
];
