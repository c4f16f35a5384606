import { createPrivateKey } from 'node:crypto';
import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { connect, parseConninfo } from 'pqlane';
import { connectSync } from 'pqlane/sync';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { makeCertificate, serveTls, TLS_SETTINGS } from '../../../scripts/lib/certificates.mjs';
import { Cluster } from '../../../scripts/lib/cluster.mjs';
import { jsonFromNode } from '../../support/child';
import { closing, failure } from '../../support/database';
import { directoryOf, fileOf } from '../../support/files';
import { hasFileModes, stubTemporaryDirectory } from '../../support/platform';

let cluster: any;
let ca: string;
let stranger: string;
let cert: string;
let key: string;
const read = (path: string) => readFileSync(path, 'utf8');
const IS_ENCRYPTED = 'select ssl from pg_stat_ssl where pid = pg_backend_pid()';

beforeAll(async () => {
  const prepare = (made: any) => {
    const { authority } = serveTls(made);
    const holder = makeCertificate(made.directory, 'holder', { issuer: authority });
    const other = makeCertificate(made.directory, 'stranger');
    [ca, stranger, cert, key] = [authority.cert, other.cert, holder.cert, holder.key].map(read);
    made.write('pg_hba.conf', 'hostssl all holder all cert\nhost all postgres all trust');
  };
  cluster = await Cluster.create({ settings: TLS_SETTINGS, prepare });
  await using admin = await connect(cluster.url);
  await admin.query('create role holder login');
});
afterAll(() => cluster.remove());
beforeEach(() => void vi.stubEnv('HOME', directoryOf()));
afterEach(() => void vi.unstubAllEnvs());

describe.each([
  ['connect', connect],
  ['connectSync', connectSync],
] as const)('%s', (_name, open) => {
  /** How the connect went: `encrypted`, `plain`, or everything that the error shows. */
  async function verdict(query: string, options: any = {}) {
    try {
      const conn = closing(await open(`${cluster.url}?${query}`, options));
      return (await conn.value(IS_ENCRYPTED)) ? 'encrypted' : 'plain';
    } catch (error) {
      return inspect(error, { depth: null });
    }
  }
  const UNTRUSTED = /certificate verify failed/;
  const otherName = { host: 'other.test', libpq: { hostaddr: '127.0.0.1' } };

  test('an authority is trusted as text, as a Buffer, and as an env file leaves it', async () => {
    const forms = [
      ca,
      Buffer.from(ca),
      ca.replaceAll('\n', '\\n'),
      ca.replaceAll('\n', '\r\n  '),
      ca.replaceAll('\n', ' '),
    ];
    for (const form of forms) {
      expect(await verdict('sslmode=verify-full', { libpq: { sslrootcert: form } })).toBe(
        'encrypted',
      );
    }
    expect(await verdict('', { ssl: { ca: [stranger, Buffer.from(ca)] } })).toBe('encrypted');
    vi.stubEnv('PGSSLROOTCERT', ca);
    expect(await verdict('sslmode=verify-full')).toBe('encrypted');
  });

  test('an authority that is given is never ignored', async () => {
    for (const query of ['', 'sslmode=prefer', 'sslmode=require', 'sslmode=no-verify']) {
      for (const sslrootcert of [stranger, fileOf(stranger)]) {
        expect(await verdict(query, { libpq: { sslrootcert } })).toMatch(UNTRUSTED);
      }
      expect(await verdict(query, { libpq: { sslrootcert: 'absent.pem' } })).toMatch(
        /"absent.pem" cannot be read/,
      );
    }
    expect(await verdict('', { ssl: { ca: stranger, rejectUnauthorized: false } })).toMatch(
      UNTRUSTED,
    );
    expect(await verdict('', { ssl: { ca: 'ca.pem' } })).toMatch(/"ca" must be PEM text/);
    expect(await verdict('', { ssl: { ca, crl: ca } })).toMatch(/CRL/);
  });

  test('the ssl option verifies, and never lowers an sslmode', async () => {
    expect(await verdict('sslmode=require', { ssl: true })).toMatch(UNTRUSTED);
    expect(await verdict('', { ssl: { ca }, ...otherName })).toMatch(/does not match host name/);
    expect(await verdict('sslmode=verify-ca', { ssl: { ca }, ...otherName })).toBe('encrypted');
    expect(await verdict('', { ssl: { rejectUnauthorized: false } })).toBe('encrypted');
    expect(await verdict('sslmode=verify-full', { ssl: { rejectUnauthorized: false } })).toMatch(
      UNTRUSTED,
    );
    expect(await verdict('', { ssl: false })).toBe('plain');
    expect(await verdict('sslmode=require', { ssl: false })).toBe('encrypted');
    expect(await verdict('', { ssl: { pfx: 'x' } })).toMatch(/unknown ssl option "pfx"/);
  });

  test.each(['sslmode=verify-full', 'sslmode=verify-ca', 'sslrootcert=system', 'ssl=1'])(
    "?%s trusts the system's authorities, for the host's name only",
    async (query) => {
      const refusal = await verdict(query);
      expect(refusal).toMatch(/certificate verify failed.*\n.*private authority/);
      expect(refusal).not.toMatch(/disable|no-verify|rejectUnauthorized/);
      for (const variable of ['SSL_CERT_FILE', 'NODE_EXTRA_CA_CERTS']) {
        vi.stubEnv(variable, fileOf(ca));
        expect(await verdict(query)).toBe('encrypted');
        expect(await verdict(query, otherName)).toMatch(/does not match host name/);
        vi.stubEnv(variable, undefined);
      }
    },
  );

  // On Windows, no variable moves libpq's directory.
  test.runIf(process.platform !== 'win32')(
    "libpq's own root file comes before the system's",
    async ({ skip }) => {
      const { libpqVersion } = closing(await connect(cluster.url)).info;
      skip(libpqVersion < 150_000, 'libpq 14 takes no notice of HOME');
      vi.stubEnv('SSL_CERT_FILE', fileOf(ca));
      vi.stubEnv('HOME', directoryOf({ '.postgresql/root.crt': stranger }));
      expect(await verdict('sslmode=verify-full')).toMatch(UNTRUSTED);
      expect(await verdict('sslmode=no-verify')).toBe('encrypted');
    },
  );

  test('a certificate and key log in, and leave no file', async () => {
    const temporary = directoryOf();
    stubTemporaryDirectory(temporary);
    const cipher = {
      type: 'pkcs8',
      format: 'pem',
      cipher: 'aes-128-cbc',
      passphrase: 'p',
    } as const;
    const locked = createPrivateKey(key).export(cipher);
    const user = 'holder';
    expect(await verdict('', { user, ssl: { ca, cert, key: locked, passphrase: 'p' } })).toBe(
      'encrypted',
    );
    expect(await verdict('', { user, ssl: { ca, cert, key: locked } })).toMatch(/its passphrase/);
    const libpq = { sslmode: 'require', sslcert: cert, sslkey: Buffer.from(key) };
    expect(await verdict('', { user, libpq })).toBe('encrypted');
    expect(readdirSync(temporary)).toEqual([]);
  });

  test('no error shows a key, however it was mangled or misplaced', async () => {
    const [, ...lines] = key.trim().split('\n').slice(0, -1);
    const encoded = Buffer.from(key).toString('base64');
    for (const value of [
      key.slice(0, 120),
      key.slice(20),
      lines.join(''),
      lines.join('\\n'),
      encoded,
    ]) {
      for (const keyword of ['sslkey', 'sslcert', 'sslrootcert']) {
        const libpq = { sslmode: 'require', sslcert: cert, sslkey: key, [keyword]: value };
        const shown = await verdict('', { user: 'holder', libpq });
        expect(shown).toMatch(/Error/);
        for (const part of [lines[0], encoded]) expect(shown).not.toContain(part.slice(0, 50));
      }
    }
    expect(inspect(parseConninfo(`sslkey='${key}'`))).not.toContain(lines[0]);
  });
});

test('over TLS, a bad row stops an endless COPY', async () => {
  const conn = closing(await connect(cluster.url, { ssl: { ca } }));
  await conn.query('create temp table numbers (n int)');
  function* endless() {
    for (;;) yield 'no number\n'.repeat(5000);
  }
  expect((await failure(conn.copyFrom('copy numbers from stdin', endless()))).code).toBe('22P02');
});

test('a query is cancelled although the files of its connect are gone', async () => {
  const conn = closing(await connect(cluster.url, { user: 'holder', ssl: { ca, cert, key } }));
  await failure(conn.query('select pg_sleep(30)', [], { timeoutMs: 50 }));
  expect(await conn.value('select 1')).toBe(1);
});

test.runIf(hasFileModes)('an unreadable home leaves TLS on', async () => {
  const HOME = directoryOf();
  const source = `import { connect } from 'pqlane';
    import { connectSync } from 'pqlane/sync';
    await (await connect(url + '?ssl=0')).close();
    if (process.getuid() === 0) process.seteuid('nobody');
    const seen = [];
    for (const open of [connect, connectSync]) for (const query of ['', '?sslmode=require']) {
      seen.push(await (await open(url + query)).value(${JSON.stringify(IS_ENCRYPTED)}));
    }
    console.log(JSON.stringify(seen));`;
  chmodSync(HOME, 0);
  const seen = await jsonFromNode(source, { url: cluster.url, env: { HOME } }).finally(() =>
    chmodSync(HOME, 0o700),
  );
  expect(seen).toEqual([true, true, true, true]);
});
