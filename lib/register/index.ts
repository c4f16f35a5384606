// pqlane/register: from here on, `pg`, `pg-pool` and `pg/lib/…` are pqlane's, whoever asks for them.
import Module from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { resolve, standInFor, standInForFile } from './hooks';

/** What Node has beyond the declarations for the oldest version that is supported. */
interface Loader {
  _resolveFilename(specifier: string, ...rest: unknown[]): string;
  _extensions: Record<string, (module: Module, path: string) => unknown>;
  registerHooks?(hooks: { resolve: typeof resolve }): unknown;
}

const loader = Module as unknown as Loader;
const resolveFilename = loader._resolveFilename;

// Hooks do not reach `require` in older Node, nor the tracers that call this function themselves.
loader._resolveFilename = function resolveStandIn(specifier, ...rest) {
  return standInFor(specifier) ?? resolveFilename.call(this, specifier, ...rest);
};

// Some imports pass every hook: in Node 20 those of a required ES module, and any that a tool has
// resolved to a path. They end in one of pg's CommonJS files, which is then not run.
const loadScript = loader._extensions['.js'];
loader._extensions['.js'] = function loadStandIn(module, path) {
  const file = standInForFile(path);
  if (!file) return loadScript.call(this, module, path);
  module.exports = require(file);
  return undefined;
};

if (loader.registerHooks) loader.registerHooks({ resolve });
else Module.register(pathToFileURL(join(__dirname, 'hooks.js')));
