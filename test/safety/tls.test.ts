import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { connect as connectTcp, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TLSSocket } from 'node:tls';
import { afterAll, expect, test } from 'vitest';
import { makeCertificate } from '../../scripts/lib/certificates.mjs';
import { runNode } from '../support/child';
import { range, useDatabase } from '../support/database';
import { serve } from '../support/proxy';
import { cstring, int32, message, splitter, typeOf } from './messages';

const db = useDatabase();
const directory = mkdtempSync(join(tmpdir(), 'pqlane-'));
afterAll(() => rmSync(directory, { recursive: true }));
const files = makeCertificate(directory, 'server');
const [cert, key] = [readFileSync(files.cert), readFileSync(files.key)];

/** Serves TLS in PostgreSQL's way, and gives the options that send a client there. */
async function serveTls(onClient: (secure: TLSSocket) => unknown) {
  const port = await serve(async (raw) => {
    await new Promise((resolve) => raw.once('data', resolve));
    raw.write('S');
    const secure = new TLSSocket(raw, { isServer: true, cert, key });
    onClient(secure.on('error', () => undefined));
  });
  return { host: '127.0.0.1', port, libpq: { sslmode: 'require', gssencmode: 'disable' } };
}

/** Writes each whole answer at once, so that it fills 16 KiB records. PostgreSQL's own are 8 KiB. */
function relayInFullRecords(client: TLSSocket) {
  const backend = connectTcp({ host: db.host, port: db.port, noDelay: true });
  const split = splitter();
  const held: Buffer[] = [];
  backend.on('data', (chunk) => {
    for (const answer of split(chunk)) {
      held.push(answer);
      if ('RZE'.includes(typeOf(answer))) client.write(Buffer.concat(held.splice(0)));
    }
  });
  backend.on('error', () => undefined).on('close', () => client.destroy());
  client.on('close', () => backend.destroy()).pipe(backend);
}

test('answers of any size arrive through full TLS records', async () => {
  const conn = await db.connect(await serveTls(relayInFullRecords));
  // A record fails to fit when part of a row is waiting in libpq's buffer, which no row may enlarge.
  for (const length of range(28).map((step) => step * 250)) {
    const lengths = [7000, 7000, 7000, 7000, length];
    const rows = await conn.column<string>(`select repeat('x', unnest($1::int[]))`, [lengths]);
    expect(rows.map((row) => row.length)).toEqual(lengths);
  }
});

test('a damaged TLS record leaves no error behind for node:crypto', async () => {
  const { port, ...options } = await serveTls(relayInFullRecords);
  let client!: Socket;
  const outer = await serve((socket) => {
    client = socket;
    const inner = connectTcp({ host: '127.0.0.1', port }).on('error', () => undefined);
    socket
      .on('close', () => inner.destroy())
      .pipe(inner)
      .pipe(socket);
  });
  const script = `
    import { createPrivateKey } from 'node:crypto';
    import { connect } from 'pqlane';
    const conn = await connect(url, ${JSON.stringify({ ...options, port: outer })});
    const error = await conn.query('select pg_sleep(20) as damaged').catch((error) => error);
    console.log(error.name, createPrivateKey(${JSON.stringify(String(key))}).type);`;
  const outcome = runNode(script, db);
  await expect.poll(() => db.running('as damaged'), { timeout: 20_000 }).toBe(1);
  client.write('this is no TLS record');
  expect(await outcome).toMatchObject({ exit: 0, stdout: 'ConnectionError private' });
});

test('process.exit is clean amid TLS handshakes', async () => {
  const options = await serveTls(relayInFullRecords);
  const script = `
    import { connect } from 'pqlane';
    await Promise.race(Array.from({ length: 8 }, () => connect(url, ${JSON.stringify(options)})));
    process.exit(7);`;
  for (const outcome of await Promise.all(range(3).map(() => runNode(script, db)))) {
    expect(outcome).toMatchObject({ exit: 7, stderr: '' });
  }
});

test('process.exit is clean amid a key derivation that the server made endless', async () => {
  const port = await serve(async (socket) => {
    const next = () => new Promise<Buffer>((resolve) => socket.once('data', resolve));
    await next();
    socket.write(message('R', int32(10), cstring('SCRAM-SHA-256'), cstring('')));
    const nonce = String(await next()).split(',r=')[1];
    socket.write(message('R', int32(11), Buffer.from(`r=${nonce}x,s=c2FsdA==,i=2000000000`)));
  });
  const libpq = { sslmode: 'disable', gssencmode: 'disable' };
  const script = `
    import { connect } from 'pqlane';
    void connect(url, ${JSON.stringify({ host: '127.0.0.1', port, password: 'secret', libpq })});
    const start = process.cpuUsage();
    setInterval(() => process.cpuUsage(start).user > 200_000 && process.exit(7), 20);`;
  expect(await runNode(script, db)).toMatchObject({ exit: 7, stderr: '' });
});
