import { ConversionError, sql, statement, t, UsageError } from 'pqlane';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { useDatabase } from '../support/database';
import { cellOf, refusalOf, rowsOf } from './support';

const db = useDatabase().admin;

describe('t.object', () => {
  const User = t.object({ id: t.int4, name: t.text, secret: t.text });
  const row = sql`select 1 id, 'Ada' "name", 'x' secret, true "admin"`;

  test('derives others with pick, omit and extend, and stays as it was', async () => {
    for (const trait of [User.pick('id', 'name'), User.pick(['name', 'id']), User.omit('secret')]) {
      expect(await rowsOf(db, row.as(trait))).toEqual([{ id: 1, name: 'Ada' }]);
    }
    const Admin = User.pick('id').extend({ id: t.int8, admin: t.bool });
    expect(await rowsOf(db, row.as(Admin))).toEqual([{ id: 1n, admin: true }]);
    expect(await rowsOf(db, row.as(User))).toEqual([{ id: 1, name: 'Ada', secret: 'x' }]);
  });

  test("has a shape that serves as a statement's parameters", async () => {
    const Named = User.omit('secret');
    const echo = statement('select :id id, :name "name"', { params: Named.shape, row: Named });
    expect(await db.one(echo({ id: 2, name: 'Bo' }))).toEqual({ id: 2, name: 'Bo' });
    expect(Object.isFrozen(User.shape)).toBe(true);
  });

  test('refuses a key that it lacks, and anything but an object of traits', () => {
    expect(() => User.omit('secert' as any)).toThrow(
      'no property "secert"; it has id, name, secret',
    );
    expect(() => User.pick('toString' as any)).toThrow(UsageError);
    expect(() => User.extend(User as any)).toThrow('User.shape');
    expect(() => User.extend({ age: 1 } as any)).toThrow('"age" must be a trait');
  });
});

describe.each(['json', 'jsonb'] as const)('t.%s with a schema', (type) => {
  const Settings = t[type](z.object({ tags: z.array(z.string()), since: z.coerce.date() }));
  const document = (text: string) => sql`select ${text}::${sql.unsafe(type)} doc`.as(Settings);

  test("gives the schema's output, which can be written back", async () => {
    const value = await cellOf(db, document('{"tags":["a"],"since":"2024-01-01"}'));
    expect(value).toEqual({ tags: ['a'], since: new Date('2024-01-01') });
    expect(await cellOf(db, sql`select ${Settings.param(value)}`.as(Settings))).toEqual(value);
  });

  test('refuses a document that does not fit, in both directions', async () => {
    const error = await refusalOf(db, document('{"tags":["a",2],"since":0}'));
    expect(error.message).toMatch(/column "doc".*at tags\.1: /);
    expect(error.cause).toMatchObject([{ path: ['tags', 1] }]);
    expect(() => Settings.param({ tags: 'a' } as any)).toThrow(ConversionError);
  });

  test('keeps a document that is a string', async () => {
    const Text = t[type](z.string());
    expect(await cellOf(db, sql`select ${Text.param('123')}`.as(Text))).toBe('123');
  });

  test('has a variant that leaves the document as text', async () => {
    const Text = t[type].string();
    expect(await cellOf(db, sql`select ${Text.param('[9007199254740993]')}`.as(Text))).toBe(
      '[9007199254740993]',
    );
  });

  test('refuses a schema that is asynchronous, and what is no schema', async () => {
    const slow = { '~standard': { validate: () => Promise.reject(new Error('late')) } };
    const error = await refusalOf(db, sql`select '1'::json`.as(t[type](slow)));
    expect(error.message).toContain('must be synchronous');
    expect(() => t[type](t.int4 as any)).toThrow('Standard Schema');
  });
});
