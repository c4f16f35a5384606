// Finds the static libraries that go into a prebuild, and their licences.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root, run, ScriptError, tryRun } from './process.mjs';
import { ensureSystem, hasProgram } from './setup.mjs';

const output = (command, ...args) => run(command, args, { stdio: 'pipe' });

function find(name, directories) {
  const paths = directories.map((directory) => join(directory, name));
  return paths.find(existsSync) ?? [output('c++', `-print-file-name=${name}`)].find(existsSync);
}

/**
 * Debian keeps two of libpq's archives with the server's headers. Installing those can upgrade and
 * restart a running server, so they are only unpacked.
 */
function unpackServerArchives(major) {
  const version = output('dpkg-query', '--show', 'libpq-dev').split('\t')[1];
  const cwd = join(root, '.cache/packages', `postgresql-server-dev-${version}`);
  const directory = join(cwd, `usr/lib/postgresql/${major}/lib`);
  if (existsSync(directory)) return directory;

  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd, { recursive: true });
  const name = `postgresql-server-dev-${major}`;
  const fetch = (wanted) => tryRun('apt-get', ['download', wanted], { cwd }) !== undefined;
  if (!fetch(`${name}=${version}`)) {
    tryRun('apt-get', ['update']);
    // Mirrors drop old minor versions, and these archives keep their interface within a major one.
    if (!fetch(`${name}=${version}`)) run('apt-get', ['download', name], { cwd });
  }
  run('dpkg-deb', ['--extract', readdirSync(cwd)[0], '.'], { cwd });
  return directory;
}

/** The texts of a library's licence: from beside its archive, or else from Debian's package. */
function licence(archive, name, debianFiles) {
  const own = join(dirname(archive), '../licenses', name);
  const files = existsSync(own) ? [own] : debianFiles.map((file) => join('/usr/share', file));
  if (!files.every(existsSync)) throw new ScriptError(`Put the licence of ${name} at ${own}.`);
  return files.map((file) => readFileSync(file, 'utf8')).join('\n');
}

/** The archives of the libpq that pg_config names and of OpenSSL, in link order, with a notice. */
export function staticLibraries() {
  const directories = ['--libdir', '--pkglibdir'].map((option) => output('pg_config', option));
  const libpqVersion = /\d\S*/.exec(output('pg_config', '--version'))[0];
  ensureSystem({
    isMet: () => find('libssl.a', directories) !== undefined,
    apt: 'libssl-dev',
    dnf: 'openssl-static',
    brew: 'openssl@3',
  });
  if (!find('libpgcommon_shlib.a', directories) && hasProgram('dpkg-query'))
    directories.push(unpackServerArchives(Number.parseInt(libpqVersion, 10)));

  const archives = ['pq', 'pgcommon_shlib', 'pgport_shlib', 'ssl', 'crypto'].map((name) => {
    const path = find(`lib${name}.a`, directories);
    if (path) return path;
    throw new ScriptError(`lib${name}.a is not in ${directories.join(' or ')}.
scripts/build-libpq.sh builds all the archives that a prebuild needs.`);
  });

  const [libpq, crypto] = [archives[0], archives.at(-1)];
  const [openssl] = /OpenSSL \d+\.\d+\.\d+[a-z]?/.exec(readFileSync(crypto, 'latin1'));
  const parts = {
    [`libpq ${libpqVersion}`]: licence(libpq, 'postgresql', ['doc/libpq-dev/copyright']),
    [openssl]: licence(crypto, 'openssl', [
      'doc/libssl-dev/copyright',
      'common-licenses/Apache-2.0',
    ]),
    'node-addon-api': readFileSync(join(root, 'node_modules/node-addon-api/LICENSE.md'), 'utf8'),
  };
  const sections = Object.entries(parts).map(([name, text]) => `===== ${name} =====\n\n${text}`);
  const heading = `This binary contains ${Object.keys(parts).join(', ')}. Their licences follow.\n`;
  return { archives, notice: [heading, ...sections].join('\n') };
}
