// Windows x64: built with MinGW-w64, and run under Wine.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { installation } from '../lib/embedded.mjs';
import { root, run } from '../lib/process.mjs';
import { buildAddon, ensureSystem, hasProgram } from '../lib/setup.mjs';
import { lockedPackage, nodeFor } from './packages.mjs';

const tool = (name) => `x86_64-w64-mingw32-${name}`;
const COMPILER = tool('g++-posix');
const directory = join(root, '.cache/platforms/windows');
const node = () => nodeFor('win-x64', 'node.exe');
const libraries = () => join(installation(18, 'windows-x64'), 'bin');

/** Makes the import library that a binary's npm package lacks, and gives its path. */
function importLibrary(binary) {
  const [definitions, library] = [`${binary}.def`, `${binary}.a`];
  if (existsSync(library)) return library;
  const listing = run(tool('objdump'), ['-p', binary], { stdio: 'pipe', maxBuffer: Infinity });
  const names = listing.match(/(?<=\] )(?:napi_|node_api_|uv_|PQ)\w+$/gm);
  writeFileSync(definitions, [`LIBRARY ${basename(binary)}`, 'EXPORTS', ...names, ''].join('\n'));
  run(tool('dlltool'), ['-d', definitions, '-l', library], { cwd: directory });
  return library;
}

/** Compiles the addon from the sources and definitions that binding.gyp gives Windows. */
export function compile() {
  ensureSystem({ isMet: () => hasProgram(COMPILER), apt: 'g++-mingw-w64-x86-64-posix' });
  mkdirSync(directory, { recursive: true });
  // Debian's compiler links msvcrt.dll, and the addon must share libpq's C runtime.
  const specs = join(directory, 'specs');
  const defaults = run(COMPILER, ['-dumpspecs'], { stdio: 'pipe' });
  writeFileSync(specs, `${defaults.replaceAll('-lmsvcrt', '-lucrt')}\n\n`);
  // binding.gyp names the libraries as Microsoft's linker wants them.
  const linked = [...[node(), join(libraries(), 'libpq.dll')].map(importLibrary), '-lws2_32'];
  buildAddon(directory, {
    GYP_DEFINES: 'OS=win delay_load=false',
    CXX: COMPILER,
    CXXFLAGS: '-std=c++17 -O2 -fno-lto -D_UCRT -D__USE_MINGW_ANSI_STDIO=0',
    LDFLAGS: `-static -fno-lto -specs=${specs} -Wl,--defsym=_setjmp=__intrinsic_setjmp`,
    MAKEFLAGS: `LIBS=${linked.join('\\ ')}`,
  });
}

/** Rust's and Go's run times need this function, which Wine has only from 8.14 on. */
const RANDOM_BYTES = `#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL ProcessPrng(void* data, SIZE_T size) { return RtlGenRandom(data, size); }`;

/**
 * libpq opens no file unless ntdll has NtFlushBuffersFileEx, which Wine 8 lacks and only a server
 * calls. So the copy beside the addon, which is found first, asks for its older form.
 */
function copyLibpq() {
  const binary = readFileSync(join(libraries(), 'libpq.dll'), 'latin1');
  const adapted = binary.replace('NtFlushBuffersFileEx', 'NtFlushBuffersFile\0\0');
  writeFileSync(join(directory, 'build/Release/libpq.dll'), adapted, 'latin1');
}

const windowsPath = (path) => `Z:${path.replaceAll('/', '\\')}`;

/** How to run vitest, and so every test, with Windows' Node. */
export function prepare() {
  ensureSystem({ isMet: () => hasProgram('wine'), apt: 'wine wine64' });
  const prefix = join(directory, 'wine');
  const wine = { WINEPREFIX: prefix, WINEDEBUG: '-all', WINEDLLOVERRIDES: 'mscoree,mshtml=' };
  const random = join(prefix, 'drive_c/windows/system32/bcryptprimitives.dll');
  if (!existsSync(random)) run('wine', ['winecfg', '-v', 'win10'], { env: wine, stdio: 'ignore' });
  if (!existsSync(random))
    run(tool('gcc-posix'), ['-shared', '-o', random, '-xc', '-'], {
      input: RANDOM_BYTES,
      stdio: 'pipe',
    });

  copyLibpq();

  const rolldown = lockedPackage('@rolldown/binding-win32-x64-msvc');
  const drives = { C: join(prefix, 'drive_c'), Z: '' };
  return {
    command: ['wine', node()],
    env: {
      ...wine,
      WINEPATH: windowsPath(libraries()),
      PQLANE_PREBUILD: windowsPath(directory),
      NAPI_RS_NATIVE_LIBRARY_PATH: windowsPath(rolldown),
    },
    hostPath: (text) =>
      text.replace(
        /^(?:([CZ]):)?(\\.*)$/,
        (_, drive = 'Z', path) => drives[drive] + path.replaceAll('\\', '/'),
      ),
  };
}
