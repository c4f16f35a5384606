// What the package tests share: the installed tarball, the tools, and a way to run them.
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { download } from '../../scripts/lib/download.mjs';
import { root } from '../../scripts/lib/process.mjs';

/** `app` has the tarball installed with its scripts off, and the fixtures. */
export const { scratch, app, tarball, port } = inject('installed');

export const long = process.env.PACKAGE_LONG === '1';

const OTHER_NODES = ['20.19.0', '22.24.0', '24.23.0', '26.15.1'];

/** The Node executables to try: this one, and in the long form one of each major version. */
export const nodes = [
  { version: process.versions.node, path: () => process.execPath },
  ...(long ? OTHER_NODES : []).map((version) => ({
    version,
    path: () => join(download(`node-linux-${process.arch}`, version), 'bin/node'),
  })),
];

/** The path of one of this directory's tools. */
export const tool = (name: string) => join(root, 'test/package/node_modules/.bin', name);

interface Options {
  cwd?: string;
  env?: Record<string, string | undefined>;
}

/** Runs a program, in `app` unless told otherwise. */
export function attempt(command: string, args: string[], { cwd = app, env }: Options = {}) {
  // What npm and vitest say about the checkout must not reach a project that stands for a user's.
  const inherited = Object.entries(process.env).filter(
    ([name]) =>
      !/^(VITEST|npm_(package|lifecycle|command|config_local_prefix)|NODE_PATH)/.test(name),
  );
  const options = { cwd, env: { ...Object.fromEntries(inherited), ...env }, timeout: 590_000 };
  return new Promise<{ exit: unknown; stdout: string; stderr: string }>((resolve) => {
    execFile(command, args, options, (error, stdout, stderr) =>
      resolve({ exit: error ? (error.signal ?? error.code) : 0, stdout: stdout.trim(), stderr }),
    );
  });
}

/** What a program prints. Fails unless it succeeds. */
export async function output(command: string, args: string[], options?: Options) {
  const { exit, stdout, stderr } = await attempt(command, args, options);
  if (exit !== 0) throw new Error(`${command} ended with ${exit}:\n${stdout}\n${stderr}`);
  return stdout;
}

/** A new project that holds only query.cjs. */
export function emptyProject() {
  const directory = mkdtempSync(join(scratch, 'project-'));
  writeFileSync(join(directory, 'package.json'), '{}');
  cpSync(join(app, 'query.cjs'), join(directory, 'query.cjs'));
  return directory;
}
