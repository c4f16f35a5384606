// What every pool must do with queries, whatever lies between it and the server.
import { ConversionError, DatabaseError, type Pool, RowCountError, sql, UsageError } from 'pqlane';
import { expect, test } from 'vitest';
import { failure, range } from '../support/database';

export interface Fixture {
  pool(options?: object): Pool;
  table(columns: string): Promise<string>;
}

export function querySuite({ pool, table }: Fixture) {
  test('query gives rows, count, command and fields, the same on every run', async () => {
    const db = pool({ max: 1 });
    const name = await table('id int primary key, label varchar(9)');
    const inserted = await db.query(`insert into ${name} values ($1, $2), (2, null)`, [1, 'één']);
    expect(inserted).toEqual({ rows: [], rowCount: 2, command: 'INSERT', fields: [] });
    const tableOid = await db.value('select $1::regclass::oid', [name]);
    for (const _ of range(3)) {
      expect(await db.query(`select * from ${name} order by id`)).toEqual({
        rows: [
          { id: 1, label: 'één' },
          { id: 2, label: null },
        ],
        rowCount: 2,
        command: 'SELECT',
        fields: [
          { name: 'id', typeOid: 23, typeModifier: -1, tableOid, columnNumber: 1 },
          { name: 'label', typeOid: 1043, typeModifier: 13, tableOid, columnNumber: 2 },
        ],
      });
    }
  });

  test('commands without a count, empty statements and rows without columns', async () => {
    const db = pool();
    expect(await db.query('show standard_conforming_strings')).toMatchObject({
      command: 'SHOW',
      rowCount: 1,
    });
    expect(await db.query('do $$ begin end $$')).toMatchObject({ command: 'DO', rowCount: 0 });
    expect(await db.query('-- nothing')).toEqual({
      rows: [],
      rowCount: 0,
      command: '',
      fields: [],
    });
    for (const _ of range(2))
      expect(await db.all('select from generate_series(1, 2)')).toEqual([{}, {}]);
  });

  test('one, maybeOne, value and column take what they say', async () => {
    const db = pool();
    const upTo = (n: number) => sql`select n, -n as m from generate_series(1, ${n}::int) n`;
    expect(await db.one(upTo(1))).toEqual({ n: 1, m: -1 });
    expect(await db.maybeOne(upTo(0))).toBeUndefined();
    expect(await db.maybeOne(upTo(1))).toEqual({ n: 1, m: -1 });
    expect(await db.value(upTo(1))).toBe(1);
    expect(await db.value('select null')).toBeNull();
    expect(await db.column(upTo(3))).toEqual([1, 2, 3]);
    for (const [method, count] of [
      ['one', 0],
      ['one', 2],
      ['maybeOne', 2],
      ['value', 0],
      ['value', 2],
    ]) {
      const error = await failure(db[method](upTo(count as number)));
      expect(error).toBeInstanceOf(RowCountError);
      expect(error.rowCount).toBe(count);
    }
  });

  test('rowMode and camelCase shape the rows', async () => {
    const db = pool({ camelCase: true });
    const text = 'select 1 as created_at, 2 as _row_id, 3 as created_at';
    expect(await db.one(text)).toEqual({ createdAt: 3, _rowId: 2 });
    expect(await db.one(text, [], { rowMode: 'array' })).toEqual([1, 2, 3]);
    expect((await db.query(text)).fields[0].name).toBe('created_at');
  });

  test('column names are data, never code', async () => {
    const db = pool({ max: 1 });
    const names = ['__proto__', 'constructor', '"}; throw 1; //', '\u2028`\\', '0'];
    const list = names.map((name, n) => sql`${n}::int as ${sql.identifier(name)}`);
    for (const _ of range(2)) {
      const row = await db.one(sql`select ${sql.join(list)}`);
      expect(Object.getPrototypeOf(row)).toBe(Object.prototype);
      expect(new Map(Object.entries(row))).toEqual(new Map(names.map((name, n) => [name, n])));
    }
  });

  test('values are captured at the call', async () => {
    const db = pool();
    const [list, object, bytes, date] = [[1, 2], { a: [1] }, Buffer.from('ab'), new Date(0)];
    const params = [list, object, bytes, date];
    const row = db.one('select $1::int[] a, $2::jsonb b, $3::bytea c, $4::timestamptz d', params);
    list.push(3);
    object.a.push(2);
    bytes.fill(0);
    date.setTime(5);
    params.length = 0;
    expect(await row).toEqual({ a: [1, 2], b: { a: [1] }, c: Buffer.from('ab'), d: new Date(0) });
  });

  test('a server error has its fields, and a stack that names the caller', async () => {
    const db = pool();
    const name = await table('id int constraint only_positive check (id > 0)');
    async function theCaller() {
      await db.query(`insert into ${name} values ($1)`, [-1]);
    }
    const error = await failure(theCaller());
    expect(error).toBeInstanceOf(DatabaseError);
    expect(error).toMatchObject({
      name: 'DatabaseError',
      message: `new row for relation "${name}" violates check constraint "only_positive"`,
      severity: 'ERROR',
      code: '23514',
      condition: 'check_violation',
      detail: 'Failing row contains (-1).',
      schema: 'public',
      table: name,
      constraint: 'only_positive',
      routine: 'ExecConstraints',
    });
    expect(error.stack).toContain('theCaller');
  });

  const circular: any = {};
  circular.self = circular;
  const throwing = {
    toJSON() {
      throw new Error('not today');
    },
  };
  test.each([
    ['NUL in a string', ['select $1::text', ['a\0b']], ConversionError, /\$1.*NUL/],
    ['a lone surrogate', ['select $1::text', ['\ud800']], ConversionError, /surrogate/],
    ['NUL in the SQL', ['select 1\0; drop'], UsageError, /NUL/],
    ['undefined', ['select $1::int, $2::int', [1, undefined]], ConversionError, /\$2.*undefined/],
    ['a function', ['select $1::text', [() => 1]], ConversionError, /function/],
    ['an invalid Date', ['select $1::date', [new Date(Number.NaN)]], ConversionError, /invalid/],
    ['a circular object', ['select $1::jsonb', [circular]], ConversionError, /circular/],
    ['a throwing toJSON', ['select $1::jsonb', [throwing]], ConversionError, /not today/],
    ['an object for an int', ['select $1::int', [{}]], ConversionError, /\$1 \(int4\)/],
    ['too few values', ['select $1::int, $2::int', [1]], UsageError, /2 parameter.*1 value/],
    ['too many values', ['select 1', [1]], UsageError, /0 parameter.*1 value/],
    ['over 65,535 values', ['select 1', range(65_536)], UsageError, /65535/],
    ['values that are no array', ['select $1::int', 5], UsageError, /array/],
    ['an unknown option', ['select 1', [], { timeout: 5 }], UsageError, /"timeout"/],
    ['a bad option', ['select 1', [], { rowMode: 'list' }], UsageError, /"rowMode"/],
    ['a look-alike of a query', [{ text: 'select 1', values: [] }], UsageError, /expected a sql/],
    ['two statements', ['select 1; select 2'], DatabaseError, /multiple commands/],
    ['a syntax error', ['selec 1'], DatabaseError, /syntax error/],
    [
      'an error on row 4',
      ['select 1 / (4 - n) from generate_series(1, 9) n'],
      DatabaseError,
      /zero/,
    ],
    ['an unreadable value', ["select '294276-01-01'::timestamp as t"], ConversionError, /"t"/],
    ['COPY FROM STDIN', ['copy pg_class from stdin'], UsageError, /copyFrom/],
    ['BEGIN', ['/* sneaky */ BEGIN'], UsageError, /transaction\(\)/],
  ])('%s fails alone, with its cause', async (_, args, kind, message) => {
    const db = pool({ max: 1 });
    const echo = (n: number) => db.value('select $1::int', [n]);
    for (const _ of range(2)) {
      const all = [echo(1), failure((db.query as any)(...args)), echo(2)];
      const [before, error, after] = await Promise.all(all);
      expect(error).toBeInstanceOf(kind);
      expect(error.message).toMatch(message);
      expect([before, after]).toEqual([1, 2]);
    }
  });

  test('65,535 parameters work, also when one depends on its type', async () => {
    const db = pool({ max: 1 });
    const rows = range(65_534).map((n) => [n]);
    const query = sql`select count(*)::int as n, ${[1, 2]}::int[] as a from (values ${sql.values(rows)}) v`;
    for (const _ of range(2)) expect(await db.one(query)).toEqual({ n: 65_534, a: [1, 2] });
  });

  test('a deferred constraint fails its own insert and no other', async () => {
    const db = pool({ max: 1 });
    const name = await table('id int unique deferrable initially deferred');
    const insert = (id: number) => db.value(`insert into ${name} values ($1) returning id`, [id]);
    const [first, error, last] = await Promise.all([insert(1), failure(insert(1)), insert(2)]);
    expect([first, error.code, last]).toEqual([1, '23505', 2]);
    expect(await db.column(`select id from ${name} order by 1`)).toEqual([1, 2]);
  });

  test('a statement that refuses transactions runs amid others', async () => {
    const db = pool({ max: 1 });
    const name = await table('id int');
    const all = await Promise.all(
      ['select 1', `vacuum ${name}`, 'select 2'].map((text) => db.query(text)),
    );
    expect(all.map(({ command }) => command)).toEqual(['SELECT', 'VACUUM', 'SELECT']);
  });

  test('large values pass in both directions while others are in flight', async () => {
    const db = pool({ max: 1 });
    const texts = range(6).map((n) => `${n % 2 ? 'é' : 'e'}${n}`.repeat(700_000));
    const echoed = await Promise.all(texts.map((text) => db.value('select $1::text', [text])));
    expect(echoed.map((text, n) => text === texts[n])).toEqual(texts.map(() => true));
  });

  test('script gives a result for each statement, amid concurrent queries', async () => {
    const db = pool({ max: 1 });
    const name = await table('id int');
    const [before, results, after] = await Promise.all([
      db.value('select 1'),
      db.script(`insert into ${name} values (1), (2); select id from ${name}; ; select 'a;b' as x`),
      db.value('select 2'),
    ]);
    expect(results).toMatchObject([
      { command: 'INSERT', rowCount: 2, rows: [] },
      { command: 'SELECT', rowCount: 2, rows: [{ id: 1 }, { id: 2 }] },
      { command: 'SELECT', rows: [{ x: 'a;b' }] },
    ]);
    expect([before, after, await db.script('')]).toEqual([1, 2, []]);
  });

  test.each([
    ['fails', 'insert into T values (1); select 1 / 0', /division by zero/],
    [
      'fails in its own transaction',
      'begin; insert into T values (1); select 1 / 0; commit',
      /zero/,
    ],
    ['leaves a transaction open', 'begin; insert into T values (1)', /left a transaction open/],
    ['has COPY FROM STDIN', 'insert into T values (1); copy T from stdin', /copyFrom/],
  ])('a script that %s stores nothing and harms no neighbour', async (_, text, message) => {
    const db = pool({ max: 1 });
    const name = await table('id int');
    const [error] = await Promise.all([
      failure(db.script(text.replaceAll(' T ', ` ${name} `))),
      db.query(`insert into ${name} values (2)`),
    ]);
    expect(error.message).toMatch(message);
    expect(await pool().column(`select id from ${name}`)).toEqual([2]);
  });

  test('batch is all or nothing', async () => {
    const db = pool({ max: 1 });
    const name = sql.identifier(await table('id int primary key'));
    const insert = (id: unknown) => sql`insert into ${name} values (${id})`;
    const all = sql`select id from ${name} order by id`;
    expect(await db.batch([insert(1), insert(2), all])).toMatchObject([
      { rowCount: 1 },
      { rowCount: 1 },
      { rows: [{ id: 1 }, { id: 2 }] },
    ]);
    expect((await failure(db.batch([insert(3), insert(1), insert(4)]))).code).toBe('23505');
    expect(await failure(db.batch([insert(3), insert({})]))).toBeInstanceOf(ConversionError);
    expect(await failure(db.batch([insert(3), sql`commit`]))).toBeInstanceOf(UsageError);
    expect(await db.column(all)).toEqual([1, 2]);
    expect(await db.batch([])).toEqual([]);
  });

  test('a batch can use a table that it creates', async () => {
    const [, , { rows }] = await pool().batch([
      sql`create temporary table made (doc jsonb) on commit drop`,
      sql`insert into made values (${[1, 2]})`,
      sql`select doc from made`,
    ]);
    expect(rows).toEqual([{ doc: [1, 2] }]);
  });

  test('describe gives types without running the statement', async () => {
    const db = pool();
    const name = await table('id int, note text');
    expect(await db.describe(`insert into ${name} values ($1, $2) returning note`)).toMatchObject({
      parameterTypes: [23, 25],
      fields: [{ name: 'note', typeOid: 25 }],
    });
    expect(await db.all(`select * from ${name}`)).toEqual([]);
    expect((await failure(db.describe('select * from nowhere'))).code).toBe('42P01');
  });

  test('onNotice gets a notice before its query settles', async () => {
    const notices: unknown[] = [];
    const db = pool({ onNotice: (notice: unknown) => notices.push(notice) });
    await db.query("do $$ begin raise warning 'careful' using hint = 'look'; end $$");
    expect(notices).toMatchObject([
      { message: 'careful', severity: 'WARNING', code: '01000', hint: 'look' },
    ]);
  });

  test('each of many concurrent callers gets its own answer', async () => {
    const db = pool({ max: 6 });
    const answers = range(600).map((n) => db.value(`select $1::int + ${n % 7} - ${n % 7}`, [n]));
    expect(await Promise.all(answers)).toEqual(range(600));
  });
}
