// How many of the columns that cannot be NULL are typed so, in the queries of a small shop.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { useDatabase } from '../../support/database';
import { generated, propertiesOf } from '../support';

const database = useDatabase();
const fixture = (name: string) =>
  readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8');

test('at least 85% of the columns that cannot be NULL are typed so, and no other', async () => {
  await database.admin.script(fixture('shop-schema.sql'));
  const text = fixture('shop.sql');
  const { code, warnings } = await generated(database.admin, text);
  expect(warnings).toEqual([]);

  const columns = [...text.matchAll(/^-- name: (\w+)\n-- NULL in: (.*)$/gm)].flatMap(
    ([, name, list]) => {
      const types = propertiesOf(code, `${name[0].toUpperCase()}${name.slice(1)}Row`);
      const nullable = list === 'none' ? [] : list.split(', ');
      expect(Object.keys(types)).toEqual(expect.arrayContaining(nullable));
      return Object.entries(types).map(([key, type]) => ({
        name: `${name}.${key}`,
        canBeNull: nullable.includes(key),
        typedNullable: type.endsWith(' | null'),
      }));
    },
  );
  expect(columns.filter(({ canBeNull, typedNullable }) => canBeNull && !typedNullable)).toEqual([]);
  const never = columns.filter(({ canBeNull }) => !canBeNull);
  const missed = never.filter(({ typedNullable }) => typedNullable).map(({ name }) => name);
  const proved = never.length - missed.length;
  if (process.env.PQLANE_GENERATE_QUERIES)
    console.log({ columns: columns.length, never: never.length, proved, missed });
  expect(proved / never.length).toBeGreaterThanOrEqual(0.85);
});
