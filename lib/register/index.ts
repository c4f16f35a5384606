// pqlane/register: from here on, `pg`, `pg-pool` and `pg/lib/…` are pqlane's, whoever asks for them.
import Module from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { resolve, standInFor } from './hooks';

/** What Node has beyond the declarations for the oldest version that is supported. */
interface Loader {
  _resolveFilename(specifier: string, ...rest: unknown[]): string;
  registerHooks?(hooks: { resolve: typeof resolve }): unknown;
}

const loader = Module as unknown as Loader;
const resolveFilename = loader._resolveFilename;

// Hooks do not reach `require` in older Node, nor the tracers that call this function themselves.
loader._resolveFilename = function resolveStandIn(specifier, ...rest) {
  return standInFor(specifier) ?? resolveFilename.call(this, specifier, ...rest);
};

if (loader.registerHooks) loader.registerHooks({ resolve });
else Module.register(pathToFileURL(join(__dirname, 'hooks.js')));
