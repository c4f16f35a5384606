// Installs and builds whatever a checkout still lacks. It uses no npm package.
import { createHash } from 'node:crypto';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { localHeaders } from './headers.mjs';
import { root, run, ScriptError, tryRun } from './process.mjs';
import { buildStandIns } from './stand-in.mjs';

/** Whether a program is on the PATH. */
export const hasProgram = (name) => tryRun('sh', ['-c', 'command -v "$0"', name]) !== undefined;

/** The directory with initdb and postgres: PG_BINDIR, or the newest that is installed. */
export function serverDirectory() {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => b - a) : [];
  const onPath = tryRun('sh', ['-c', 'command -v initdb']);
  return [
    process.env.PG_BINDIR,
    ...versions.map((version) => join(debian, version, 'bin')),
    tryRun('pg_config', ['--bindir']),
    onPath && dirname(onPath),
  ].find((path) => path && ['initdb', 'postgres'].every((name) => existsSync(join(path, name))));
}

/** What the scripts may need of the system: how to tell that it is there, and who packages it. */
export const requirements = {
  compiler: {
    isMet: () => ['c++', 'make', 'python3'].every(hasProgram),
    apt: 'g++ make python3',
    dnf: 'gcc-c++ make python3',
    brew: 'python',
  },
  libpq: {
    isMet: () => existsSync(join(tryRun('pg_config', ['--includedir']) ?? root, 'libpq-fe.h')),
    apt: 'libpq-dev',
    dnf: 'libpq-devel',
    brew: 'postgresql@17',
  },
  server: {
    isMet: () => serverDirectory() !== undefined,
    apt: 'postgresql',
    dnf: 'postgresql-server postgresql-contrib',
    brew: 'postgresql@17',
  },
  pgbouncer: {
    isMet: () => hasProgram('pgbouncer') || existsSync('/usr/sbin/pgbouncer'),
    apt: 'pgbouncer',
    dnf: 'pgbouncer',
    brew: 'pgbouncer',
  },
  openssl: { isMet: () => hasProgram('openssl'), apt: 'openssl', dnf: 'openssl', brew: 'openssl' },
};

function packagesFor(needs, manager) {
  return [...new Set(needs.flatMap((need) => need[manager]?.split(' ') ?? []))];
}

/** Meets the requirements through apt where that needs no password. Otherwise says what to run. */
export function ensureSystem(...needs) {
  const missing = needs.filter((need) => !need.isMet());
  if (missing.length === 0) return;
  const sudo = process.getuid() === 0 ? [] : ['sudo', '-n'];
  if (
    hasProgram('apt-get') &&
    (sudo.length === 0 || tryRun('sudo', ['-n', 'true']) !== undefined)
  ) {
    const [command, ...apt] = [...sudo, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get', '-qq'];
    const packages = packagesFor(missing, 'apt');
    console.log(`Installing ${packages.join(', ')}`);
    tryRun(command, [...apt, 'update']);
    run(command, [...apt, 'install', '-y', '--no-install-recommends', ...packages]);
    if (missing.every((need) => need.isMet())) return;
  }
  const brew = packagesFor(missing, 'brew');
  const link = brew.includes('postgresql@17') ? ' && brew link --force postgresql@17' : '';
  throw new ScriptError(`Some system packages are missing. Install them, then run this again:
  Debian, Ubuntu:  sudo apt-get install ${packagesFor(missing, 'apt').join(' ')}
  Fedora:          sudo dnf install ${packagesFor(missing, 'dnf').join(' ')}
  macOS:           brew install ${brew.join(' ')}${link}`);
}

function filesUnder(path) {
  const entries = readdirSync(join(root, path), { recursive: true, withFileTypes: true });
  return entries
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
}

/** Runs `step` unless `stamp` says that it has already been run on these very files. */
export function unlessCurrent(stamp, files, step) {
  const hash = createHash('sha256');
  for (const file of files.toSorted()) hash.update(relative(root, file)).update(readFileSync(file));
  const digest = hash.digest('hex');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === digest) return;
  step();
  mkdirSync(dirname(stamp), { recursive: true });
  writeFileSync(stamp, digest);
}

/** Installs the locked npm packages of a directory. No package's own scripts are run. */
export function ensurePackages(directory = root, { dev = true } = {}) {
  const stamp = join(directory, 'node_modules', dev ? '.installed' : '.installed-without-dev');
  const kinds = dev ? '--include=dev' : '--omit=dev';
  unlessCurrent(stamp, [join(directory, 'package-lock.json')], () =>
    run('npm', ['ci', kinds, '--ignore-scripts', '--no-audit', '--no-fund'], { cwd: directory }),
  );
}

/** The files that the addon is compiled from. */
export const addonSources = () => [join(root, 'binding.gyp'), ...filesUnder('native')];

/** Replaces the addon's sources in another directory inside the checkout. */
export function copyAddonSources(directory) {
  rmSync(join(directory, 'native'), { recursive: true, force: true });
  for (const name of ['binding.gyp', 'native'])
    cpSync(join(root, name), join(directory, name), { recursive: true, preserveTimestamps: true });
}

/** The environment for node-gyp: `env`, with every core in use and warnings as errors in CI. */
export function compilerEnv(env = {}) {
  const flags = [env.CXXFLAGS ?? process.env.CXXFLAGS, process.env.CI && '-Werror'];
  return { ...localHeaders(), ...env, CXXFLAGS: flags.filter(Boolean).join(' '), JOBS: 'max' };
}

/**
 * Compiles the addon into `directory`/build against the system's libpq, if it is out of date.
 * PQLANE_PREBUILD=`directory` loads one that is not the checkout's own.
 */
export function buildAddon(directory = root, env = {}) {
  unlessCurrent(join(directory, 'build/.built'), addonSources(), () => {
    console.log('Compiling the addon');
    if (directory !== root) copyAddonSources(directory);
    // make lists every file on its standard output. The compiler's complaints go to the other.
    const options = {
      cwd: directory,
      env: compilerEnv(env),
      stdio: ['ignore', 'ignore', 'inherit'],
    };
    run('node-gyp', ['configure', 'build', '--silent'], options);
  });
}

/** Compiles the TypeScript into dist/, if it is out of date. */
export function buildLibrary() {
  const sources = [
    join(root, 'tsconfig.json'),
    join(root, 'package.json'),
    join(root, 'scripts/lib/bundle.mjs'),
    join(root, 'scripts/lib/stand-in.mjs'),
    ...filesUnder('lib'),
  ];
  unlessCurrent(join(root, 'dist/.built'), sources, () => {
    rmSync(join(root, 'dist'), { recursive: true, force: true });
    run('tsc', ['--emitDeclarationOnly']);
    run(process.execPath, ['scripts/lib/bundle.mjs']);
    buildStandIns();
  });
}

/** Installs what is missing, then compiles the addon and the TypeScript. */
export function build() {
  ensureSystem(requirements.compiler, requirements.libpq);
  ensurePackages();
  buildAddon();
  buildLibrary();
}
