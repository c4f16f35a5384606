// Checks the list of built-ins that give a value, against every overload that this server has.
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database';
import { notNullColumns } from '../support';

const database = useDatabase();

const NUMBERS = ['0', '-1', '2'];
const REALS = [...NUMBERS, 'NaN', 'Infinity'];
const MOMENTS = ['2020-01-01', 'infinity', '-infinity'];
const DOCUMENTS = ['null', '{}', '[]', '1', '"a"', 'true', '{"a": null}', '[null]'];
const TEXTS = ['', 'a', '%', 'month', 'UTC', 'hex', 'NFC'];

/** Awkward values of each type. A polymorphic type is followed by the one that stands for it. */
const SAMPLES: Record<string, string[]> = {
  ...{ int2: NUMBERS, int4: NUMBERS, int8: NUMBERS, oid: ['0', '1'], money: NUMBERS },
  ...{ float4: REALS, float8: REALS, numeric: REALS, bool: ['t', 'f'] },
  ...{ text: TEXTS, varchar: TEXTS, bpchar: TEXTS, name: ['', 'a', 'UTF8'], char: ['', 'a'] },
  ...{
    date: MOMENTS,
    timestamp: MOMENTS,
    timestamptz: MOMENTS,
    interval: ['0', '1 day', 'infinity'],
  },
  ...{
    time: ['00:00', '24:00'],
    timetz: ['00:00+00'],
    bytea: ['', 'a'],
    bit: ['1'],
    varbit: ['', '1'],
  },
  ...{ json: DOCUMENTS, jsonb: DOCUMENTS, jsonpath: ['$.a', 'strict $.a', '$ > 1'] },
  ...{ inet: ['::1', '10.0.0.1/8'], cidr: ['10/8'], macaddr: ['0:0:0:0:0:0'], pg_lsn: ['0/0'] },
  ...{ tsvector: ['', 'a:1'], tsquery: ['', 'a'], regconfig: ['english'], regclass: ['0'] },
  ...{ point: ['(0,0)'], line: ['{1,0,0}'], lseg: ['((0,0),(1,1))'], box: ['((0,0),(1,1))'] },
  ...{ path: ['((0,0))', '[(0,0)]'], polygon: ['((0,0))'], circle: ['<(0,0),0>'] },
  ...{ _text: ['{}', '{a}', '{null}'], _float4: ['{0,0,0,0}'], _int4: ['{}', '{null}', '{1}'] },
  ...{ uuid: ['00000000-0000-0000-0000-000000000000'], xml: ['', '<a/>'], tid: ['(0,0)'] },
  int4range: ['empty', '(,)', '[1,2)'],
  int4multirange: ['{}', '{(,)}'],
};
const STAND_INS: Record<string, string> = {
  ...{ any: 'int4', anyelement: 'int4', anynonarray: 'int4', anycompatible: 'int4' },
  ...{ anyarray: '_int4', anycompatiblearray: '_int4' },
  ...{ anyrange: 'int4range', anymultirange: 'int4multirange' },
};

const ROUTINES = `
  select coalesce(oprname, proname) as name, oprname is not null as is_operator,
    array(select typname::text from unnest(proargtypes) with ordinality a(oid, place)
          join pg_type using (oid) order by place) as takes
  from pg_proc p left join pg_operator on oprcode = p.oid
  where pronamespace = 'pg_catalog'::regnamespace and prokind = 'f' and not proretset
    and provolatile <> 'v' and prorettype not in ('internal'::regtype, 'trigger'::regtype)`;

/** Counts the calls that succeed, and those among them that give NULL. */
const TRY_ALL = `
  create function try_all(call text, choices text, out given int, out nulls int) language plpgsql as $$
  declare
    args text[];
    missing bool;
  begin
    given := 0; nulls := 0;
    for args in execute choices loop
      begin
        execute 'select num_nulls(' || call || ') = 1' into missing using args;
        given := given + 1; nulls := nulls + missing::int;
      exception when others then null;
      end;
    end loop;
  end $$`;

test('a built-in that is typed non-null gives a value for awkward arguments', {
  timeout: 120_000,
}, async () => {
  const db = await database.connect({ settings: { client_min_messages: 'error' } });
  await db.query(TRY_ALL);
  const routines = await db.all<{ name: string; is_operator: boolean; takes: string[] }>(ROUTINES);
  const calls = routines.flatMap(({ name, is_operator, takes }) => {
    const types = takes.map((type) => STAND_INS[type] ?? type);
    if (!types.every((type) => type in SAMPLES)) return [];
    const spell = (argument: (index: number) => string) => {
      const args = types.map((type, index) => `(${argument(index)})::text::pg_catalog."${type}"`);
      if (!is_operator) return `pg_catalog."${name}"(${args})`;
      return args.length === 1 ? `${name} ${args[0]}` : args.join(` ${name} `);
    };
    const lists = types.map((type, index) => {
      const values = SAMPLES[type].slice(0, types.length > 3 ? 2 : undefined);
      return `unnest(array[${values.map((value) => `'${value}'`)}]) v${index}`;
    });
    const choices = `select array[${types.map((_, index) => `v${index}`)}]::text[] from ${['(select) s', ...lists]}`;
    return { typed: spell(() => "'0' || ''"), call: spell((index) => `$1[${index + 1}]`), choices };
  });

  const outcomes = await Promise.allSettled(
    calls.map(({ typed }) => db.describe(`select ${typed}`)),
  );
  const valid = calls.filter((_, index) => outcomes[index].status === 'fulfilled');
  const selects: string[] = [];
  for (let at = 0; at < valid.length; at += 100) {
    selects.push(
      `select ${valid.slice(at, at + 100).map(({ typed }, index) => `${typed} as c${index}`)}`,
    );
  }
  const claims = (await notNullColumns(db, selects)).flat();
  const claimed = valid.filter((_, index) => claims[index]);
  const results = await Promise.all(
    claimed.map(({ call, choices }) =>
      db.one<any>('select * from try_all($1, $2)', [call, choices]),
    ),
  );
  expect(claimed.filter((_, index) => results[index].nulls > 0).map(({ call }) => call)).toEqual(
    [],
  );
  expect(results.filter(({ given }) => given > 0).length).toBeGreaterThan(900);
});
