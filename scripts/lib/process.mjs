// Runs programs for the project's scripts. It uses no npm package: it runs before any is installed.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The checkout's top directory. */
export const root = fileURLToPath(new URL('../..', import.meta.url));

/** A failure that the user can fix, reported without a stack. */
export class ScriptError extends Error {}

/** Runs a program in the checkout with its output shown. Throws unless it succeeds. */
export function run(command, args, options = {}) {
  const PATH = [join(root, 'node_modules/.bin'), process.env.PATH].join(delimiter);
  // On Windows, npm and its packages' commands are batch files, which only a shell starts.
  const shell =
    process.platform === 'win32' &&
    PATH.split(delimiter).some((at) => existsSync(join(at, `${command}.cmd`)));
  const line = shell
    ? [[command, ...args.map((arg) => `"${arg}"`)].join(' '), []]
    : [command, args];
  const result = spawnSync(...line, {
    shell,
    cwd: root,
    stdio: 'inherit',
    ...options,
    env: { ...process.env, PATH, ...options.env },
  });
  if (result.status !== 0) {
    const reason = result.error?.message ?? result.stderr ?? '';
    throw new ScriptError(`${command} ${args.join(' ')} failed. ${reason}`.trim());
  }
  return result.stdout?.toString().trim();
}

/** A program's output, or undefined if it is missing or fails. */
export function tryRun(command, args, options = {}) {
  try {
    return run(command, args, { stdio: 'pipe', ...options });
  } catch {
    return undefined;
  }
}

/** Runs a script's body, turning a ScriptError into a message and exit status 1. */
export async function main(body) {
  try {
    await body();
  } catch (error) {
    if (!(error instanceof ScriptError)) throw error;
    console.error(error.message);
    process.exitCode = 1;
  }
}
