// Builds the addon with libpq and OpenSSL inside it.
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { staticLibraries } from './archives.mjs';
import { root, run } from './process.mjs';
import {
  addonSources,
  compilerEnv,
  copyAddonSources,
  ensurePackages,
  ensureSystem,
  requirements,
  unlessCurrent,
} from './setup.mjs';

/** `glibc` or `musl` on Linux, and otherwise undefined. */
function libc() {
  if (process.platform !== 'linux') return undefined;
  return process.report.getReport().header.glibcVersionRuntime ? 'glibc' : 'musl';
}

/** Makes this platform's prebuild and its licence file, if out of date. Returns the binary's path. */
export function prebuild() {
  // On Windows, node-gyp finds Visual Studio by itself.
  if (process.platform !== 'win32') ensureSystem(requirements.compiler, requirements.libpq);
  ensurePackages();
  const { archives, notice } = staticLibraries();
  const tag = libc();
  const directory = join(root, 'prebuilds', `${process.platform}-${process.arch}`);
  const stem = join(directory, tag ? `pqlane.${tag}` : 'pqlane');
  const outputs = [`${stem}.node`, `${stem}.LICENSES.txt`];

  // Apart from build/, which holds the addon that uses the system's libpq.
  const cwd = join(root, '.cache/prebuild');
  if (!outputs.every(existsSync)) rmSync(cwd, { recursive: true, force: true });
  const inputs = [...addonSources(), ...archives, fileURLToPath(import.meta.url)];
  unlessCurrent(join(cwd, '.built'), inputs, () => {
    console.error('Compiling the prebuild');
    copyAddonSources(cwd);
    const args = ['--napi', '--strip', '--name=pqlane', `--target=${process.versions.node}`];
    if (tag) args.push(`--tag-libc=${tag}`);
    // prebuildify puts Node's directory first on the PATH, and another pg_config may be in it.
    const headers = run('pg_config', ['--includedir'], { stdio: 'pipe' });
    const quoted = archives.map((path) => `'${path.replaceAll(sep, '/')}'`).join(' ');
    const GYP_DEFINES = `archives="${quoted}" libpq_headers="${headers}"`;
    const env = compilerEnv({ GYP_DEFINES, npm_config_loglevel: 'error' });
    run('prebuildify', [...args, `--out=${root}`], {
      cwd,
      env,
      stdio: ['ignore', 'ignore', 'inherit'],
    });
    writeFileSync(outputs[1], notice);
  });
  return outputs[0];
}
