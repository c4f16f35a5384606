// What every program starts from, and the changes that are made to it.

/** Each has its own `items` and its own enum. */
export const SCHEMAS = ['public', 'north', 'south'];
/** Every server has these, so the test leaves no role behind. The second cannot see `north`. */
export const ROLES = ['pg_monitor', 'pg_signal_backend'];
/** Reading this row of `visits` fails after its write. */
export const FAILING_VISIT = 13;
/** Reading this row of `visits` lasts until it is stopped. */
export const ENDLESS_VISIT = 0;

const NARROW = `n int4, amount float4, day date, at timestamp, sizes float4[], counts int4[],
  doc json, price public.tenths`;
const WIDE = `n int8, amount numeric, day timestamptz, at timestamptz, sizes numeric[], counts int8[],
  doc jsonb, price numeric`;

const tenant = (schema) => `
  create schema ${schema};
  ${schema === 'public' ? 'create domain tenths as numeric(9, 1);' : ''}
  create type ${schema}.mood as enum ('calm', 'glad', '${schema}');
  create table ${schema}.items
    (id int, label varchar(40), mood ${schema}.mood, ${schema === 'south' ? WIDE : NARROW});
  insert into ${schema}.items
    select i, '${schema}', 'calm', i, i * 1.5, date '2024-03-01' + i, timestamp '2024-03-02 12:00',
      '{1.5}', '{1}', '{"a": 1}', i
    from generate_series(1, 3) i;
  grant all on ${schema}.items to public;
  grant usage on schema ${schema} to ${schema === 'north' ? ROLES[0] : 'public'};`;

/** Replaces all that an earlier program has left. */
export const SETUP = `
  drop schema if exists ${SCHEMAS} cascade;
  ${SCHEMAS.map(tenant).join('')}
  create table effects (n int, note varchar(40));
  create table counters as select id, 0 n from generate_series(1, 3) id;
  create table documents as select id, (array['none', 'north', 'south'])[id % 3 + 1]::varchar(9) tenant
    from generate_series(1, 6) id;

  -- Wrongly IMMUTABLE, as is common: its value becomes part of a plan.
  create function tenant() returns text immutable language plpgsql as $$
    begin return coalesce(nullif(current_setting('app.tenant', true), ''), 'none'); end $$;
  alter table documents enable row level security;
  create policy own on documents using (tenant = tenant());
  create view own_documents as select * from documents;
  alter view own_documents owner to ${ROLES[0]};

  create function visit(n int) returns int language plpgsql as $$ begin
    insert into public.effects values (n, 'visit');
    if n = ${ENDLESS_VISIT} then perform pg_sleep(600); end if;
    return n * 100 / (n - ${FAILING_VISIT});
  end $$;
  create view visits as select n, visit(n) from generate_series(0, 20) n;
  create function bump(which int) returns int language sql as
    'update public.counters set n = n + 1 where id = which returning id';
  create view bumps as select id, bump(id) from generate_series(1, 3) id;
  create function choose(name text, value text, is_local bool) returns text language plpgsql as $$
    begin return set_config(name, value, is_local); end $$;
  create procedure switch(name text, value text, is_local bool) language plpgsql as $$
    begin perform set_config(name, value, is_local); end $$;
  create view clock as select now() as at;
  create procedure note(n int, commits bool) language plpgsql as $$ begin
    insert into public.effects values (n, 'call');
    if commits then commit; end if;
  end $$;
  grant all on all tables in schema public to public;`;

const TABLES = [...SCHEMAS.map((schema) => `${schema}.items`), 'effects', 'counters'];

/** Every row of every table that a program can change, as text. */
export const CONTENTS = `${TABLES.map((name) => `select '${name} ' || t::text as line from ${name} t`).join(' union all ')} order by 1`;

const retype = (change) => (schema) => `alter table ${schema}.items alter ${change}`;

/** Changes after which a remembered parameter type would lose part of a value, by column. */
export const WIDENINGS = {
  n: ['n type int8', 'n type numeric', 'n type text'].map(retype),
  amount: ['amount type float8', 'amount type numeric', 'amount type text'].map(retype),
  day: ['day type timestamp', 'day type timestamptz'].map(retype),
  at: ['at type timestamptz'].map(retype),
  sizes: ['sizes type float8[]', 'sizes type numeric[]'].map(retype),
  counts: ['counts type int8[]', 'counts type numeric[]'].map(retype),
  price: ['price type numeric', 'price type text'].map(retype),
  label: ['label type text'].map(retype),
};

/** Changes that a client need only notice within five seconds. */
export const CONVERSIONS = [
  'doc type jsonb',
  'doc type text',
  'label type jsonb using to_jsonb(label)',
  'label type char(12) using label::char(12)',
  'amount type int4',
  'at type date',
].map(retype);

/** The usual way to remove a label. */
export const replaceEnum = (schema) =>
  `alter type ${schema}.mood rename to old; create type ${schema}.mood as enum ('glad', 'calm', 'new'); ` +
  `alter table ${schema}.items alter mood type ${schema}.mood using 'calm'; drop type ${schema}.old`;

export const addColumn = (schema, number) =>
  `alter table ${schema}.items add extra_${number} int default ${number}`;
