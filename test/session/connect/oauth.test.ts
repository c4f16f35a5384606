// The real libpq 18, in a child process, against a mock of the server's OAUTHBEARER exchange.
import { readFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { createPool } from 'pqlane';
import { beforeAll, expect, test } from 'vitest';
import { makeCertificate } from '../../../scripts/lib/certificates.mjs';
import { embeddedLibpqEnv } from '../../../scripts/lib/embedded.mjs';
import { jsonFromNode } from '../../support/child';
import { useDatabase } from '../../support/database';
import { directoryOf } from '../../support/files';
import { serve } from '../../support/proxy';

const database = useDatabase();
const ISSUER = 'https://issuer.invalid';
const TLS_REQUEST = 80877103;
const GSS_REQUEST = 80877104;
let env: Record<string, string>;

beforeAll(() => {
  env = embeddedLibpqEnv(18);
});

function message(type: string, body: string, code?: number) {
  const head = Buffer.alloc(code === undefined ? 5 : 9);
  head.write(type);
  head.writeInt32BE(head.length - 1 + body.length, 1);
  if (code !== undefined) head.writeInt32BE(code, 5);
  return Buffer.concat([head, Buffer.from(body)]);
}

/** Each message of the login is one read, since the client awaits the answer to the last. */
const next = (socket: Socket) => new Promise<Buffer>((resolve) => socket.once('data', resolve));

/** A server that lets a user in for the token `token-of-<user>`, and records every token. */
async function mockServer(tls: boolean) {
  const files = makeCertificate(directoryOf(), 'server', { hosts: 'IP:127.0.0.1' });
  const identity = { isServer: true, cert: readFileSync(files.cert), key: readFileSync(files.key) };
  const logins: { user: string; token: string; encrypted: boolean }[] = [];

  async function greet(socket: Socket): Promise<unknown> {
    const first = await next(socket);
    const request = first.readInt32BE(4);
    if (request === TLS_REQUEST || request === GSS_REQUEST) {
      const upgrades = tls && request === TLS_REQUEST;
      socket.write(upgrades ? 'S' : 'N');
      return greet(
        upgrades ? new TLSSocket(socket, identity).on('error', () => undefined) : socket,
      );
    }
    const user = /user\0(.*?)\0/.exec(String(first))?.[1] ?? '';
    socket.write(message('R', 'OAUTHBEARER\0\0', 10));
    const token = /auth=Bearer (\S+)/.exec(String(await next(socket)).replaceAll('\x01', ' '))?.[1];
    if (token) logins.push({ user, token, encrypted: socket instanceof TLSSocket });
    if (token === `token-of-${user}`) {
      const ready = [
        message('R', '', 0),
        message('S', 'client_encoding\0UTF8\0'),
        message('Z', 'I'),
      ];
      socket.write(Buffer.concat(ready));
      // The driver's first statement gets an empty answer.
      await next(socket);
      const types = ['1', '2', 'n', 'I'];
      return socket.write(Buffer.concat([...types.map((type) => message(type, '')), ready[2]]));
    }
    const discovery = `${ISSUER}/.well-known/openid-configuration`;
    socket.write(
      message(
        'R',
        JSON.stringify({ status: 'invalid_token', 'openid-configuration': discovery }),
        11,
      ),
    );
    await next(socket);
    return socket.end(message('E', 'SFATAL\0C28000\0MOAuth bearer authentication failed\0\0'));
  }

  const port = await serve(greet);
  const url = `postgres://127.0.0.1:${port}/shop?oauth_issuer=${ISSUER}&oauth_client_id=app`;
  return { url, logins, certificate: files.cert };
}

/** Gives, for each set of options, `ok` or all that the error shows. */
function attempts(url: string, ...options: string[]): Promise<string[]> {
  const source = `import { inspect } from 'node:util';
    import { connect } from 'pqlane';
    const attempt = (options) => connect(url, { user: 'ann', ...options })
      .then((db) => db.close()).then(() => 'ok', (error) => inspect(error));
    console.log(JSON.stringify(await Promise.all([${options}].map(attempt))));`;
  return jsonFromNode(source, { url, env });
}

test('connections opened at once, in workers and blocking, each send their own token over TLS', async () => {
  const { url, logins, certificate } = await mockServer(true);
  const work = `async (url, thread) => {
    const { connect } = await import('pqlane');
    const { connectSync } = await import('pqlane/sync');
    const opened = Array.from({ length: 6 }, (_, n) => {
      const user = thread + n;
      const oauthToken = () => new Promise((resolve) => setTimeout(resolve, 6 - n, 'token-of-' + user));
      return connect(url, { user, oauthToken }).then((db) => db.close());
    });
    await opened[5];
    connectSync(url, { user: thread, oauthToken: () => 'token-of-' + thread }).close();
    await Promise.all(opened);
  }`;
  const source = `import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    const work = ${work};
    const inWorker = (thread) =>
      once(new Worker(\`(\${work})("\${url}", "\${thread}")\`, { eval: true }), 'exit');
    console.log(JSON.stringify(await Promise.all([work(url, 'main'), inWorker('a'), inWorker('b')])));`;
  const verified = `${url}&sslmode=verify-full&sslrootcert=${certificate}`;
  expect(await jsonFromNode(source, { url: verified, env })).toEqual([null, [0], [0]]);
  expect(new Set(logins.map(({ user }) => user)).size).toBe(21);
  expect(logins).toEqual(
    logins.map(({ user }) => ({ user, token: `token-of-${user}`, encrypted: true })),
  );
});

test('no token leaves without TLS, unless that is waived', async () => {
  const { url, logins } = await mockServer(false);
  const token = "oauthToken: () => 'token-of-ann'";
  const outcomes = await attempts(
    url,
    `{ ${token} }`,
    `{ ${token}, libpq: { sslmode: 'allow' } }`,
    `{ ${token}, libpq: { sslmode: 'disable' } }`,
    `{ ${token}, host: ${JSON.stringify(directoryOf())} }`,
    "{ user: 'bob', oauthToken: () => 'token-of-bob', oauthWithoutTls: true }",
  );
  expect(outcomes).toEqual([
    expect.stringContaining('server does not support SSL'),
    expect.stringContaining('server does not support SSL'),
    expect.stringContaining('requires TLS, but sslmode is "disable"'),
    expect.stringContaining('requires TLS, which a Unix socket does not have'),
    'ok',
  ]);
  expect(logins).toEqual([{ user: 'bob', token: 'token-of-bob', encrypted: false }]);
});

test('a refused, malformed or missing token is a clear error that does not show it', async () => {
  const { url, logins } = await mockServer(true);
  const outcomes = await attempts(
    url,
    "{ oauthToken: async () => 'hunter2' }",
    "{ oauthToken: async () => 'hunter2\\x01host=other' }",
    "{ oauthToken: async () => ({ access_token: 'hunter2' }) }",
    "{ oauthToken: async () => { throw new Error('the provider is down'); } }",
    "{ oauthToken: async () => 'hunter2', libpq: { oauth_issuer: 'https://other.invalid' } }",
    "{ oauthToken: async () => 'hunter2', libpq: { oauth_client_id: '' } }",
  );
  expect(outcomes).toEqual([
    expect.stringContaining("code: '28000'"),
    expect.stringContaining('a token must be one word'),
    expect.stringContaining('must give a string'),
    expect.stringContaining('the oauthToken function failed: the provider is down'),
    expect.stringContaining('incompatible with oauth_issuer'),
    expect.stringContaining('needs the libpq keywords oauth_issuer and oauth_client_id'),
  ]);
  expect(outcomes.join()).not.toContain('hunter2');
  expect(logins).toEqual([{ user: 'ann', token: 'hunter2', encrypted: true }]);
});

test('an older libpq names the version that is needed', async ({ skip }) => {
  skip((await database.connect()).info.libpqVersion >= 180_000);
  const options = { oauthToken: () => 'a', libpq: { oauth_issuer: ISSUER } };
  expect(() => createPool(database.url, options)).toThrow(
    /needs libpq 18 or later, but libpq 1\d\./,
  );
});
