// Finds and loads the addon: one compiled here if there is one, and otherwise a prebuilt one.
import { constants } from 'node:os';
import { join } from 'node:path';

const findAndLoad: {
  (directory: string): unknown;
  resolve(directory: string): string;
} = require('node-gyp-build');

/** What compiling the addon takes. The install script prints this too. */
export const TOOLCHAIN = `Where no prebuilt binary fits, pqlane is compiled against libpq 14 or later. That takes:
  Debian, Ubuntu:  apt-get install g++ make python3 libpq-dev
  Fedora, RHEL:    dnf install gcc-c++ make python3 libpq-devel
  Alpine:          apk add g++ make python3 libpq-dev
  macOS:           brew install libpq && brew link --force libpq
  Windows:         Visual Studio's C++ build tools, Python, and PostgreSQL's bin on the PATH`;

const ADVICE = `${TOOLCHAIN}
With those in place, run: npm rebuild pqlane --ignore-scripts=false
In a bundle, mark pqlane as external (esbuild: --external:pqlane).`;

/** Loads the addon so that it and libpq prefer their own libraries' symbols to Node's. */
function loadIsolated(path: string): unknown {
  const module = { exports: {} };
  process.dlopen(module, path, constants.dlopen.RTLD_LAZY | constants.dlopen.RTLD_DEEPBIND);
  return module.exports;
}

/** The addon's exports. If it cannot be loaded, the error says why and what to install. */
export function loadAddon(): unknown {
  const directory = process.env.PQLANE_PREBUILD || join(__dirname, '../..');
  try {
    return process.env.PQLANE_DEEPBIND === '1'
      ? loadIsolated(findAndLoad.resolve(directory))
      : findAndLoad(directory);
  } catch (cause) {
    const platform = `${process.platform}-${process.arch}`;
    const reason = (cause as Error).message.trim();
    const message = `pqlane could not load its addon on ${platform}: ${reason}\n\n${ADVICE}`;
    throw Object.assign(new Error(message, { cause }), { code: 'ERR_PQLANE_ADDON' });
  }
}
