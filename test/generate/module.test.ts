import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { escapeIdentifier, escapeLiteral } from 'pqlane';
import { generate } from 'pqlane/generate';
import { beforeAll, expect, test } from 'vitest';
import { typecheck } from '../../scripts/lib/typecheck.mjs';
import { useDatabase } from '../support/database';
import { directoryOf } from '../support/files';
import { hasLinks } from '../support/platform';
import { CASES, SCHEMA } from './cases';
import { generated } from './support';

const database = useDatabase();
const db = database.admin;
const root = fileURLToPath(new URL('../..', import.meta.url));

const AWKWARD = [
  ...[
    "'); throw 1; ('",
    '`',
    ['$', '{1 + 1}'].join(''),
    '\\',
    '\\u0041',
    '*/ x /*',
    '"',
    'a\nb',
    '\t',
    '\x01',
  ],
  ...[
    '\u2028',
    '\u202e',
    '😀',
    'é',
    '__proto__',
    'constructor',
    '1',
    'a b',
    '-- name: x',
    ':x',
    '$1',
  ],
];
const AWKWARD_SQL = `-- name: statement
-- ${AWKWARD.join(' ').replace('\n', '')}
select ${AWKWARD.map((text) => `${escapeLiteral(text)}::awkward as ${escapeIdentifier(text)}`)};
-- name: t
-- @ts-expect-error
select :__proto__::int as a, :é::int as b, row(1)::odd_fields as c;
-- name: Query
select 1 where false`;

beforeAll(() =>
  db.script(`${SCHEMA};
    create type awkward as enum (${AWKWARD.map(escapeLiteral)});
    create type odd_fields as (__proto__ int);
    create table users (id serial primary key, name text not null, last_order int);
    create table orders (id serial primary key, placed_at timestamptz not null)`),
);

const USERS = `-- name: findUser
-- A user and their latest order.
select u.id, u.name, o.placed_at
from users u left join orders o on o.id = u.last_order
where u.id = :id;

-- name: rename
-- Gives a user another name.
--
-- @deprecated
update users set name = $2 where id = $1; -- no rows
`;

test('the output reads like code that a person wrote', async () => {
  const { code, load } = await generated(db, USERS);
  expect(code).toBe(readFileSync(new URL('fixtures/users.txt', import.meta.url), 'utf8'));
  const { findUser, rename } = await load();
  const id = await db.value(`insert into users (name) values ('Ann') returning id`);
  expect((await db.query(rename([id, 'Bea']))).rowCount).toBe(1);
  expect(await db.one(findUser({ id }))).toEqual({ id, name: 'Bea', placed_at: null });
});

test('SQL, names, labels and comments stay text', async () => {
  const { code, load } = await generated(db, AWKWARD_SQL);
  expect(code).not.toMatch(/[\u2028\u202e]|[^\P{Cc}\n\t]/u);
  const module = await load();
  expect(Object.keys(module).sort()).toEqual(['Query', 'statement', 't']);
  const row = await db.one<object>(module.statement());
  expect(new Map(Object.entries(row))).toEqual(new Map(AWKWARD.map((text) => [text, text])));
  const { a, b, c } = await db.one<any>(module.t({ ['__proto__']: 1, é: 2 }));
  expect([a, b, Object.entries(c)]).toEqual([1, 2, [['__proto__', 1]]]);
});

const STRICTEST = Object.fromEntries(
  `strict exactOptionalPropertyTypes noUncheckedIndexedAccess noImplicitReturns noUnusedLocals
   noUnusedParameters noPropertyAccessFromIndexSignature declaration isolatedDeclarations
   isolatedModules erasableSyntaxOnly noEmit`
    .split(/\s+/)
    .map((flag) => [flag, true]),
);

const OWN = `import { type StandardSchema, type Trait, t } from 'pqlane';
export interface Date { day: number }
export const schema: StandardSchema<{ n: number }> = { '~standard': { validate: () => ({ value: { n: 1 } }) } };
export const cents: Trait<number> = t.numeric.map(Number, String);`;

const ANNOTATED = `-- name: annotated
-- @type a Date[] from './own.js'
-- @schema b schema from './own.js'
-- @trait c cents from './own.js'
-- @type e 'x' | 'y'
-- @nullable c
select :a::jsonb a, :b::json b, :c::numeric c, now() d, array['1'::jsonb] e, 1 as "f?"`;

const USE = `import type { Pool } from 'pqlane';
import { annotated } from './annotated.sql.js';
import { findUser, rename } from './users.sql.js';
export async function use(db: Pool): Promise<void> {
  const user: { id: number; name: string; placed_at: Date | null } = await db.one(findUser({ id: 7 }));
  // @ts-expect-error
  user.placed_at.getTime();
  // @ts-expect-error
  findUser({ id: '7' });
  // @ts-expect-error
  rename([1, null]);
  await db.query(rename([1, 'a']));
  const { a, b, c } = await db.one(annotated({ a: [], b: { n: 1 }, c: null }));
  const all: [number | undefined, number, number | null] = [a[0]?.day, b.n, c];
  // @ts-expect-error
  const wrong: string = b.n;
  void [all, wrong];
}`;

test.runIf(hasLinks).each(['module', 'commonjs'])(
  'it compiles under the strictest settings, as %s',
  { timeout: 90_000 },
  async (type) => {
    const all = CASES.map(
      ([name], index) => `-- name: q${index}\nselect :v::${name} a, null::${name} b;\n`,
    ).join('');
    const directory = directoryOf({
      'package.json': JSON.stringify({ type }),
      'users.sql': USERS,
      'awkward.sql': AWKWARD_SQL,
      'annotated.sql': ANNOTATED,
      'all.sql': all,
      'other/all.sql': all,
      'own.ts': OWN,
      'use.ts': USE,
    });
    await generate(db, { paths: [directory] });
    const types = {
      int8: 'string',
      numeric: 'number',
      timestamp: 'temporal',
      date: 'date',
      interval: 'string',
      json: 'string',
    } as const;
    await generate(db, { paths: [join(directory, 'other')], types, camelCase: true });

    mkdirSync(join(directory, 'node_modules'));
    symlinkSync(root, join(directory, 'node_modules/pqlane'), 'junction');
    const compilerOptions = {
      ...STRICTEST,
      verbatimModuleSyntax: type === 'module',
      module: 'nodenext',
      target: 'es2022',
    };
    writeFileSync(join(directory, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    expect(typecheck('--project', directory)).toEqual({ output: '', status: 0 });
  },
);
