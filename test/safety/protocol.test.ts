// The server keeps its socket open unless a test says otherwise, so each error is the driver's own.
import { ConnectionError, ConversionError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { failure, modes, range, useDatabase } from '../support/database';
import { FaultyServer, first, type Rewrite } from './faulty-server';
import {
  bodyOf,
  complete,
  cstring,
  dataRow,
  errorResponse,
  int16,
  int32,
  message,
  ready,
  rowDescription,
  typeOf,
  withLength,
} from './messages';

const db = useDatabase();
const [INT4, TEXT] = [23, 25];
const ROWS = 'select n, n::text as label from generate_series(1, 3) n';
const one = Buffer.from('1');
const copyResponse = (type: string) => message(type, Buffer.from([0]), int16(0));

async function open(options = {}) {
  const server = await FaultyServer.start(db);
  const conn = await db.connect({ ...options, ...server.options });
  await conn.ping();
  return { server, conn };
}

/** Runs a query until it is answered in binary, where the mode allows that. */
async function warm(conn: any, text: string) {
  for (const _ of range(2)) await conn.query(text);
}

const BROKEN: [name: string, type: string, rewrite: Rewrite][] = [
  ['a length below the minimum', 'D', (m) => [withLength(m, 3)]],
  ['a negative length', 'T', (m) => [withLength(m, -1)]],
  ['a huge length for a short kind of message', 'C', (m) => [withLength(m, 2 ** 30)]],
  ['a value longer than its row', 'D', () => [message('D', int16(2), int32(99), one)]],
  ['bytes after the last value', 'D', (m) => [message('D', bodyOf(m), one)]],
  ['a row with too few values', 'D', () => [dataRow(one)]],
  ['a row with too many values', 'D', () => [dataRow(one, one, one)]],
  ['a description that is cut short', 'T', (m) => [message('T', bodyOf(m).subarray(0, 9))]],
  ['a tag with no terminator', 'C', () => [message('C', Buffer.from('SELECT 3'))]],
  ['an empty tag', 'C', () => [complete('')]],
  ['an unknown type of message', 'D', (m) => [message('?', bodyOf(m))]],
  ['an authentication request', 'D', (m) => [message('R', int32(3)), m]],
  ['rows with no description', 'T', () => []],
  ['a second description among the rows', 'D', (m) => [m, rowDescription([INT4]), dataRow(one)]],
  ['rows with no completion', 'C', () => []],
  ['readiness before any result', 'T', (m) => [ready(), m]],
  ['readiness among the rows', 'D', (m) => [m, ready()]],
  ['an error with no code', 'D', () => [message('E', cstring('Moops'), cstring(''))]],
  ['the start of replication', 'T', () => [copyResponse('W')]],
];

describe.each([
  ...modes.map((mode) => ({ ...mode, warmed: true })),
  { name: 'on a first run', options: {}, warmed: false },
])('$name', ({ options, warmed }) => {
  test.each([
    ...BROKEN,
    ['two completions', 'C', (m) => [m, m]],
    ['the start of COPY IN', 'C', () => [copyResponse('G')]],
    ['the start of COPY OUT', 'C', () => [copyResponse('H')]],
  ] as typeof BROKEN)('%s ends the connection', async (_, type, rewrite) => {
    const { server, conn } = await open(options);
    if (warmed) await warm(conn, ROWS);
    server.rewrite = first(type, rewrite);
    const errors = await Promise.all([conn.all(ROWS), conn.all(ROWS)].map(failure));
    for (const error of errors) expect(error).toBeInstanceOf(ConnectionError);
    expect(errors[0].outcome).toBe('unknown');
  });

  test('two fatal errors and a close settle every query', async () => {
    const { server, conn } = await open(options);
    const fatal = errorResponse('FATAL', '57P01', 'terminating connection');
    server.rewrite = first('T', () => {
      setImmediate(() => server.client.end());
      server.rewrite = () => [];
      return [fatal, fatal];
    });
    const errors = await Promise.all(range(50).map(() => failure(conn.all(ROWS))));
    for (const error of errors) expect(error).toBeInstanceOf(ConnectionError);
    expect(errors[0]).toMatchObject({ outcome: 'unknown', code: '57P01' });
  });
});

test.each([...BROKEN, ['an unknown transaction status', 'Z', () => [ready('?')]]] as typeof BROKEN)(
  'in a script, %s ends the connection',
  async (_, type, rewrite) => {
    const { server, conn } = await open();
    server.rewrite = first(type, rewrite);
    expect(await failure(conn.script(ROWS))).toBeInstanceOf(ConnectionError);
  },
);

describe('COPY', () => {
  test.each([
    ['a negative length', 'd', (m) => [withLength(m, -1)]],
    ['a row among the data', 'd', (m) => [m, dataRow(one)]],
    ['readiness among the data', 'd', (m) => [m, ready()]],
    ['no completion', 'C', () => []],
  ] as typeof BROKEN)('out: %s ends the connection', async (_, type, rewrite) => {
    const { server, conn } = await open();
    server.rewrite = first(type, rewrite);
    expect(await failure(conn.copyTo(ROWS).toArray())).toBeInstanceOf(ConnectionError);
  });

  test.each([
    ['bytes after the start', 'G', (m) => [message('G', bodyOf(m), one)]],
    ['readiness in place of the start', 'G', () => [ready()]],
    ['a negative length', 'G', (m) => [m, withLength(ready(), -1)]],
    ['no completion', 'C', () => []],
  ] as typeof BROKEN)('in: %s ends the connection', async (_, type, rewrite) => {
    const table = await db.table('n int');
    const { server, conn } = await open();
    server.rewrite = first(type, rewrite);
    const copy = conn.copyFrom(`copy ${table} from stdin`, ['1\n']);
    expect(await failure(copy)).toBeInstanceOf(ConnectionError);
  });
});

describe('on an idle connection', () => {
  test.each([
    ['an answer that nothing asked for', [dataRow(one), complete('SELECT 1'), ready()]],
    ['a negative length', [withLength(ready(), -1)]],
  ])('%s closes it at once', async (_, messages) => {
    const { server, conn } = await open();
    server.client.write(Buffer.concat(messages));
    await expect.poll(() => server.client.readableEnded, { timeout: 10_000 }).toBe(true);
    expect(await failure(conn.all(ROWS))).toMatchObject({ outcome: 'not-sent' });
  });
});

test('a length that promises more than ever comes ends at the deadline', async () => {
  const { server, conn } = await open({ timeoutMs: 500 });
  server.rewrite = first('D', (m) => [withLength(m, 2 ** 20)]);
  expect(await failure(conn.all(ROWS))).toMatchObject({ name: 'TimeoutError' });
});

describe('a bad value fails its own query alone', () => {
  const words = (...values: number[]) => Buffer.concat(values.map(int32));
  const shorts = (...values: number[]) => Buffer.concat(values.map(int16));

  test.each([
    ['a short int4', '1', shorts(1)],
    ['a long bool', 'true', shorts(1)],
    ['an empty timestamp', 'now()', Buffer.alloc(0)],
    ['a short uuid', 'gen_random_uuid()', words(1, 2, 3)],
    ['text that is not UTF-8', `'a'::text`, Buffer.from([0x61, 0xc3])],
    ['an encoded surrogate', `'a'::text`, Buffer.from([0xed, 0xa0, 0x80])],
    ['an unknown version of jsonb', `'1'::jsonb`, Buffer.from('\x021')],
    ['jsonb that is not JSON', `'1'::jsonb`, Buffer.from('\x01{')],
    ['a numeric with missing digits', '1.5', shorts(9, 0, 0, 1, 1)],
    ['a numeric digit out of range', '1.5', shorts(1, 0, 0, 0, 10_000)],
    ['an array of 7 dimensions', 'array[1]', words(7, 0, INT4)],
    ['an array whose size overflows', 'array[1]', words(2, 0, INT4, 2 ** 30, 1, 2 ** 30, 1)],
    ['an element longer than its array', 'array[1]', words(1, 0, INT4, 1, 1, 99, 1)],
    ['a range with a missing bound', 'int4range(1, 2)', Buffer.from([2, ...words(4, 1)])],
    ['a polygon with missing points', `'((0,0),(1,1))'::polygon`, words(-1)],
    ['a point with one coordinate', 'point(1, 2)', words(0, 0)],
  ])('%s', async (_, expression, bytes) => {
    const { server, conn } = await open();
    const text = `select ${expression}`;
    await warm(conn, text);
    server.rewrite = first('D', () => [dataRow(bytes)]);
    const [error, next] = await Promise.all([failure(conn.value(text)), conn.value('select 7')]);
    expect(error).toBeInstanceOf(ConversionError);
    expect(next).toBe(7);
  });

  test.each([
    ['another type', rowDescription([TEXT], 1)],
    ['another format', rowDescription([INT4], 0)],
  ])('a column of %s than was planned', async (_, description) => {
    const { server, conn } = await open();
    await warm(conn, 'select 1');
    server.rewrite = first('T', () => [description]);
    expect(await failure(conn.value('select 1'))).toBeInstanceOf(ConversionError);
    expect(await conn.value('select 7')).toBe(7);
  });
});

describe('a lost connection', () => {
  test('settles 50 queries in flight, and runs none of them again', async () => {
    const conn = await db.connect();
    const sequence = `${await db.table('n serial')}_n_seq`;
    await conn.ping();
    const text = `select nextval('${sequence}'), pg_sleep(60)`;
    const outcomes = Promise.all(range(50).map(() => failure(conn.query(text))));
    await expect.poll(() => db.admin.value(`select is_called from ${sequence}`)).toBe(true);
    await db.kill(conn.info.backendPid);
    for (const error of await outcomes) {
      expect(error).toBeInstanceOf(ConnectionError);
      expect(error).toMatchObject({ outcome: 'unknown', code: '57P01' });
    }
    expect(await failure(conn.query(text))).toMatchObject({ outcome: 'not-sent' });
    expect(await db.admin.value(`select last_value::int from ${sequence}`)).toBe(1);
  });

  test('never corrupts the results that arrive with its end', async () => {
    const { server, conn } = await open();
    const text = 'select n + $1 from generate_series(0, 199) n';
    for (const _ of range(2)) await conn.column(text, [0]);
    const held: Buffer[] = [];
    let answered = 0;
    server.rewrite = (answer) => {
      held.push(answer);
      if (typeOf(answer) === 'Z' && ++answered === 150) {
        server.client.end(Buffer.concat(held));
      }
      return [];
    };
    const outcomes = await Promise.allSettled(range(200).map((n) => conn.column(text, [n])));
    expect(outcomes.slice(0, 150)).toEqual(
      range(150).map((n) => ({ status: 'fulfilled', value: range(200).map((i) => i + n) })),
    );
    for (const { reason } of outcomes.slice(150) as any[]) expect(reason.outcome).toBe('unknown');
  });
});
