// Writes the packages that stand in for pg. Each of their modules hands on one export of pqlane/pg.
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root } from './process.mjs';

/** The releases whose behaviour pqlane/pg is compared with. Peer checks and tracers go by these. */
const PG_VERSION = '8.23.1';
const POOL_VERSION = '3.14.0';

/** The modules of pg/lib that other packages import, and the export that each is. */
const INTERNALS = {
  client: 'Client',
  connection: 'Connection',
  'connection-parameters': 'ConnectionParameters',
  defaults: 'defaults',
  query: 'Query',
  result: 'Result',
  'type-overrides': 'TypeOverrides',
  utils: 'utils',
};

/** Node finds a module's named exports by reading its text. */
const UTILS_NAMES = `0 && (module.exports = { prepareValue, normalizeQueryConfig, escapeIdentifier, escapeLiteral });\n`;

function write(directory, files) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(directory, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content, null, 2));
  }
}

const handOn = (source, name) =>
  `module.exports = require('${source}')${name ? `.${name}` : ''};\n`;

/** The files of a package with pg's layout, which takes everything from the module `source`. */
function filesOfPg(source, manifest) {
  const internals = Object.entries(INTERNALS).map(([file, name]) => [
    `lib/${file}.js`,
    handOn(source, name) + (name === 'utils' ? UTILS_NAMES : ''),
  ]);
  return {
    ...Object.fromEntries(internals),
    'lib/index.js': handOn(source),
    'package.json': {
      ...manifest,
      version: PG_VERSION,
      type: 'commonjs',
      main: './lib/index.js',
      exports: {
        '.': './lib/index.js',
        './lib/*': './lib/*.js',
        './lib/*.js': './lib/*.js',
        './package.json': './package.json',
      },
    },
  };
}

/** Writes what pqlane/register resolves to, and pqlane/stand-in, into a built dist/. */
export function buildStandIns() {
  const directory = join(root, 'dist/register');
  const files = filesOfPg('../../../../pg/index.js', { name: 'pg' });
  // As in pg, tracers see these two load, however the package itself was loaded.
  const loadParts = `require('./client.js');\nrequire('../../pg-pool/index.js');\n`;
  write(join(directory, 'node_modules/pg'), {
    ...files,
    'lib/index.js': loadParts + files['lib/index.js'],
  });
  write(join(directory, 'node_modules/pg-pool'), {
    'index.js': handOn('../../../pg/index.js', 'Pool'),
    'package.json': { name: 'pg-pool', version: POOL_VERSION, type: 'commonjs' },
  });
  write(directory, { 'stand-in.js': handOn('./node_modules/pg/lib/index.js') });
}

/** Writes the package pqlane-pg, which a package manager installs in the place of pg. */
export function writeStandInPackage(directory) {
  const { version, license, engines, repository } = JSON.parse(
    readFileSync(join(root, 'package.json')),
  );
  const description = 'Stands in for pg, so that every package that uses pg runs on pqlane';
  const peerDependencies = { pqlane: `>=${version}` };
  const manifest = {
    name: 'pqlane-pg',
    description,
    license,
    repository,
    engines,
    peerDependencies,
  };
  write(directory, {
    ...filesOfPg('pqlane/stand-in', manifest),
    'README.md': `# pqlane-pg\n\n${description}.\nSee \`docs/from-pg.md\` in the package pqlane.\n`,
  });
  copyFileSync(join(root, 'LICENSE'), join(directory, 'LICENSE'));
}
