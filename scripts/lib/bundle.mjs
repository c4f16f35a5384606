// Compiles lib/ into few files in dist/, since finding and opening a file costs a new process more than
// running its code. Each module is in one file, so all entry points share one copy of each class.
// It is a program of its own, because it needs packages that the build may only just have installed.
import { readFileSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import { build } from 'rolldown';
import { root } from './process.mjs';

/** The modules that package.json names, as paths under lib/ with no ending. */
function published() {
  const { exports, bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const paths = [...Object.values(exports).map(({ types }) => types), ...Object.values(bin)];
  return paths.filter(Boolean).map((path) => /dist\/(.*?)\./.exec(path)[1]);
}

const CORE = 'shared/core.js';
/** The main entry point, and what a part that is loaded on first use shares with another file. */
const IN_CORE = ['lib/index.ts', 'lib/features/copy/copy-in.ts', 'lib/features/rows/trace.ts'];
const parts = new Set();

/**
 * Makes a part a function of the core that loads it. If it required the core itself, it would get a
 * second copy, with other classes, once a test runner has reset its modules.
 */
function bindToCore(part, core) {
  const body = part.code.replace('const require_core = require("./core.js");', '');
  if (/require\("\.\/(?!rolldown-runtime)/.test(body))
    throw new Error(`${part.fileName} shares a module with another file; add that to IN_CORE.`);
  part.code = `module.exports = (require_core, exports) => {${body}\nreturn exports;\n};\n`;
  const call = `require("../${part.fileName}")`;
  if (!core.code.includes(call)) throw new Error(`Only the core may require ${part.fileName}.`);
  core.code = core.code.replaceAll(call, `(exports["${part.fileName}"] ??= ${call}(exports, {}))`);
}

/** Gives a module of ours that is taken with `require` a file of its own, loaded only at that call. */
const loadOnFirstUse = {
  name: 'load-on-first-use',
  async resolveId(specifier, importer, { kind }) {
    if (kind !== 'require-call' || !specifier.startsWith('.')) return null;
    const { id } = await this.resolve(specifier, importer);
    // Every file that holds code lies one folder down in dist/.
    const path = relative(join(root, 'lib'), id).replaceAll(sep, '/');
    if (!path.endsWith('.ts')) return { id: `../${path}`, external: 'absolute' };
    const fileName = `shared/${path.replace(/(\/index)?\.ts$/, '').replaceAll('/', '-')}.js`;
    this.emitFile({ type: 'chunk', id, fileName });
    parts.add(fileName);
    return { id: `../${fileName}`, external: 'absolute' };
  },
  generateBundle(_, files) {
    for (const name of parts) bindToCore(files[name], files[CORE]);
    parts.clear();
  },
};

/** V8 keeps a source with any other character at two bytes each, which makes it slower to load. */
function asciiOnly(code) {
  const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return code.replace(/[\x80-\uffff]/g, escaped);
}

const GETTER =
  /^Object\.defineProperty\(exports, "(\S+)", {\s+enumerable: true,\s+get: function\(\) {\s+return ([\w$]+);\s+}\s+}\);/gm;

/** The bundler exports through getters, which are slow to make and to call. Only a `let` needs one. */
function withoutGetters(code) {
  const variables = new Set(code.match(/(?<=^let )[\w$]+/gm));
  return code.replace(GETTER, (getter, name, binding) =>
    variables.has(binding) ? getter : `exports.${name} = ${binding};`,
  );
}

const quickToLoad = {
  name: 'quick-to-load',
  generateBundle(_, files) {
    for (const file of Object.values(files)) file.code = asciiOnly(withoutGetters(file.code));
  },
};

function bundle(names) {
  const isInCore = (id) => IN_CORE.some((path) => id === join(root, path));
  return build({
    cwd: root,
    input: Object.fromEntries(names.map((name) => [name, `./lib/${name}.ts`])),
    platform: 'node',
    // The bundler's own helpers, as for `await using`, are not installed with the package.
    external: (id) => !/^\.|^@oxc-project\/runtime/.test(id) && !isAbsolute(id),
    plugins: [loadOnFirstUse, quickToLoad],
    transform: { target: 'node20.19' },
    checks: { commonJsVariableInEsm: false, pluginTimings: false },
    output: {
      dir: 'dist',
      format: 'cjs',
      strict: true,
      esModule: true,
      keepNames: true,
      comments: false,
      generatedCode: { symbols: false },
      dynamicImportInCjs: false,
      minifyInternalExports: false,
      chunkFileNames: 'shared/[name].js',
      // A group takes in all that its modules import.
      codeSplitting: { groups: [{ name: 'core', test: isInCore }] },
    },
  });
}

await bundle([...published(), 'register/hooks']);
// The install script needs the loader by itself: the core does not load without the addon.
await bundle(['addon/loader']);
