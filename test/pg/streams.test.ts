import { once } from 'node:events';
import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { failure, range } from '../support/database';
import { calledBack, outcome, theirs, useDrivers } from './differential';

const { database, same, driver } = useDrivers();

const SERIES = "select n, n::int8 big, 'é' || n as name from generate_series(1, $1::int) n";
/** Its fifth row fails, so reading ahead would show. */
const FAILING = 'select 1 / (5 - n) as q from generate_series(1, 9) n';
const stateOf = async (client: any) => [
  (await client.query("select name from pg_cursors where name <> ''")).rows,
  client.getTransactionStatus(),
];

describe.each([
  { name: "the driver's own classes", classesOf: (pg: any) => pg },
  { name: "pg's classes", classesOf: () => theirs },
])('$name', ({ classesOf }) => {
  same('a cursor reads pages, with a query queued behind it', async ({ pg, connect }) => {
    const client = await connect();
    const cursor = client.query(new (classesOf(pg).Cursor)(SERIES, [5]));
    const seen: unknown[] = [];
    cursor.on('row', ({ n }: any) => seen.push(n));
    const behind = client.query('select 1');
    const ended = once(cursor, 'end');
    seen.push(await cursor.read(2));
    const [error, rows, { fields }] = await calledBack((done) => cursor.read(2, done));
    seen.push(
      error,
      rows,
      fields.map((field: object) => ({ ...field })),
    );
    seen.push(await cursor.read(2));
    seen.push(await cursor.read(2));
    const [{ command, rowCount }] = await ended;
    return [seen, command, rowCount, await cursor.close(), await behind, await stateOf(client)];
  });

  same('a cursor takes rowMode and parsers', async ({ pg, connect }) => {
    const client = await connect();
    const { Cursor } = classesOf(pg);
    client.setTypeParser(20, BigInt);
    const types = { getTypeParser: () => (text: string) => `<${text}>` };
    return [
      await client.query(new Cursor(SERIES, [2], { rowMode: 'array' })).read(9),
      await client.query(new Cursor(SERIES, [2], { types })).read(0),
    ];
  });

  for (const opening of ['select', 'begin']) {
    same(`a cursor is closed early or fails, after ${opening}`, async ({ pg, connect }) => {
      const client = await connect();
      const { Cursor } = classesOf(pg);
      const seen: unknown[] = [];
      await client.query(opening);
      const early = client.query(new Cursor(FAILING));
      seen.push(await early.read(2), await early.close(), await stateOf(client));
      seen.push(await client.query(new Cursor(FAILING)).close(), await stateOf(client));
      const failing = client.query(new Cursor(FAILING));
      seen.push(
        await failing.read(3),
        await outcome(failing.read(3)),
        await outcome(failing.read(1)),
      );
      seen.push((await outcome(stateOf(client))).code, await client.query('rollback'));
      seen.push(await outcome(client.query(new Cursor('select nope')).read(1)));
      return [seen, await stateOf(client)];
    });
  }

  test('closing a cursor that has failed settles, and leaves the next cursor alone', async () => {
    const client = await driver.connect();
    const { Cursor } = classesOf(driver.pg);
    const [first, second] = [new Cursor('selec'), new Cursor(FAILING)];
    await failure(client.query(first).read(1));
    await first.close();
    await failure(client.query(second).read(9));
    const next = client.query(new Cursor(SERIES, [3]));
    await next.read(1);
    await second.close();
    expect((await next.read(9)).map(({ n }: any) => n)).toEqual([2, 3]);
  });

  same('a cursor takes any statement', async ({ pg, connect }) => {
    const client = await connect();
    const seen: unknown[] = [];
    for (const text of [
      'create temp table c (n int)',
      'insert into c select generate_series(1, 3) returning n',
      'update c set n = n + 1',
      'show timezone',
      'table c',
    ]) {
      const cursor = client.query(new (classesOf(pg).Cursor)(text));
      const ended = once(cursor, 'end');
      seen.push(await cursor.read(2), await cursor.read(2));
      const [{ command, rowCount, oid }] = await ended;
      seen.push({ command, rowCount, oid });
    }
    return seen;
  });

  same('a stream is read, left and failed', async ({ pg, connect }) => {
    const client = await connect();
    const { QueryStream } = classesOf(pg);
    const all = await client.query(new QueryStream(SERIES, [250], { batchSize: 50 })).toArray();
    const endless = new QueryStream('select generate_series(1, 1000000000) n');
    const few = await client.query(endless).take(3).toArray();
    const error = await outcome(client.query(new QueryStream(FAILING)).toArray());
    return [all, few, error, await stateOf(client)];
  });

  same('a stream loses its connection', async ({ pg, connect }) => {
    const client = (await connect()).on('error', () => {});
    const endless = new (classesOf(pg).QueryStream)('select generate_series(1, 1000000000) n');
    const cursor = client.query(endless).cursor;
    await cursor.read(1);
    const failed = once(cursor, 'error');
    await database.kill(client.processID);
    await failed;
    return (await outcome(cursor.read(1))) instanceof Error;
  });

  same('a Query emits its rows', async ({ pg, connect }) => {
    const client = await connect();
    const { Query } = classesOf(pg);
    const rows: unknown[] = [];
    const query = client.query(new Query(SERIES, [2])).on('row', (row: unknown) => rows.push(row));
    return [
      await once(query, 'end'),
      rows,
      await calledBack((done) => client.query(new Query('select 1; select 2'), done)),
      await once(client.query(new Query('selec')), 'error'),
      await stateOf(client),
    ];
  });
});

describe.each([
  { name: "the driver's own streams", streamsOf: (pg: any) => pg },
  { name: 'pg-copy-streams', streamsOf: () => theirs },
])('COPY with $name', ({ streamsOf }) => {
  same('in and out', async ({ pg, connect }) => {
    const client = await connect();
    await client.query('create temp table c (n int, name text)');
    const input = client.query(streamsOf(pg).copyFrom('copy c from stdin'));
    await pipeline(Readable.from(range(20_000).map((n) => `${n}\té${n}\n`)), input);
    const empty = client.query(streamsOf(pg).copyFrom('copy c from stdin'));
    await finished(empty.end());
    const output = client.query(streamsOf(pg).copyTo('copy c to stdout (format csv)'));
    const text = Buffer.concat(await output.toArray()).toString();
    return [input.rowCount, empty.rowCount, output.rowCount, text, await stateOf(client)];
  });

  same('a failure stores nothing, and the client carries on', async ({ pg, connect }) => {
    const client = await connect();
    await client.query('create temp table c (n int)');
    const load = (source: Iterable<string>, text = 'copy c from stdin') =>
      outcome(pipeline(Readable.from(source), client.query(streamsOf(pg).copyFrom(text))));
    function* throwing() {
      yield '1\n';
      throw new Error('the source failed');
    }
    return [
      await load(['1\n', 'x\n']),
      await load(['1\n'], 'copy nope from stdin'),
      await load(throwing()),
      await outcome(client.query(streamsOf(pg).copyTo(`copy (${FAILING}) to stdout`)).toArray()),
      (await client.query('table c')).rows,
    ];
  });

  test('output waits for its reader, and is dropped if the reader leaves', async () => {
    const client = await driver.connect();
    const text = "copy (select repeat('x', 999) from generate_series(1, 50000)) to stdout";
    const output = client.query(streamsOf(driver.pg).copyTo(text));
    output.read(0);
    const waiting = 'select wait_event from pg_stat_activity where pid = $1';
    await expect.poll(() => database.admin.value(waiting, [client.processID])).toBe('ClientWrite');
    await expect.poll(() => output.readableLength).toBeGreaterThan(0);
    expect(output.readableLength).toBeLessThan(5_000_000);
    output.destroy();
    expect((await client.query('select 1 n')).rows).toEqual([{ n: 1 }]);
  });

  test('a statement of the wrong kind is refused', async () => {
    const client = await driver.connect();
    expect((await failure(finished(client.copyFrom('select 1')))).message).toMatch(/FROM STDIN/);
    const foreign = client.query(theirs.copyFrom('select 1'));
    expect((await failure(finished(foreign))).message).toMatch(/FROM STDIN/);
    expect((await client.query('select 1 n')).rows).toEqual([{ n: 1 }]);
  });
});
