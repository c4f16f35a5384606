// The statements that programs are made of. Each is a function from a Random to a query step.
import { FAILING_VISIT, ROLES, SCHEMAS } from './schema.mjs';

/** A step that runs one statement. */
export const query = (text, values = [], more = {}) => ({ kind: 'query', text, values, ...more });

const MOMENTS = ['2024-03-02T00:00:00Z', '2024-03-02T12:00:00Z', '2025-07-01T23:30:15.250Z'];
const DATES = [...MOMENTS.map((text) => new Date(text)), '2024-03-03', '2024-03-02 12:00:00+05'];

/** For each column, values that its first type holds and values that only a wider one does. */
const VALUES = {
  n: [1, 2, 70_000, 2 ** 40, 2.5, '007', null],
  amount: [1.5, 3, 0.1, 1234567.89, 0.1 + 0.2, '1.50', 16_777_217, null],
  day: [...DATES, '03/04/2024', null],
  at: [...DATES, '03/04/2024 10:00', null],
  sizes: [[1.5], [], [0.1, 1234567.89], [1, null], '{0.1}', null],
  counts: [[1, 2], [], [2 ** 40], [2.5], '{3000000000}', null],
  doc: [{ a: 1 }, { b: [1.5, 'é'], a: null }, '{"b": 1,  "a": 2}', null],
  price: [1, 1.25, '1.25', '007', null],
  mood: ['calm', 'glad', 'calm', 'north', 'new', null],
  label: ['north', 'public', "it's", 'padded  ', '12', 12, null],
};
export const COLUMNS = Object.keys(VALUES);

const someId = (random) => 1 + random.below(3);

/**
 * Statements on one column of `items`. With `asText` they take and give only what pg and pqlane
 * convert alike. `uses` says what they do to `items`, and so which may run in any order.
 */
export function itemStatements(column, asText, newId) {
  const choices = VALUES[column].filter((each) => !asText || typeof each !== 'object' || !each);
  const value = (random) => random.pick(choices);
  const shown = asText ? `${column}::text` : column;
  const make = (uses, text, ...makers) => {
    const values = (random) => makers.map((each) => each(random));
    return (random) => query(text, values(random), { uses });
  };
  const insert = `insert into items (id, ${column}) values ($1, $2)`;
  const update = `update items set ${column} = $2 where id = $1`;
  const whole = [
    make('reads', 'select * from items where id = $1', someId),
    make('reads', 'select i.* from items i order by id desc limit 2'),
    make('reads', 'select to_jsonb(i) as item from items i where id = $1', someId),
    make('reads', 'select i as item from items i where id = $1', someId),
    make('adds', `${insert} returning *`, newId, value),
  ];
  return [
    make('reads', `select id, ${shown} from items where id = $1`, someId),
    make('reads', `select id, ${shown} from items order by id desc limit 3`),
    make('reads', `select id from items where ${column} = $1 order by id`, value),
    make('reads', `select count(*)::int from items where ${column} < $1`, value),
    make('adds', insert, newId, value),
    make('adds', insert, newId, value),
    make('adds', `${insert} returning ${shown}`, newId, value),
    make('changes', update, someId, value),
    make(
      'changes',
      `with w as (select $1::int as key order by key) update items set ${column} = $2 from w where id = key returning id`,
      someId,
      value,
    ),
    ...(asText ? [] : whole),
  ];
}

/** A read, as far as its text shows. The view calls a function that writes. */
export const visit = (n, more) => query('select visit from public.visits where n = $1', [n], more);

export const VISITS = [(random) => visit(random.chance(12) ? FAILING_VISIT : 1 + random.below(12))];

export const CLOCKS = [
  (random) => query("select $1::int id, now() = 'now' as fresh", [someId(random)]),
  (random) =>
    query("select at = 'NOW()' as fresh from public.clock where $1 > 0", [someId(random)]),
  () => query("select at = any ('{now}') as fresh from public.clock"),
  () => query('select at = $1 as fresh from public.clock', ['now']),
  (random) =>
    query('insert into public.effects select $1, at = timestamptz $$ now $$ from public.clock', [
      someId(random),
    ]),
];

export const DOCUMENTS = [
  () => query('select id from public.own_documents order by id'),
  () => query('select id from public.documents order by id'),
  (random) => query('select tenant from public.own_documents where id = $1', [someId(random)]),
];

/** Their literals mean what the settings say when they are parsed. */
export const LITERALS = [
  () => query("select extract(epoch from timestamptz '2024-03-04 12:00')::int as epoch"),
  () => query("select extract(month from date '03/04/2024')::int as month"),
  () => query("select timestamptz '2024-03-04 12:00Z'::text as shown"),
];

export const SHOW_SETTINGS = () =>
  query(`select current_user::text as role, current_setting('search_path') as path,
  current_setting('TimeZone') as zone, current_setting('DateStyle') as style`);

export const FAILURES = [
  (random) => query('select 6 / $1::int as share', [random.below(3)]),
  (random) => query('select $1::text::int as number', [random.pick(['1', '2', 'x'])]),
  (random) => query('select n from nowhere where id = $1', [someId(random)]),
  (random) => query('insert into public.effects values (6 / $1::int)', [random.below(3)]),
];

export const ROUTINES = [
  (random) => query('call public.note($1, $2)', [random.below(50), random.chance(50)]),
  () => query("do $$ begin insert into public.effects values (1, 'do'); commit; end $$"),
  () => query("do $$ begin insert into public.effects values (2, 'do'); end $$"),
];

export const EFFECT = (random) =>
  query('insert into public.effects values ($1)', [random.below(50)]);

/** Another client's lock, and the statements that wait for it when they are given 1. */
export const LOCKS = [
  {
    lock: 'select from counters where id = 1 for update',
    isOfRow: true,
    texts: [
      'update public.counters set n = n + 1 where id = $1',
      'select id from public.counters where id = $1 for update',
      'select public.bump($1)',
      'select bump from public.bumps where id = $1',
    ],
  },
  { lock: 'lock table counters', texts: ['select id from public.counters where id = $1'] },
  { lock: 'select pg_advisory_xact_lock(1)', texts: ['select 1 n from pg_advisory_xact_lock($1)'] },
];

/** The values that each setting is given. */
export const SETTINGS = {
  search_path: [...SCHEMAS, 'north, south'],
  role: ROLES,
  TimeZone: ['UTC', 'America/New_York', 'Asia/Kolkata'],
  DateStyle: ['ISO, DMY', 'ISO, MDY', 'SQL, DMY', 'German'],
  'app.tenant': ['north', 'south'],
};

/** Changes a setting, in one of the ways that there are. */
export function changeSetting(random, name, isLocal) {
  const value = random.pick(SETTINGS[name]);
  const set = `set ${isLocal ? 'local ' : ''}${name}`;
  const written = name === 'search_path' ? value : `'${value}'`;
  return random.pick([
    query(`${set} = ${written}`),
    query(`${set} to ${written}`),
    query(`select set_config('${name}', $1, ${isLocal})`, [value]),
    query('select set_config($1, $2, $3)', [name, value, isLocal]),
    query(`select set_config('${name}', v, ${isLocal}) from lower($1) v`, [value]),
    query('select public.choose($1, $2, $3)', [name, value, isLocal]),
    query('call public.switch($1, $2, $3)', [name, value, isLocal]),
    { kind: 'script', text: `${set} = ${written}; select 1` },
    query(isLocal ? `${set} to default` : `reset ${name}`),
  ]);
}
