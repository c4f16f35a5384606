import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { root } from '../../scripts/lib/process.mjs';
import { build } from '../../scripts/lib/setup.mjs';
import { app, attempt, long, nodes, output, port, scratch } from './support';

const stem = join(app, `node_modules/pqlane/prebuilds/linux-${process.arch}/pqlane.glibc`);
const binary = `${stem}.node`;
const RUNTIME =
  /(^|\/)(ld-linux[\w-]*|linux-vdso|lib(c|m|dl|rt|pthread|gcc_s|atomic|stdc\+\+))\.so/;
const server = `host=127.0.0.1 port=${port} dbname=postgres`;

async function symbols(which: string) {
  return (await output('nm', ['--dynamic', '--just-symbols', which, binary])).split('\n');
}

/** Checks what fixtures/tls.mjs printed, and gives the libraries that its process had loaded. */
function checkTls(printed: string): string[] {
  const { rows, refusal, echoes, sharedObjects } = JSON.parse(printed);
  const pair = [
    { current_user: 'by_password', ssl: true, client_dn: null, length: 200_000 },
    { current_user: 'by_cert', ssl: true, client_dn: '/CN=by_cert', length: 200_000 },
  ];
  expect(rows).toEqual(Array(10).fill(pair).flat());
  expect(refusal).toContain('certificate verify failed');
  expect(echoes).toBeGreaterThan(0);
  return sharedObjects;
}

describe('the prebuilt binary', () => {
  test('exports only the entry points of Node-API', async () => {
    expect(await symbols('--defined-only')).toEqual([
      'napi_register_module_v1',
      'node_api_module_get_api_version_v1',
    ]);
  });

  test('imports only from Node-API, libuv and the C and C++ runtimes', async () => {
    const allowed = /^(napi_|node_api_|uv_|_ITM_|__gmon_start__)|@(GLIBC|GLIBCXX|CXXABI|GCC)_/;
    expect((await symbols('--undefined-only')).filter((name) => !allowed.test(name))).toEqual([]);
    const needed = (await output('objdump', ['-p', binary])).match(/(?<=NEEDED +)\S+/g) ?? [];
    expect(needed).toContain('libc.so.6');
    expect(needed.filter((name) => !RUNTIME.test(name))).toEqual([]);
  });

  test('comes with the licences of what it contains', () => {
    const text = readFileSync(`${stem}.LICENSES.txt`, 'utf8');
    expect(text).toMatch(/contains libpq \d\S*, OpenSSL \d\S*, node-addon-api/);
    expect(text).toContain('PostgreSQL Global Development Group');
    expect(text).toContain('TERMS AND CONDITIONS FOR USE, REPRODUCTION, AND DISTRIBUTION');
  });
});

describe.each(nodes)('Node $version, with only the C and C++ runtimes', ({ path }) => {
  const jail = mkdtempSync(join(scratch, 'root-'));
  // A user namespace lets anyone change the root.
  const chroot = process.getuid?.() === 0 ? ['chroot'] : ['unshare', '--map-root-user', 'chroot'];
  const inJail = (...args: string[]): [string, string[], object] => [
    chroot[0],
    [...chroot.slice(1), jail, '/node', ...args],
    { env: { PATH: `${process.env.PATH}:/usr/sbin`, PGSERVICEFILE: '/services' } },
  ];

  beforeAll(() => {
    const libraries = execFileSync('ldd', [path(), binary], { encoding: 'utf8' });
    for (const [library] of libraries.matchAll(/\/\S+(?= \(0x)/g))
      if (RUNTIME.test(library)) cpSync(library, join(jail, library), { dereference: true });
    cpSync(path(), join(jail, 'node'), { dereference: true });
    cpSync(app, join(jail, 'app'), { recursive: true, verbatimSymlinks: true });
    mkdirSync(join(jail, 'etc'));
    writeFileSync(join(jail, 'etc/hosts'), '127.0.0.1 localhost\n');
    writeFileSync(join(jail, 'services'), `[shop]\nldap://127.0.0.1:${port}/dc=x?a?one?(cn=b)\n`);
  });

  test('verify-full works with channel binding and certificates, beside node:tls', async () => {
    const loaded = checkTls(await output(...inJail('/app/tls.mjs', `${port}`)));
    expect(loaded.filter((name) => !RUNTIME.test(name))).toEqual([binary.replace(app, '/app')]);
  });

  test('the process can exit in the middle of handshakes', async () => {
    for (let round = 0; round < 3; round++)
      expect(await attempt(...inJail('/app/exit.mjs', `${port}`))).toMatchObject({ exit: 7 });
  });

  test.each([
    [`${server} user=by_kerberos`, 'libgssapi_krb5.so.2, which is not installed'],
    [`${server} user=postgres gssencmode=require`, 'libgssapi_krb5.so.2, which is not installed'],
    [`${server} user=postgres service=shop`, 'libldap, which is not installed'],
  ])('asking for a missing library names it (%#)', async (conninfo, message) => {
    expect(await output(...inJail('/app/failure.mjs', conninfo))).toContain(message);
  });
});

describe('on a system that has Kerberos and LDAP', () => {
  const failure = (conninfo: string, env: Record<string, string>) =>
    output(process.execPath, ['failure.mjs', conninfo], { env });

  test("Kerberos is the system's", async () => {
    const env = { KRB5_CONFIG: join(app, 'krb5.conf'), KRB5CCNAME: join(scratch, 'no-tickets') };
    writeFileSync(env.KRB5_CONFIG, '[libdefaults]\ndns_canonicalize_hostname = false\n');
    expect(await failure(`${server} user=by_kerberos`, env)).toContain('No Kerberos credentials');
  });

  test('a service is looked up in LDAP', async () => {
    const element = (tag: number, ...parts: (Buffer | string)[]) => {
      const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
      return Buffer.concat([Buffer.of(tag, body.length), body]);
    };
    const success = (tag: number) => element(tag, Buffer.of(10, 1, 0), element(4), element(4));
    const attribute = element(0x30, element(4, 'a'), element(0x31, element(4, 'user=from_ldap')));
    const entry = element(0x64, element(4, 'cn=b'), element(0x30, attribute));
    // The replies to a bind and to a search, by the request's tag.
    const replies = { 96: [success(0x61)], 99: [entry, success(0x65)] };
    const directory = createServer((socket) => {
      socket.on('data', (request) => {
        for (const reply of replies[request[5]] ?? [])
          socket.write(element(0x30, request.subarray(2, 5), reply));
      });
    });
    onTestFinished(() => void directory.close());
    await once(directory.listen(0, '127.0.0.1'), 'listening');

    const env = { PGSERVICEFILE: join(scratch, 'services') };
    const address = `127.0.0.1:${(directory.address() as any).port}`;
    writeFileSync(env.PGSERVICEFILE, `[shop]\nldap://${address}/dc=x?a?one?(cn=b)\n`);
    expect(await failure(`${server} service=shop`, env)).toContain('user "from_ldap"');
  });
});

describe.runIf(long).each(nodes)("Node $version, with the system's libpq", ({ path }) => {
  beforeAll(build);

  test('verify-full works with channel binding and certificates, beside node:tls', async () => {
    const env = { PQLANE_PREBUILD: root };
    const loaded = checkTls(await output(path(), ['tls.mjs', `${port}`], { env }));
    expect(loaded.join()).toContain('libpq.so');
  });
});
