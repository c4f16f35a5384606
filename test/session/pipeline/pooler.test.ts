// Behind PgBouncer in transaction mode, the defaults must be safe with no option set.
import { connect as dial } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, createPool } from 'pqlane';
import pg from 'pqlane/pg';
import { connectSync } from 'pqlane/sync';
import { expect, onTestFinished, test } from 'vitest';
import { closing, range, useDatabase } from '../../support/database';
import { usePgbouncer } from '../../support/pgbouncer';
import { serve, TcpProxy } from '../../support/proxy';

const database = useDatabase();
const pooler = usePgbouncer(database);

const at = (port: number) => `${Object.assign(new URL(pooler.url), { port })}?sslmode=disable`;

/** A link that delivers the end of each write late, which is where a pipelined query's Sync is. */
function splittingLink() {
  return serve(async (client) => {
    const upstream = dial({
      host: '127.0.0.1',
      port: Number(new URL(pooler.url).port),
      noDelay: true,
    });
    upstream.on('error', () => undefined).pipe(client);
    try {
      for await (const bytes of client) {
        // PgBouncer refuses a start-up message in parts. It alone begins with a zero.
        const cut = bytes[0] === 0 ? 0 : -22;
        upstream.write(bytes.subarray(0, cut));
        await sleep(10);
        upstream.write(bytes.subarray(cut));
      }
    } catch {
      // The client has been cut off.
    }
    upstream.destroy();
  });
}

test('through a link that splits writes, each client gets its own rows', async () => {
  const split = at(await splittingLink());
  const facade = new pg.Pool({ connectionString: split, max: 1 });
  onTestFinished(() => facade.end());
  const clients = [
    ...(await Promise.all(range(3).map(() => connect(split)))).map(closing),
    ...range(2).map((n) => closing(createPool(split, { max: n + 1 }))),
    facade,
  ];
  await Promise.all(
    clients.map(async (db: any, c) => {
      const texts = range(20).map((n) => `${c}-${n}`);
      const results = await Promise.all(texts.map((text) => db.query('select $1::text v', [text])));
      expect(results.map(({ rows }) => rows[0].v)).toEqual(texts);
    }),
  );
});

test('no statement is left on its backends', async () => {
  const facade = await new pg.Client(pooler.url).connect();
  onTestFinished(() => facade.end());
  const db = closing(createPool(pooler.url));
  for (const client of [db, closing(connectSync(pooler.url)), facade] as any[]) {
    for (const _ of range(6)) await client.query('select 1 where 1 = any($1)', [[1]]);
  }
  const backends = await Promise.all(range(3).map(() => db.begin()));
  const left = backends.map((tx) => tx.column('select statement from pg_prepared_statements'));
  expect(await Promise.all(left)).toEqual([[], [], []]);
});

test('pipelining is off unless it is asked for', async () => {
  const proxy = await TcpProxy.start('127.0.0.1', Number(new URL(pooler.url).port));
  for (const [pipeline, trips] of [
    [undefined, 3],
    [true, 1],
  ] as const) {
    const conn = closing(await connect(at(proxy.port), { pipeline }));
    await conn.query('begin');
    expect(await proxy.countRoundTrips(() => Promise.all(range(3).map(() => conn.ping())))).toBe(
      trips,
    );
    await conn.query('commit');
  }
});
