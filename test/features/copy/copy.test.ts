import { createReadStream, createWriteStream, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConnectionError, ConversionError, sql, TimeoutError, t, UsageError } from 'pqlane';
import { afterAll, describe, expect, test } from 'vitest';
import { cstring, int32, message } from '../../safety/messages';
import { failure, range, useDatabase } from '../../support/database';

const database = useDatabase();
const directory = mkdtempSync(join(tmpdir(), 'pqlane-copy-'));
afterAll(() => rmSync(directory, { recursive: true }));

const LINES = '1\tsome text\n'.repeat(5000);
const ENDLESS = 'select generate_series(1, 1e15::int8)';

function* endless(first = '') {
  yield first;
  for (;;) yield LINES;
}

async function setUp(options = {}) {
  const conn = await database.connect(options);
  const name = await database.table('id int, note text');
  const count = () => conn.value(`select count(*)::int from ${name}`);
  return { conn, name, copy: `copy ${name} from stdin`, count };
}

test.each(['text', 'csv', 'binary'])(
  'a table goes through a file and back as %s',
  async (format) => {
    const { conn, name } = await setUp();
    const rows = "select n as id, e'é\\t\"\\\\.\\n,' || n as note from generate_series(1, 30000) n";
    const file = join(directory, format);
    const seen = { out: [] as number[], in: [] as number[] };
    const noting = (list: number[]) => ({ onProgress: ({ bytes }) => list.push(bytes) });

    const output = conn.copyTo(`copy (${rows}) to stdout (format ${format})`, noting(seen.out));
    await pipeline(output, createWriteStream(file));
    const statement = `copy ${name} from stdin (format ${format})`;
    const loaded = await pipeline(createReadStream(file), (bytes) =>
      conn.copyFrom(statement, bytes, noting(seen.in)),
    );

    expect([output.rowCount, loaded]).toEqual([30_000, 30_000]);
    expect(await conn.all(`${rows} except table ${name}`)).toEqual([]);
    expect(seen.in.at(-1)).toBe(seen.out.at(-1));
    expect(seen.out.length).toBeLessThan(3000);
  },
);

describe('copyFrom', () => {
  test('it takes strings and bytes, whole or cut anywhere', async () => {
    const { conn, name, copy } = await setUp();
    const data = '1\t😀é\n';
    const bytes = [...Buffer.from(data)].map((byte) => Uint8Array.of(byte));
    for (const source of [data, Buffer.from(data), data.split(''), bytes, Readable.from(bytes)]) {
      expect(await conn.copyFrom(copy, source)).toBe(1);
    }
    expect(await conn.copyFrom(copy, [])).toBe(0);
    expect(await conn.column(`select note from ${name}`)).toEqual(range(5).map(() => '😀é'));
  });

  async function* failing() {
    yield* range(10).map(() => LINES);
    throw new Error('the source broke');
  }
  test.each([
    ['a source that throws', failing, /the source broke/],
    ['a missing file', () => createReadStream(join(directory, 'absent')), /ENOENT/],
    ['a bad line', () => [LINES, 'x\ty\n'], /invalid input syntax/],
    ['a bad line in an endless source', () => endless('x\ty\n'), /invalid input syntax/],
    ['a lone surrogate', () => ['1\t\ud800\n'], /surrogate/],
    ['rows in place of bytes', () => [[1, 'a']], /copyRows/],
    ['no iterable', () => 5, /iterable/],
  ])('%s stores nothing, and harms no neighbour', async (_, source, message) => {
    const { conn, copy, count } = await setUp();
    const all = [
      conn.query('select pg_sleep(0.02)'),
      failure(conn.copyFrom(copy, source() as any)),
      count(),
    ];
    const [, error, stored] = await Promise.all(all);
    expect(error.message).toMatch(message);
    expect(stored).toBe(0);
  });

  test('a statement that fails or is no COPY FROM STDIN lets go of its source', async () => {
    const { conn, name, copy } = await setUp();
    await conn.query(`create view ${name}_view as select 1`);
    for (const statement of [
      'copy absent from stdin',
      `copy ${name}_view from stdin`,
      'select 1',
      `${copy}; select 1`,
    ]) {
      const source = Readable.from(range(100).map(() => LINES));
      expect((await failure(conn.copyFrom(statement, source))).name).toMatch(
        /DatabaseError|UsageError/,
      );
      expect(source.destroyed).toBe(true);
    }
    expect(await conn.value('select 1')).toBe(1);
  });

  test('an abort or a deadline stores nothing, even if the source is stuck', async () => {
    const { conn, copy, count } = await setUp();
    const controller = new AbortController();
    const options = { signal: controller.signal, onProgress: () => controller.abort('enough') };
    expect(await failure(conn.copyFrom(copy, endless(), options))).toBe('enough');
    const stuck = new Readable({ read() {} });
    stuck.push(LINES.repeat(5));
    expect(await failure(conn.copyFrom(copy, stuck, { timeoutMs: 100 }))).toBeInstanceOf(
      TimeoutError,
    );
    expect(await count()).toBe(0);
  });

  test('a stalled server holds the source back, and a lost one ends the COPY', async () => {
    const proxy = await database.proxy();
    const { conn, copy } = await setUp(proxy.options);
    let sent = 0;
    const onProgress = ({ bytes }) => {
      sent = bytes;
      proxy.stalled = true;
    };
    const outcome = failure(conn.copyFrom(copy, endless(), { onProgress }));
    await expect
      .poll(async () => sent > 0 && sent === (await sleep(200).then(() => sent)), {
        timeout: 10_000,
      })
      .toBe(true);
    expect(sent).toBeLessThan(64e6);
    proxy.cut();
    expect(await outcome).toBeInstanceOf(ConnectionError);
  });

  const notice = message('N', ...['SNOTICE', 'VNOTICE', 'C00000', 'MVERROR', ''].map(cstring));
  test.each([
    ['a notice in pieces', [notice.subarray(0, 9), notice.subarray(9)]],
    ['a notification', [message('A', int32(1), cstring('channel'), cstring('VERROR'))]],
    ['a changed parameter', [message('S', cstring('application_name'), cstring('VERROR')), notice]],
  ])('%s during a COPY does not abort it', async (_name, pieces) => {
    const proxy = await database.proxy();
    const { conn, copy } = await setUp(proxy.options);
    const [[client]] = [...proxy.links].map(({ sockets }) => sockets);
    async function* source() {
      for (const piece of pieces) {
        client.write(piece);
        await sleep(400);
      }
      yield '1\ta\n';
    }
    expect(await conn.copyFrom(copy, source())).toBe(1);
  });

  test('an error that comes with a notice stops an endless source', async () => {
    const { conn, name, copy } = await setUp();
    await conn.script(`create function fail_${name}() returns trigger language plpgsql
        as $$ begin raise notice 'a row'; raise 'no rows'; end $$;
      create trigger fail before insert on ${name} for each row execute function fail_${name}()`);
    expect((await failure(conn.copyFrom(copy, endless()))).message).toBe('no rows');
  });

  test('notices during a slow COPY are not mistaken for an error', async () => {
    let notices = 0;
    const { conn, name, copy } = await setUp({ onNotice: () => notices++ });
    await conn.script(`create function pg_temp.say() returns trigger language plpgsql
        as $$ begin raise notice 'a row'; return new; end $$;
      create trigger say before insert on ${name} for each row execute function pg_temp.say()`);
    async function* slow() {
      for (const _ of range(2)) yield await sleep(500, `1\t${'x'.repeat(200_000)}\n`.repeat(2));
      await sleep(500);
    }
    expect([await conn.copyFrom(copy, slow()), notices]).toEqual([4, 4]);
  });
});

describe('copyTo', () => {
  test.each(['on', 'off'])(
    'values stay values, with standard_conforming_strings %s',
    async (setting) => {
      const conn = await database.connect({ settings: { standard_conforming_strings: setting } });
      const nasty = "\\'); drop table x; -- $1 */ é";
      const values = sql`${nasty}::text a, ${null}::int b, 1-${-2} c, ${[nasty]}::text[] d, ${[1]}::jsonb e,
      ${Buffer.of(0, 255)}::bytea f, ${new Date(0)}::timestamp g, pg_typeof(${t.int8.param(1n)})::text h`;
      const query = sql`select encode(convert_to(row_to_json(r)::text, 'UTF8'), 'hex') from (select ${values}) r`;
      expect(await text(conn.copyTo(query))).toBe(`${await conn.value(query)}\n`);
      const csv = sql`copy (select ${[1]}::int[], 2) to stdout (format csv, delimiter ${';'})`;
      expect(await text(conn.copyTo(csv))).toBe('{1};2\n');
    },
  );

  test('a slow reader holds the server back, and leaving frees the session', async () => {
    const db = database.pool({ max: 1 });
    let received = 0;
    const onProgress = ({ bytes }) => {
      received = bytes;
    };
    for await (const _ of db.copyTo(ENDLESS, { onProgress })) {
      await sleep(400);
      expect(received).toBeLessThan(4e6);
      break;
    }
    expect(await db.value('select 1')).toBe(1);
    expect(await text(db.copyTo('select 2'))).toBe('2\n');
  });

  test('errors reach the reader, and the connection goes on', async () => {
    const conn = await database.connect();
    const dividing = 'select 1 / (50000 - generate_series(1, 60000))';
    expect((await failure(text(conn.copyTo(dividing)))).code).toBe('22012');
    expect(await failure(conn.copyTo(ENDLESS, { timeoutMs: 50 }).forEach(() => {}))).toBeInstanceOf(
      TimeoutError,
    );
    expect(await failure(text(conn.copyTo(sql`select ${{}}::int`)))).toBeInstanceOf(
      ConversionError,
    );
    expect(() => conn.copyTo('copy anything from stdin')).toThrow(UsageError);
    expect(await conn.value('select 1')).toBe(1);
  });
});

test('COPY through query, batch or script is a clear error that harms no neighbour', async () => {
  const { conn, name, copy, count } = await setUp();
  const misuses = [copy, `copy ${name} to stdout`].flatMap((statement) => [
    conn.query(statement),
    conn.batch([`insert into ${name} values (1)`, statement]),
    conn.script(`select 1; ${statement}`),
  ]);
  const [stored, ...errors] = await Promise.all([count(), ...misuses.map(failure)]);
  expect(stored).toBe(0);
  for (const error of errors)
    expect(error).toMatchObject({
      name: 'UsageError',
      message: expect.stringMatching(/copy(From|To)/),
    });
});

test("a source that needs the COPY's own session is an error, not a deadlock", async () => {
  const { conn, name, copy } = await setUp();
  const rows = "select 1 as id, 'a' as note";
  const load = (db) => db.copyRows(name, ['id', 'note'], db.stream(rows));
  const attempts = [
    conn.copyFrom(copy, conn.copyTo(rows)),
    load(database.pool({ max: 1 })),
    database.pool().transaction(load),
  ];
  for (const error of await Promise.all(attempts.map(failure)))
    expect(error).toBeInstanceOf(UsageError);
  expect(await load(database.pool({ max: 2 }))).toBe(1);
});

test('when a fast COPY stalls, all that the server has sent still arrives', async () => {
  const conn = await database.connect();
  const rows = 20_000;
  let bytes = 0;
  for await (const chunk of conn.copyTo(
    `select repeat('x', 99) || case when n > ${rows} then pg_sleep(60)::text else '' end
    from generate_series(1, ${rows + 1}) n`,
  )) {
    bytes += chunk.length;
    // The server keeps back what does not fill its 8 KiB buffer.
    if (bytes > rows * 100 - 8192) break;
  }
  expect(bytes).toBeLessThanOrEqual(rows * 100);
  expect(await conn.value('select 1')).toBe(1);
});
