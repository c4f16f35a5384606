// The parent's handle on a worker process.
import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { ScriptError } from '../lib/process.mjs';

const WORKER = fileURLToPath(new URL('worker.mjs', import.meta.url));

/** One driver in a process of its own. */
export class Contestant {
  samples = [];
  #child;
  #pending;

  /** `setting` has the `url`, and optionally `bun`, the path of Bun, and `prefix`, a launcher. */
  static async open(entrant, connections, { url, bun, prefix = [] }) {
    const { module, variant, build } = entrant;
    const runtime = module === 'bun' ? [bun] : [process.execPath, ...process.execArgv];
    const contestant = new Contestant(entrant, [...prefix, ...runtime, WORKER]);
    await contestant.ask({ command: 'open', module, variant, build, url, connections });
    return contestant;
  }

  constructor({ name, role, env }, [program, ...args]) {
    this.name = name;
    this.role = role;
    this.#child = spawn(program, args, {
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
      env: { ...process.env, ...env },
    });
    this.#child.on('message', (answer) => this.#pending.resolve(answer));
    this.#child.on('exit', () => this.#pending.reject(new ScriptError(`${name} failed.`)));
  }

  /** Has the worker run a command, and gives its outcome with `seconds` and `cpuMicros`. */
  ask(request) {
    return new Promise((resolve, reject) => {
      this.#pending = { resolve, reject };
      this.#child.send(request);
    });
  }

  async close() {
    await this.ask({ command: 'close' });
    this.#child.disconnect();
  }
}
