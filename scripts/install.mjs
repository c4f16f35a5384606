// The package's install script: compiles the addon, unless a prebuilt one loads.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { localHeaders } from './lib/headers.mjs';

const output = (command, ...args) => spawnSync(command, args, { encoding: 'utf8' }).stdout?.trim();

function succeeds(action) {
  try {
    action();
    return true;
  } catch {
    return false;
  }
}

/** Compiles the addon. Returns the reason if it could not. */
function compile() {
  const headers = output('pg_config', '--includedir');
  if (!headers) return 'pg_config is not on the PATH';
  if (!existsSync(`${headers}/libpq-fe.h`)) return `${headers} has no libpq-fe.h`;
  const version = output('pg_config', '--version');
  if (Number(/\d+/.exec(version)) < 14) return `pg_config names ${version}, which is too old`;
  const env = { JOBS: 'max', ...process.env, ...localHeaders() };
  // On Windows, node-gyp is a batch file.
  const { status, error } = spawnSync('node-gyp rebuild', { env, shell: true, stdio: 'inherit' });
  return status === 0 ? undefined : (error?.message ?? 'node-gyp failed, as shown above');
}

// In a checkout, the prepare script follows and does the work.
if (!existsSync(new URL('prepare.mjs', import.meta.url))) {
  const { loadAddon, TOOLCHAIN } = await import('../dist/addon/loader.js');
  const { PQLANE_BUILD_FROM_SOURCE, npm_config_build_from_source } = process.env;
  const forced =
    PQLANE_BUILD_FROM_SOURCE === '1' || ['true', 'pqlane'].includes(npm_config_build_from_source);
  const failure = (forced || !succeeds(loadAddon)) && compile();
  if (failure) {
    console.error(`pqlane could not compile its addon: ${failure}.\n\n${TOOLCHAIN}`);
    process.exitCode = 1;
  }
}
