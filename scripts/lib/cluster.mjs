// Throwaway PostgreSQL clusters on loopback, for the demo, the tests and the benchmark.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  chmodSync,
  chownSync,
  closeSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { run, ScriptError, tryRun } from './process.mjs';
import { serverDirectory } from './setup.mjs';

/** A loopback port that is free at this moment. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** The `uid` and `gid` for a server process. PostgreSQL refuses to run as root. */
export function serverUser() {
  if (process.getuid?.() !== 0) return {};
  const name = tryRun('id', ['postgres']) === undefined ? 'nobody' : 'postgres';
  return { uid: Number(tryRun('id', ['-u', name])), gid: Number(tryRun('id', ['-g', name])) };
}

/** A temporary directory that a server process owns. */
export function serverTempDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'pqlane-'));
  const { uid, gid } = serverUser();
  if (uid !== undefined) chownSync(directory, uid, gid);
  return directory;
}

const live = new Set();

function removeAll() {
  for (const cluster of live) cluster.discard();
}

/** A cluster that trusts the superuser `postgres`. It is removed when the process ends, at the latest. */
export class Cluster {
  host = '127.0.0.1';
  port = 0;
  /** Holds the data, the log and the Unix socket. */
  directory = serverTempDirectory();
  data = join(this.directory, 'data');
  #server;

  constructor(bin = serverDirectory()) {
    this.bin = bin;
    if (live.size === 0) process.once('exit', removeAll);
    live.add(this);
  }

  /** Creates and starts a cluster. `prepare` may write files before it starts. */
  static async create({ settings = {}, bin, prepare } = {}) {
    const cluster = new Cluster(bin);
    const options = ['-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
    cluster.tool('initdb', ['-D', cluster.data, ...options]);
    await cluster.configure(settings);
    await prepare?.(cluster);
    return cluster.start();
  }

  get url() {
    return `postgres://postgres@${this.host}:${this.port}/postgres`;
  }

  /** Runs one of the server's programs as the server's user. */
  tool(name, args) {
    return run(join(this.bin, name), args, { ...serverUser(), cwd: this.directory, stdio: 'pipe' });
  }

  /** Takes its data from a cluster that is stopped. */
  copyFrom(other) {
    run('cp', ['-pR', other.data, this.data]);
  }

  /** Writes a file into the data directory, readable by the server alone. */
  write(name, content) {
    const path = join(this.data, name);
    writeFileSync(path, content);
    chmodSync(path, 0o600);
    const { uid, gid } = serverUser();
    if (uid !== undefined) chownSync(path, uid, gid);
  }

  /** Picks a port, and appends it and `settings` to the configuration. */
  async configure(settings) {
    this.port = await freePort();
    const all = {
      listen_addresses: this.host,
      port: this.port,
      unix_socket_directories: this.directory,
      fsync: 'off',
      timezone: 'UTC',
      ...settings,
    };
    const lines = Object.entries(all).map(([name, value]) => `${name} = '${value}'\n`);
    appendFileSync(join(this.data, 'postgresql.conf'), lines.join(''));
  }

  /** Starts the server, and resolves once it takes connections. */
  async start() {
    const logPath = join(this.directory, 'log');
    const log = openSync(logPath, 'w');
    const options = { ...serverUser(), cwd: this.directory, stdio: ['ignore', log, log] };
    // Its own process group keeps Ctrl-C from reaching it before the script has finished with it.
    this.#server = spawn(join(this.bin, 'postgres'), ['-D', this.data], {
      ...options,
      detached: true,
    });
    closeSync(log);
    for (let waited = 0; waited < 60_000 && this.#server.exitCode === null; waited += 20) {
      if (/ready to accept/.test(readFileSync(logPath, 'utf8'))) return this;
      await sleep(20);
    }
    throw new ScriptError(`PostgreSQL did not start:\n${readFileSync(logPath, 'utf8')}`);
  }

  /** Stops the server: `fast` ends its sessions, and `immediate` is a crash. */
  async stop(mode = 'fast') {
    const server = this.#server;
    if (!server || server.exitCode !== null || server.signalCode !== null) return;
    server.kill(mode === 'fast' ? 'SIGINT' : 'SIGQUIT');
    await once(server, 'exit');
  }

  /** Stops the server and deletes its files. */
  async remove() {
    await this.stop('immediate');
    this.discard();
  }

  /** As `remove`, without waiting. */
  discard() {
    this.#server?.kill('SIGQUIT');
    rmSync(this.directory, { recursive: true, force: true, maxRetries: 10 });
    live.delete(this);
    if (live.size === 0) process.off('exit', removeAll);
  }
}

/** Calls `use` with DATABASE_URL if that is set, and otherwise with a throwaway cluster's URL. */
export async function withDatabase(use, options) {
  if (process.env.DATABASE_URL) return use(process.env.DATABASE_URL);
  // Exiting, unlike dying of the signal, runs the clean-up.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.once(signal, () => process.exit(130));
  const cluster = await Cluster.create(options);
  try {
    return await use(cluster.url, cluster);
  } finally {
    await cluster.remove();
  }
}
