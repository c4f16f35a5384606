// Runs a script in a Node process of its own, for what concerns a whole process.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));

interface ChildOptions {
  /** Available to the script as `url`. */
  url?: string;
  flags?: string[];
  env?: Record<string, string>;
}

/** Runs an ES module that may import 'pqlane'. It is ended if it has not exited in 25 seconds. */
export function runNode(source: string, { url, flags = [], env }: ChildOptions = {}) {
  const args = [
    ...flags,
    '--input-type=module',
    '-e',
    `const url = ${JSON.stringify(url)};\n${source}`,
  ];
  const options = {
    cwd: root,
    env: { ...process.env, ...env },
    timeout: Number(process.env.CHILD_TIMEOUT_MS ?? 25_000),
  };
  return new Promise<{ exit: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(process.execPath, args, options, (error, stdout, stderr) =>
      resolve({ exit: error ? (error.signal ?? error.code) : 0, stdout: stdout.trim(), stderr }),
    );
  });
}

/** What the script prints, parsed as JSON. Fails unless it exits cleanly by itself. */
export async function jsonFromNode(source: string, options?: ChildOptions): Promise<any> {
  const { exit, stdout, stderr } = await runNode(source, options);
  if (exit !== 0) throw new Error(`the script ended with ${exit}:\n${stderr}`);
  return JSON.parse(stdout);
}

/** Starts a script in which pqlane's timers of one kind run this many times faster. */
export const hurried = (kind: 'setTimeout' | 'setInterval', factor: number) => `{
  const { default: timers } = await import('node:timers');
  const real = timers.${kind};
  Object.assign(timers, { ${kind}: (callback, ms) => real(callback, ms / ${factor}) });
}
const { connect, createPool } = await import('pqlane');
`;
