// Statements that mislead simpler methods. In each expectation, `!` is a column typed non-null, and
// `?` is one typed nullable that really holds a NULL when the statement is run.
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../../support/database';
import { generated, majorOf, notNullColumns, propertiesOf, rowsOf } from '../support';
import { SCHEMA } from './random-queries';

const database = useDatabase();
let major: number;

beforeAll(async () => {
  major = await majorOf(database.admin);
  await database.admin.script(`${SCHEMA};
    create domain required as int not null;
    create table domained (d required);
    insert into domained values ((select d from domained where false));
    create type pair as (l int, r int);
    create type single as (v int);
    create table paired (p pair not null);
    insert into paired values (row(null, null));
    create table moments (at timestamptz not null, day date not null, span int4range not null, doc jsonb not null);
    insert into moments values ('infinity', 'infinity', 'empty', 'null');
    create table odd (":x" int not null, "{QUERY :a (b" int, "<>" int not null, "wow!" int, "ok?" int not null);
    insert into odd values (1, null, 1, null, 1);

    create table stale (v int);
    insert into stale values (null);
    create materialized view snapshot as select v, count(*) from stale group by v;
    delete from stale;
    alter table stale alter v set not null;

    create view intercepted as table a;
    create function nothing() returns trigger language plpgsql as $$ begin
      if tg_op = 'DELETE' then return old; end if; new.k = null; return new; end $$;
    create trigger nothing instead of insert or update on intercepted for each row execute function nothing();
    create view filtered as select x from loose where x is not null;
    create table ruled (like a);
    create rule elsewhere as on insert to ruled do instead insert into loose values (null) returning *;
    create table computed (v int, g int generated always as (nullif(v, 2)) stored);
    insert into computed values (1);

    create extension file_fdw;
    create server files foreign data wrapper file_fdw;
    create foreign table remote (k int not null) server files options (program 'echo', format 'csv');
    create table mixed (p int, k int not null) partition by list (p);
    create foreign table mixed_far partition of mixed default server files options (program 'echo 1,', format 'csv');

    create function to_pair(single) returns pair language sql as 'select null::pair';
    create cast (single as pair) with function to_pair as implicit;
    create schema other;
    create function other.abs(int) returns int strict language sql as 'select null::int';
    create function other.absent(int, int) returns int language sql as 'select null::int';
    create aggregate other.count(int) (sfunc = other.absent, stype = int);
    create operator other.+ (leftarg = int, rightarg = int, function = other.absent);
    create operator other.|| (leftarg = jsonb, rightarg = text, function = jsonb_object_field);
    create function other.always(int, int) returns bool language sql as 'select true';
    create operator other.= (leftarg = int, rightarg = int, function = other.always);

    create table parent (k int not null);
    create table child () inherits (parent);
    ${
      major >= 18
        ? `create table unchecked (k int); insert into unchecked values (null);
           alter table unchecked add not null k not valid`
        : 'alter table child alter k drop not null; insert into child values (null)'
    }`);
});

type Trap = [expected: string, sql: string, majors?: (major: number) => boolean];

const TRAPS: Record<string, Trap[]> = {
  'outer joins': [
    ['!?', 'select a.n, b.n from a left join b using (k)'],
    ['?!', 'select a.n, b.n from a right join b using (k)'],
    [
      '???',
      'select s.* from a left join (select 1, coalesce(x, 0), count(*) over () from empty) s on true',
    ],
    ['!', 'select coalesce(b.n, 0) from a left join b using (k)'],
    ['!', 'select b.n from a left join b using (k) where b.k > 0'],
    ['!', 'select b.n from a left join b using (k) where b.x = 0 or b.n = 2'],
    ['?', 'select b.n from a left join b using (k) where b.x = 0 or a.n = 1'],
    ['?', 'select b.n from a left join b using (k) where coalesce(b.x, 0) = 0'],
    ['?', 'select b.n from a left join b using (k) where b.k is null'],
    ['?', 'select b.n from a left join b using (k) where fills(b.k) = 2'],
    ['!!', 'select b.n, a.x from a left join b using (k) join keyed c on c.k = b.n and a.x > 0'],
    ['?', 'select a.x from a left join b on a.x = b.k'],
    [
      '!?',
      'select c.n, e.n from a left join (b join keyed c using (k) left join empty e using (k)) using (k) where b.n > 0',
    ],
    [
      '!?',
      'select s.c, e.c from a left join lateral (select count(*) c from b where b.k = a.k) s on true left join (select count(*) c from b) e on false',
    ],
    ['?', 'select s.c from a left join (select count(*) c from b having false) s on true'],
    ['?', 'select s.n from a left join b using (k), lateral (select b.n) s'],
    ['?', 'select b from a left join b using (k)'],
    ['!?!', 'select * from outer_view'],
    ['!', 'select n from (select b.k, b.n from a left join b using (k)) s where k > 0'],
    [
      '!?',
      'with w as (select b.k, b.n from a left join b using (k)) select p.n, q.n from w p, w q where p.k > 0',
    ],
    ['?', 'select n from outer_view where x >= 0'],
    ['?', 'select f from (select x, first_value(x) over (order by k) f from a) s where x > 0'],
    ['!', `select case when b.k is null then 0 else b.n end from a left join b using (k)`],
  ],
  'FULL JOIN USING': [
    ['!??', 'select k, a.k, b.k from a full join b using (k)'],
    ['?', 'select k from a full join loose using (k)'],
    ['!', 'select k from a full join b using (k) full join keyed using (k)'],
    ['?', 'select j.k from a c left join (a full join b using (k) as j) on false'],
    ['?', 'select b.n from a full join b using (k) where k > 0'],
  ],
  'set operations and recursion': [
    ['!?', 'select k, n from a union select k, x from b'],
    ['!', 'select x from a intersect select k from b'],
    ['?', 'select x from a except select k from b'],
    ['!', 'select k from a except select x from b'],
    ['?', 'select row(1, 1)::pair union all select row(1)::single'],
    ['!', 'with recursive r(i) as (select 1 union all select i + 1 from r where i < 3) table r'],
    [
      '!???',
      'with recursive r(i, p, q, s) as (select 1, 1, 1, 1 union all select i + 1, null, p, q from r where i < 5) table r',
    ],
    ['?', 'with w as (select 1 v) select (with w as (select null::int v) select v from w) from w'],
    [
      '?',
      'with w as (select null::int v) select v from (with u as (select v from w), w as (select 1 v) table u) s',
    ],
  ],
  aggregates: [
    ['!????', 'select count(*), sum(n), min(n), max(n), avg(n) from empty'],
    ['!!?!?', 'select sum(n), array_agg(x), max(x), count(x), stddev(n) from a group by k'],
    ['?', 'select sum(n) filter (where false) from a group by k'],
    ['?', 'select sum(n) from empty group by rollup (k)'],
    ['?', 'select sum(n) from empty group by ()'],
    ['!', 'select sum(n) from a group by k, rollup (n)'],
    ['!', 'select max(x) from a group by k having max(x) > 0'],
    ['?', 'select (select count(*) + a.x from b where a.x > 0) from a'],
    ['?', 'select (select max(empty.n) from a group by a.k limit 1) from empty'],
    ['?', 'select percentile_cont(null::float8) within group (order by n) from a group by k'],
    ['?', 'select other.count(n) from a group by k'],
  ],
  'grouping sets': [
    ['??!!', 'select k, n, count(*), grouping(k) from a group by cube (k, n)'],
    ['!?', 'select k, n from a group by grouping sets ((k, n), (k))'],
    ['??', 'select coalesce(x, 0), coalesce(x, 0) + 1 from a group by rollup (coalesce(x, 0))'],
    ['?', 'select coalesce(x, 0 + 0) from a group by rollup (x, coalesce(x, 0))', (v) => v < 18],
    ['?', `select 'all' as label from a group by rollup (label)`],
    ['?', 'select x from a where x > 0 group by rollup (x)'],
    ['?', 'select (select k) from a group by rollup (k)'],
    ['?', 'select case when k + 1 > 0 then k else 0 end from a group by k + 1, rollup (k)'],
    ['?', 'select k + 0 from a group by k + 1, rollup (k) having k + 1 > 0'],
    ['?', 'select c from (select k + 1 p, k + 0 c from a group by 1, rollup (k)) s where p > 0'],
    [
      '?',
      'select case when a.k > 0 then coalesce(a.k, b.k) else 0 end from a full join b using (k) as j group by rollup (j.k), a.k, b.k',
      (v) => v < 18,
    ],
    [
      '!?',
      'select p, q from (select k p, k q, n from a) s group by p, rollup (n, q + 0, q)',
      (v) => v >= 18,
    ],
    ['!!', 'select coalesce(k, 0), coalesce(sum(n), 0) from a group by rollup (k)'],
  ],
  windows: [
    [
      '!!?!?',
      'select rank() over w, sum(n) over w, lag(n) over w, lag(n, 1, 0) over w, nth_value(n, 2) over w from a window w as (order by k)',
    ],
    ['?', 'select sum(n) over (order by k rows between 1 following and 2 following) from a'],
    ['?', 'select first_value(n) over (rows unbounded preceding exclude current row) from a'],
    ['?', 'select case when x is not null then first_value(x) over (order by k) else 0 end from a'],
    [
      '?',
      `select sum(1) over (order by d range interval '1 month -30 days' preceding) from (values (date '2021-03-01')) v(d)`,
    ],
  ],
  'strict functions': [
    [
      '?????',
      `select doc ->> 'a', doc -> 0, array_length('{}'::int[], 1), substring('a' from 'b'), lower(span) from moments`,
    ],
    ['!!!', `select lower('A'), substring('abc' from 2), doc || doc from moments`],
    [
      '!????',
      `select extract(year from at), extract(month from day), to_char(at, 'YYYY'), at::time, date_part('dow', at) from moments`,
    ],
    [
      '!!!',
      `select extract(epoch from day), extract(julian from at), date_part('century', at) from moments`,
    ],
    ['!?', `select current_setting('port'), current_setting('no.such', true)`],
    ['?', 'select doc::int from moments', (v) => v >= 18],
    ['??', `select doc @@ '$.a', path '((0,0),(1,1))' + path '((0,0),(1,1))' from moments`],
    ['??', `select concat(variadic null::text[]), concat_ws(null, 'a')`],
    [
      '????',
      `select vanishes(2), other.abs(1), 1 operator(other.+) 1, doc operator(other.||) 'a' from moments`,
    ],
    ['??', 'select nullif(k, 1), case when k = 1 then 1 end from a'],
  ],
  conditions: [
    ['?', `select x from a where x <> all ('{}')`],
    ['?', 'select x from a where x not in (select k from empty)'],
    ['?', `select x from a where not x = any ('{}')`],
    ['!', 'select x from a where x not in (5, 6)'],
    ['!', 'select x from a where x in (select k from b)'],
    ['?', 'select x from a where x is distinct from 1'],
    ['?', 'select x from a where (x > 0) is not false'],
    ['?', 'select x from a where not (x > 0 and k > 1)'],
    ['?', 'select x from a where (k, x) < (9, 9)'],
    ['?', 'select x from a where x operator(other.=) 1'],
    ['!?', 'select p, (p).l from paired where p is null'],
    ['?', 'select (p).l from (select row(null, 1)::pair p offset 0) s where not p is null'],
    [
      '?',
      'select nullif(random() < 0.5, true) from generate_series(1, 200) where nullif(random() < 0.5, true) is not null',
    ],
    ['??', 'select 9 in (select x from a), 9 = any (array[x]) from a'],
  ],
  'subqueries and sets': [
    [
      '?!?!!',
      'select (select k from empty), (select count(*) from empty), (select count(*) from a limit 0), exists (table empty), array(select k from empty)',
    ],
    ['??', 'select (select count(*) from empty group by k), (select 1 where false)'],
    ['?', 'select (select generate_series(1, 0))'],
    ['!', 'select generate_series(1, 2)'],
    ['??', 'select generate_series(1, k), generate_series(1, 2) from a'],
    [
      '??!',
      'select s.* from a, rows from (generate_series(1, k), generate_series(1, 2)) with ordinality s(p, q, o)',
    ],
    ['?', 'select q from unnest(array[1, 2], array[1]) u(p, q)'],
    ['??', 'select k, n from rows_of_a()'],
    ['?', 'select * from unnest(array[row(null)::single])'],
    ['?', `select * from unnest('{1,null}'::int[])`],
    ['?', `select * from unnest('{1,null}'::text::int[])`],
    ['!?', `select * from jsonb_each_text('{"a": null}')`],
    ['?', `select * from jsonb_to_record('{}') r(v int)`],
    ['!?', 'values (1, 1), (2, null)'],
  ],
  RETURNING: [
    ['!?', 'update a set x = null where x is not null returning k, x'],
    ['!', 'update a set x = 1 returning x'],
    ['?', 'update guarded set x = 1 where x > 0 returning x'],
    ['?', 'insert into guarded values (1, 1, 1) returning x'],
    ['?', 'update computed set v = 2 where g > 0 returning g'],
    ['?', 'update a set x = null where x > 0 returning (select a.x)'],
    ['?', 'update a set x = null where x + 1 > 0 returning x + 1'],
    ['?', 'update a set x = null where x > 0 returning case when n is not null then x else 0 end'],
    ['?', 'update a set (x) = (select 1 where false) returning x'],
    ['?', 'insert into keyed values (1, 1, 1) on conflict (k) do update set n = 2 returning x'],
    ['?', 'insert into a values (1, 1, 1), (1, 1, default) returning x'],
    ['!!', 'delete from a using b where a.x = b.k returning a.x, b.n'],
    ['?', 'update a set n = 1 from b left join empty e on true returning e.n'],
    ['?', 'insert into intercepted values (1, 1, 1) returning k'],
    ['?', 'update filtered set x = null returning x'],
    ['?', 'insert into ruled values (1, 1, 1) returning k'],
    ['?', 'with u as (update a set x = null where x > 0 returning x) table u'],
    [
      '!!?',
      'merge into a using b on a.k = b.n + 9 when not matched by source then delete returning merge_action(), a.k, b.k',
      (v) => v >= 17,
    ],
    [
      '!!',
      'merge into a using b on false when not matched then insert values (1, 1) returning a.k, b.k',
      (v) => v >= 17,
    ],
    ['?!', 'insert into a values (1, 1) returning old.k, new.k', (v) => v >= 18],
    ['!??', 'delete from a where x > 0 returning old.k, new.k, new', (v) => v >= 18],
    ['?!', 'update a set x = 1 returning with (old as o) o.x, new.x', (v) => v >= 18],
    [
      '?',
      'merge into a using b on false when not matched then insert values (1, 1) returning (select old.k)',
      (v) => v >= 18,
    ],
  ],
  'constraints that do not hold': [
    ['?', 'select d from domained'],
    ['?', 'select k from remote'],
    ['?', 'select k from mixed'],
    ['?', 'select k from parent', (v) => v < 18],
    ['!', 'select k from only parent'],
    ['!', 'select k from parted'],
    ['?', 'select k from unchecked', (v) => v >= 18],
    ['?!', 'select * from snapshot'],
  ],
  names: [
    ['!?!?!', 'select * from odd'],
    ['?!', 'select "wow!", odd."ok?" from odd'],
    ['?', 'select distinct on (1) "wow!" from odd'],
    ['?', 'select "wow!" from odd union select "wow!" from odd'],
  ],
};

/** Duplicate names are errors, so where a statement allows it its columns are renamed. */
function withUniqueNames(sql: string, width: number): string {
  if (width === 1 || /\bodd\b/.test(sql)) return sql;
  const names = Array.from({ length: width }, (_, index) => `c${index}`);
  return `with outermost(${names}) as (${sql}) table outermost`;
}

test.each(Object.entries(TRAPS))('%s', async (_, all) => {
  const db = await database.connect();
  const traps = all.filter(([, , applies]) => applies?.(major) ?? true);
  const texts = traps.map(([expected, sql]) => withUniqueNames(sql, expected.length));
  const claims = await notNullColumns(db, texts);
  const found: string[] = [];
  for (const [index, [, sql]] of traps.entries()) {
    const rows = await rowsOf(db, texts[index]);
    const marks = claims[index].map((notNull, column) => {
      const holdsNull = rows.some((row) => row[column] === null);
      if (notNull) return holdsNull ? 'WRONG' : '!';
      return holdsNull ? '?' : 'needless';
    });
    found.push(`${marks.join('')} ${sql}`);
  }
  expect(found).toEqual(traps.map(([expected, sql]) => `${expected} ${sql}`));
});

test('a parameter is a value unless it is marked nullable', async () => {
  const { code } = await generated(
    database.admin,
    `-- name: q
     -- @nullable b, d[]
     select :a::int as a, :b::int as b, c, d, 1 = any (:c) as e
     from unnest(:c::int[]) c, unnest(:d::int[]) d`,
  );
  expect(Object.values(propertiesOf(code, 'QRow'))).toEqual([
    'number',
    'number | null',
    'number',
    'number | null',
    'boolean',
  ]);
});

test('a statement may have more parameters than a function can', async () => {
  const columns = Array.from({ length: 150 }, (_, index) => `:p${index}::int as c${index}`);
  const { code, warnings } = await generated(
    database.admin,
    `-- name: wide\n-- @nullable p120\nselect ${columns}`,
  );
  const nullable = Object.entries(propertiesOf(code, 'WideRow')).filter(
    ([, type]) => type !== 'number',
  );
  expect([nullable, warnings]).toEqual([[['c120', 'number | null']], []]);
});

test("an array's elements are nullable unless that is proved otherwise", async () => {
  const { code } = await generated(
    database.admin,
    `-- name: q
     select array_agg(n) as a, array_agg(x) as b, array_remove(array_agg(x), null) as c,
       coalesce(array_agg(x) filter (where x is not null), '{}') as d,
       coalesce(array_agg(n) filter (where false), '{null}') as e, array_agg(array[n]) as f,
       array(select array[x] from a) as g, array_agg(n)::text[] as h, array[[1], [2]] as i,
       array_agg(n) || array_agg(x) as j, array[to_jsonb(k)]::int[] as l
     from a group by k`,
  );
  const [some, all] = ['(number | null)[]', 'number[]'];
  expect(propertiesOf(code, 'QRow')).toEqual({
    ...{ a: all, b: some, c: all, d: all, e: some, f: `${all}[]`, g: `${some}[]` },
    ...{ h: 'string[]', i: `${all}[]`, j: some, l: some },
  });
});
