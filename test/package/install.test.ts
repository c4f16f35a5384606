import { cpSync, existsSync, readdirSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { embeddedLibpqEnv } from '../../scripts/lib/embedded.mjs';
import { root } from '../../scripts/lib/process.mjs';
import { app, attempt, emptyProject, long, output, tarball, tool } from './support';

const INSTALL = ['install', '--prefer-offline', '--no-audit', '--ignore-scripts=false'];
const query = (cwd: string) => output(process.execPath, ['query.cjs'], { cwd });
const isCompiled = (cwd: string) => existsSync(join(cwd, 'node_modules/pqlane/build'));

async function usesSystemLibpq(cwd: string) {
  const source = 'require("pqlane"), process.report.getReport().sharedObjects.join()';
  return (await output(process.execPath, ['-p', source], { cwd })).includes('libpq.so');
}

/** A project in which pqlane's only prebuild is for another platform. */
function unsupportedProject() {
  const cwd = emptyProject();
  for (const name of ['node_modules', 'package.json'])
    cpSync(join(app, name), join(cwd, name), { recursive: true, verbatimSymlinks: true });
  const prebuilds = join(cwd, 'node_modules/pqlane/prebuilds');
  renameSync(join(prebuilds, `linux-${process.arch}`), join(prebuilds, 'aix-ppc64'));
  return cwd;
}

/** Runs npm with a PATH that has Node and a shell, but neither a compiler nor pg_config. */
async function bareNpm(args: string[], cwd: string) {
  const PATH = emptyProject();
  symlinkSync(process.execPath, join(PATH, 'node'));
  symlinkSync('/bin/sh', join(PATH, 'sh'));
  return attempt(await output('sh', ['-c', 'command -v npm']), args, { cwd, env: { PATH } });
}

test('the tarball holds what is run and what is compiled, and nothing of the checkout', async () => {
  const files = (await output('tar', ['-tzf', tarball])).replaceAll(/^package\//gm, '').split('\n');
  const sources = readdirSync(join(root, 'native'), { recursive: true }).filter((name) =>
    /\.(cc|h)$/.test(name),
  );
  const wanted = [
    'binding.gyp',
    'LICENSE',
    'dist/index.d.ts',
    ...sources.map((s) => `native/${s}`),
  ];
  expect(files).toEqual(expect.arrayContaining(wanted));
  expect(files.filter((file) => /^(build|lib|test)\/|(^|\/)\./.test(file))).toEqual([]);
});

test('npm, with scripts on and no compiler, installs the prebuild', async () => {
  const cwd = emptyProject();
  expect(await bareNpm([...INSTALL, tarball], cwd)).toMatchObject({ exit: 0 });
  expect(await query(cwd)).toBe('42');
  expect(isCompiled(cwd)).toBe(false);
});

test('pnpm installs the prebuild', async () => {
  const cwd = emptyProject();
  const places = [`--store-dir=${cwd}/store`, `--config.cache-dir=${cwd}/cache`];
  await output(tool('pnpm'), ['add', tarball, ...places], { cwd });
  expect(await query(cwd)).toBe('42');
});

describe('with no matching prebuild', () => {
  test('loading says what to install', async () => {
    const { stderr } = await attempt(process.execPath, ['query.cjs'], {
      cwd: unsupportedProject(),
    });
    expect(stderr).toMatch(/Error: pqlane could not load its addon on linux-.*libpq-dev/s);
    expect(stderr).toContain('ERR_PQLANE_ADDON');
  });

  test('installing without the tools says what to install', async () => {
    const rebuild = ['rebuild', 'pqlane', '--ignore-scripts=false'];
    const { exit, stderr } = await bareNpm(rebuild, unsupportedProject());
    expect(stderr).toMatch(/pg_config is not on the PATH.*apt-get install g\+\+/s);
    expect(exit).toBe(1);
  });

  test.runIf(long)("installing compiles against the system's libpq", async () => {
    const cwd = unsupportedProject();
    await output('npm', ['rebuild', 'pqlane', '--ignore-scripts=false'], { cwd });
    expect(await query(cwd)).toBe('42');
    expect(await usesSystemLibpq(cwd)).toBe(true);

    const env = { ...embeddedLibpqEnv(18), PQLANE_DEEPBIND: '' };
    const { stderr } = await attempt(process.execPath, ['query.cjs'], { cwd, env });
    expect(stderr).toMatch(/needs OpenSSL 1.*PQLANE_DEEPBIND=1/);
  });
});

test.runIf(long)('PQLANE_BUILD_FROM_SOURCE passes over the prebuild', async () => {
  const cwd = emptyProject();
  await output('npm', [...INSTALL, tarball], { cwd, env: { PQLANE_BUILD_FROM_SOURCE: '1' } });
  expect(await query(cwd)).toBe('42');
  expect(await usesSystemLibpq(cwd)).toBe(true);
});

test.runIf(long)('the last commit installs from a git URL', async () => {
  const cwd = emptyProject();
  const commit = await output('git', ['rev-parse', 'HEAD'], { cwd: root });
  await output('npm', [...INSTALL, `git+file://${root.replace(/\/$/, '')}#${commit}`], { cwd });
  expect(await query(cwd)).toBe('42');
  expect(isCompiled(cwd)).toBe(true);
});
