import { createPrivateKey } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { connect as connectNatively } from 'pqlane';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { makeCertificate, serveTls, TLS_SETTINGS } from '../../scripts/lib/certificates.mjs';
import { Cluster } from '../../scripts/lib/cluster.mjs';
import { jsonFromNode } from '../support/child';
import { failure } from '../support/database';
import { hasFileModes, hasUnixSockets, stubTemporaryDirectory } from '../support/platform';
import { serve } from '../support/proxy';
import { compare, driverFor, ours, outcome } from './differential';

const HBA = `hostssl all holder 127.0.0.1/32 cert
host all secretive 127.0.0.1/32 scram-sha-256
host all all 127.0.0.1/32 trust
local all all trust`;

let cluster: any;
let versions: { serverVersion: number; libpqVersion: number };
let target: { host: string; port: number; user: string; database: string };
let files: Record<'authority' | 'stranger' | 'holder', { cert: string; key: string }>;
const pem = (path: string) => readFileSync(path, 'utf8');
const ca = () => pem(files.authority.cert);
const url = (query: string) => ({
  connectionString: `postgres://postgres@localhost:${cluster.port}/postgres?${query}`,
});

beforeAll(async () => {
  const prepare = (made: any) => {
    const { authority } = serveTls(made);
    const holder = makeCertificate(made.directory, 'holder', { issuer: authority });
    files = { authority, holder, stranger: makeCertificate(made.directory, 'stranger') };
    made.write('pg_hba.conf', HBA);
  };
  cluster = await Cluster.create({ settings: TLS_SETTINGS, prepare });
  target = { host: 'localhost', port: cluster.port, user: 'postgres', database: 'postgres' };
  await using admin = await connectNatively(cluster.url);
  versions = admin.info;
  await admin.script("create role holder login; create role secretive login password 'it''s é'");
});
afterAll(() => cluster.remove());
afterEach(() => void vi.unstubAllEnvs());

/** How both drivers fare with these options. */
const verdict = (options: object) =>
  compare(target, async ({ connect }) => {
    const client = await outcome(() => connect(options));
    if (client instanceof Error) return 'refused';
    const { rows } = await client.query('select ssl from pg_stat_ssl where pid = pg_backend_pid()');
    return rows[0].ssl ? 'encrypted' : 'plain';
  });

describe.each(['127.0.0.1', 'localhost'])('connecting to %s', (host) => {
  const withSsl = (ssl: unknown, rest?: object) => verdict({ host, ssl, ...rest });
  beforeEach(({ skip }) => {
    skip(host !== 'localhost' && versions.libpqVersion < 150_000, 'libpq 14 matches only names');
  });

  test('an untrusted certificate is refused, unless verifying is off', async () => {
    for (const ssl of [
      true,
      {},
      { require: true },
      { rejectUnauthorized: undefined },
      { ca: '' },
    ]) {
      expect(await withSsl(ssl)).toBe('refused');
    }
    expect(await withSsl({ ca: pem(files.stranger.cert) })).toBe('refused');
    expect(await withSsl({ rejectUnauthorized: false, ca: pem(files.stranger.cert) })).toBe(
      'encrypted',
    );
    expect(await withSsl('no-verify')).toBe('encrypted');
    expect(await withSsl(undefined)).toBe('plain');
  });

  test('an authority in memory is trusted', async () => {
    for (const each of [ca(), Buffer.from(ca()), [pem(files.stranger.cert), Buffer.from(ca())]]) {
      expect(await withSsl({ ca: each })).toBe('encrypted');
    }
    expect(await withSsl({ ca: ca(), crl: 'broken' })).toBe('refused');
  });

  test('a certificate and key in memory log in', async () => {
    const [cert, key] = [pem(files.holder.cert), pem(files.holder.key)];
    const cipher = {
      type: 'pkcs8',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'p',
    } as const;
    const locked = createPrivateKey(key).export(cipher);
    const asHolder = (ssl: object) => withSsl({ ca: ca(), ...ssl }, { user: 'holder' });
    expect(await asHolder({ cert, key })).toBe('encrypted');
    expect(await asHolder({ cert, key: locked, passphrase: 'p' })).toBe('encrypted');
    expect(await asHolder({ cert, key: [{ pem: locked, passphrase: 'p' }] })).toBe('encrypted');
    expect(await asHolder({ cert, key: locked, passphrase: 'wrong' })).toBe('refused');
    expect(await asHolder({})).toBe('refused');
  });
});

test('every sslmode but disable and no-verify verifies, in a URL or the environment', async () => {
  for (const mode of ['prefer', 'require', 'verify-ca', 'verify-full']) {
    expect(await verdict(url(`sslmode=${mode}`))).toBe('refused');
    expect(await verdict(url(`sslmode=${mode}&sslrootcert=${files.authority.cert}`))).toBe(
      'encrypted',
    );
    vi.stubEnv('PGSSLMODE', mode);
    expect(await verdict({ host: 'localhost' })).toBe('refused');
    expect(await verdict({ ssl: false })).toBe('plain');
  }
  expect(await verdict(url('sslmode=disable'))).toBe('plain');
  expect(await verdict(url('sslmode=no-verify'))).toBe('encrypted');
  expect(await verdict(url('sslmode=require&uselibpqcompat=true'))).toBe('encrypted');
});

test("a URL's sslmode replaces the ssl option, and a URL without one leaves it", async () => {
  expect(await verdict({ ...url('sslmode=require'), ssl: { ca: ca() } })).toBe('refused');
  expect(await verdict({ ...url('application_name=a'), ssl: { ca: ca() } })).toBe('encrypted');
});

test("libpq's files and variables add no trust", async () => {
  vi.stubEnv('PGSSLROOTCERT', files.authority.cert);
  vi.stubEnv('PGSSLCERT', files.holder.cert).stubEnv('PGSSLKEY', files.holder.key);
  expect(await verdict({ host: 'localhost', ssl: true })).toBe('refused');
  expect(await verdict({ user: 'holder', ssl: { ca: ca() } })).toBe('refused');
});

test('NODE_EXTRA_CA_CERTS is trusted', async () => {
  const source = `import pg from 'pqlane/pg';
    const client = await new pg.Client(url).connect();
    console.log((await client.query('select ssl from pg_stat_ssl where pid = pg_backend_pid()')).rows[0].ssl);
    await client.end();`;
  const env = { NODE_EXTRA_CA_CERTS: files.authority.cert };
  expect(await jsonFromNode(source, { url: url('ssl=true').connectionString, env })).toBe(true);
});

test('direct negotiation works from version 17, and is refused before', async () => {
  const { serverVersion, libpqVersion } = versions;
  const options = { ssl: { ca: ca() }, sslnegotiation: 'direct' };
  const client = await outcome(driverFor(ours, target).connect(options));
  expect(client instanceof ours.Client).toBe(Math.min(serverVersion, libpqVersion) >= 170_000);
});

test('TLS is never dropped', async () => {
  const port = await serve((socket) => socket.once('data', () => socket.write('N')));
  const socket = hasUnixSockets ? [{ host: cluster.directory }] : [];
  for (const options of [{ host: '127.0.0.1', port }, ...socket]) {
    for (const ssl of [true, { rejectUnauthorized: false }]) {
      const error = await compare(target, ({ connect }) => outcome(connect({ ...options, ssl })));
      expect(error.message).toBe('The server does not support SSL connections');
    }
  }
});

test.each(['checkServerIdentity', 'pfx', 'ciphers', 'secureContext', 'sslmode'])(
  'ssl.%s is an error',
  (name) => {
    expect(() => new ours.Client({ ...target, ssl: { [name]: 'x' } })).toThrow(name);
  },
);

test('the key is on disk only while connecting, private and encrypted', async () => {
  const temporary = join(cluster.directory, 'temporary');
  mkdirSync(temporary);
  stubTemporaryDirectory(temporary);
  const ssl = { ca: ca(), cert: pem(files.holder.cert), key: pem(files.holder.key) };
  const seen: unknown[] = [];
  const password = () => {
    const key = join(temporary, readdirSync(temporary)[0], 'key');
    seen.push(statSync(join(key, '..')).mode & 0o777, statSync(key).mode & 0o777, pem(key));
    return '';
  };
  const { connect } = driverFor(ours, target);
  await connect({ user: 'holder', ssl, password });
  await failure(connect({ user: 'nobody', ssl }));
  const modes = hasFileModes ? [0o700, 0o600] : seen.slice(0, 2);
  expect(seen).toEqual([...modes, expect.stringContaining('ENCRYPTED PRIVATE KEY')]);
  expect(readdirSync(temporary)).toEqual([]);
});

test('passwords', async () => {
  const [right, later, wrong, thrown] = await compare(target, async ({ connect }) => {
    const logIn = async (password: unknown, rest?: object) => {
      const { code, message, user } = await outcome(
        connect({ user: 'secretive', password, ...rest }),
      );
      return user ?? [code, message];
    };
    return [
      await logIn("it's é", { ssl: { ca: ca() }, enableChannelBinding: true }),
      await logIn(async ({ user }: any) => user && "it's é"),
      await logIn('wrong'),
      await logIn(() => Promise.reject(new Error('no vault'))),
    ];
  });
  expect([right, later, wrong[0], thrown[1]]).toEqual([
    'secretive',
    'secretive',
    '28P01',
    'no vault',
  ]);
});

// Last, since it changes the server's certificate.
test("the host's name is checked as Node checks it", async () => {
  const hosts = 'DNS:db.test,DNS:127.0.0.1';
  const issuer = files.authority;
  const other = makeCertificate(cluster.directory, 'other', {
    subject: '127.0.0.1',
    issuer,
    hosts,
  });
  cluster.write('server.crt', pem(other.cert));
  cluster.write('server.key', pem(other.key));
  await cluster.stop();
  await cluster.start();
  const host = '127.0.0.1';
  expect(await verdict({ host, ssl: { ca: ca() } })).toBe('refused');
  expect(await verdict({ host: 'localhost', ssl: { ca: ca() } })).toBe('refused');
  expect(await verdict({ host, ssl: { ca: ca(), servername: 'db.test' } })).toBe('encrypted');
  expect(await verdict({ host, ssl: { ca: ca(), servername: 'other.test' } })).toBe('refused');
  const anyName = `uselibpqcompat=true&sslmode=verify-ca&sslrootcert=`;
  expect(await verdict(url(anyName + files.authority.cert))).toBe('encrypted');
  expect(await verdict(url(anyName + files.stranger.cert))).toBe('refused');
});
