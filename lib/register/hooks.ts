// Says which file stands in for each module of pg. Older Node loads this in its thread for hooks.
import { existsSync } from 'node:fs';
import { join, sep } from 'node:path';
import { pathToFileURL } from 'node:url';

/**
 * The build writes them here. Tracers know a module by the node_modules folder that holds it and by
 * the version in its package.json, so they find these as they would find pg.
 */
const PACKAGES = join(__dirname, 'node_modules');
const SPECIFIER = /^(pg|pg-pool)(?:\/(?:(package\.json)|(lib\/[\w-]+|index)(?:\.js)?))?$/;

/** The file for a specifier such as `pg` or `pg/lib/utils`, or undefined if nothing stands in for it. */
export function standInFor(specifier: string): string | undefined {
  const [, name, manifest, module] = SPECIFIER.exec(specifier) ?? [];
  if (!name) return undefined;
  const main = name === 'pg' ? 'lib/index' : 'index';
  const file = join(PACKAGES, name, manifest ?? `${module ?? main}.js`);
  return existsSync(file) ? file : undefined;
}

/** The same for the path of a file in an installed copy of pg or pg-pool. */
export function standInForFile(path: string): string | undefined {
  if (path.startsWith(PACKAGES)) return undefined;
  const parts = path.split(sep);
  const folder = parts.lastIndexOf('node_modules');
  return folder < 0 ? undefined : standInFor(parts.slice(folder + 1).join('/'));
}

/** Node's `resolve` hook, in a form that serves as a synchronous and as an asynchronous one. */
export function resolve<Context, Resolved>(
  specifier: string,
  context: Context,
  next: (specifier: string, context: Context) => Resolved,
): Resolved | { url: string; shortCircuit: true } {
  const file = standInFor(specifier);
  return file ? { url: pathToFileURL(file).href, shortCircuit: true } : next(specifier, context);
}
