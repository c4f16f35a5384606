// Damages real exchanges at random. MUTATIONS sets how many for each scenario, and SEED which.
import * as pqlane from 'pqlane';
import { describe, expect, test } from 'vitest';
import { modes, range, useDatabase } from '../support/database';
import { seeded } from '../support/random';
import { FaultyServer, type Rewrite } from './faulty-server';
import { bodyOf, message, withLength } from './messages';

const db = useDatabase();
const MUTATIONS = Number(process.env.MUTATIONS ?? 12);
const SEED = Number(process.env.SEED ?? 1);
/** A client may rightly wait for what was dropped, so the server hangs up after this long. */
const HANG_UP_MS = 50;
const ERRORS = 'Connection Conversion Database RowCount Timeout Usage'
  .split(' ')
  .map((kind) => `${kind}Error`);

/** One random kind of damage to a message. `others` are the messages of an honest exchange. */
function damage(whole: Buffer, others: Buffer[], below: (limit: number) => number): Buffer[] {
  const pick = <T>(items: ArrayLike<T>) => items[below(items.length)];
  const [type, body] = [String.fromCharCode(whole[0]), Buffer.from(bodyOf(whole))];
  const overwrite = (bytes: number[]) => {
    Buffer.from(bytes).copy(body, below(body.length));
    return [message(type, body)];
  };
  return pick([
    () => [],
    () => [whole, whole],
    () => [pick(others)],
    () => [pick(others), whole],
    () => [message(pick('123ACDEGHIKNRSTVWZcdnstv?'), body)],
    () => [withLength(whole, pick([-1, 0, 4, whole.length - 2, whole.length, 2 ** 24]))],
    () => [message(type, body.subarray(0, below(body.length)))],
    () => [message(type, body, Buffer.alloc(1 + below(8), below(256)))],
    () => overwrite([below(256)]),
    () => overwrite([pick([0, 1, 2, 0x7f, 0x80, 0xff])]),
    () => overwrite([pick([0, 0x7f, 0xff]), 0xff, 0xff, 0xff]),
  ])();
}

const VALUES = `select n, 'é' || n as label, n::int8 as big, n / 3.0 as exact, 0.1::float4 as small,
  now() as at, interval '1 day' as span, array[[n, null]] as grid, int4range(n, 9) as range,
  '{"a": 1}'::jsonb as document, '\\x00ff'::bytea as bytes, point(n, 2) as point
  from generate_series(1, $1::int) n`;

/** Waits for all of them, so that none is left hanging unnoticed. */
async function all(promises: Promise<unknown>[]) {
  const outcomes = await Promise.allSettled(promises);
  const reasons = outcomes.flatMap((outcome) => ('reason' in outcome ? [outcome.reason] : []));
  if (reasons.length > 0) throw reasons.find(({ name }) => !ERRORS.includes(name)) ?? reasons[0];
}

type Scenario = (conn: pqlane.Connection) => Promise<unknown>;

const queries: Scenario = async (conn) => {
  await conn.all(VALUES, [2]);
  const caught = conn.query('select 1 / 0').catch((error) => {
    if (!(error instanceof pqlane.DatabaseError)) throw error;
  });
  await all([conn.all(VALUES, [3]), caught, conn.all(VALUES, [2]), conn.describe(VALUES)]);
};

const transaction: Scenario = (conn) =>
  conn.transaction((tx) =>
    all([tx.batch([pqlane.sql`select ${1}::int`, 'select 2']), tx.cursor(VALUES, [3]).read(2)]),
  );

const stream: Scenario = async (conn) => {
  for await (const _ of conn.stream(VALUES, [5], { batchSize: 2 }));
};

const script: Scenario = (conn) =>
  conn.script(`select 1, 'a'; do 'begin raise notice ''hello''; end'; listen news; notify news;
    set application_name = 'x'; select generate_series(1, 3)`);

const copy: Scenario = async (conn) => {
  await conn.query('create temporary table t (n int, label text)');
  await conn.copyFrom('copy t from stdin', ['1\ta\n', '2\tb\n']);
  await conn.copyRows('t', ['n', 'label'], [[3, 'c']]);
  await conn.copyTo('copy t to stdout').toArray();
};

describe.each([
  ...modes.flatMap(({ name, options }) => [
    { name: `queries, ${name}`, options, scenario: queries },
    { name: `a transaction, ${name}`, options, scenario: transaction },
  ]),
  { name: 'coalesced queries', options: { readOnly: true, coalesce: true }, scenario: queries },
  { name: 'a stream', options: {}, scenario: stream },
  { name: 'a script', options: {}, scenario: script },
  { name: 'COPY', options: {}, scenario: copy },
  { name: 'connecting', options: {}, scenario: undefined },
])('$name', ({ name, options, scenario }) => {
  test('settles with a result or a documented error', {
    timeout: 30_000 + MUTATIONS * 500,
  }, async () => {
    const server = await FaultyServer.start(db);
    const attempt = async (rewrite: Rewrite) => {
      server.rewrite = scenario ? undefined : rewrite;
      const conn = await pqlane.connect(db.url, { ...options, ...server.options });
      try {
        await conn.ping();
        server.rewrite = rewrite;
        await scenario?.(conn);
      } finally {
        await conn.close({ timeoutMs: 0 });
      }
    };
    const honest: Buffer[] = [];
    await attempt((whole) => {
      honest.push(whole);
      return [whole];
    });

    let refused = 0;
    for (const round of range(MUTATIONS)) {
      const below = seeded(SEED * 1_000_003 + round * 7919 + name.length * 104_729);
      let countdown = below(honest.length);
      let hangUp: NodeJS.Timeout | undefined;
      await attempt((whole) => {
        if (countdown-- !== 0) return [whole];
        const { client } = server;
        hangUp = setTimeout(() => client.end(), HANG_UP_MS);
        return damage(whole, honest, below);
      }).catch((error) => {
        expect(ERRORS, `round ${round}: ${error.stack}`).toContain(error.name);
        refused++;
      });
      clearTimeout(hangUp);
    }
    expect(refused).toBeGreaterThan(0);
  });
});
