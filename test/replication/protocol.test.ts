// Damages a real stream at random. MUTATIONS sets how many times, and SEED how.
import { expect, test } from 'vitest';
import { FaultyServer } from '../safety/faulty-server';
import { bodyOf, message, typeOf } from '../safety/messages';
import { range, useDatabase } from '../support/database';
import { seeded } from '../support/random';
import { published } from './support';

const db = useDatabase();
const MUTATIONS = Number(process.env.MUTATIONS ?? 12);
const SEED = Number(process.env.SEED ?? 1);
/** Where pgoutput's own message starts. */
const HEADER = 25;

const isOutput = (whole: Buffer) => typeOf(whole) === 'd' && bodyOf(whole)[0] === 0x77;
const kindOf = (whole: Buffer) => String.fromCharCode(bodyOf(whole)[HEADER]);

/** A slot with one transaction of every kind of message, and a way to read it under a rewrite. */
async function prepare() {
  const table = await published(db);
  await (await table.open()).close();
  await table.run(`create type @_mood as enum ('ok'); alter table @ add mood @_mood;
    insert into @ values (1, 'é', 'ok'); update @ set id = 2; delete from @;
    select pg_logical_emit_message(true, 'a', 'b'); truncate @`);
  await table.insert(3);
  const server = await FaultyServer.start(db);
  /** The first transaction's changes, or the error. Nothing is confirmed. */
  return async (rewrite: (whole: Buffer) => Buffer[]) => {
    server.rewrite = (whole) => (isOutput(whole) ? rewrite(whole) : [whole]);
    try {
      const { feed, changes } = await table.follow({ ...server.options, from: null });
      return await changes().finally(() => feed.close());
    } catch (error) {
      return error as any;
    }
  };
}

test('a message that is cut short, missing or out of place is an error', async () => {
  const read = await prepare();
  const on = (kind: string, rewrite: (whole: Buffer) => Buffer[]) =>
    read((whole) => (kindOf(whole) === kind ? rewrite(whole) : [whole]));
  const refused = { name: 'ReplicationError', reason: 'protocol' };
  for (const kind of 'BYRIUDMTC') {
    const outcome = await on(kind, (whole) => [message('d', bodyOf(whole).subarray(0, -1))]);
    expect(outcome, kind).toMatchObject(refused);
  }
  for (const kind of 'BRC') expect(await on(kind, () => []), kind).toMatchObject(refused);
  const invalid = await on('I', (whole) => [
    Buffer.from(whole.toString('latin1').replace('\xc3\xa9', '\xff\xa9'), 'latin1'),
  ]);
  expect(invalid).toMatchObject({ name: 'ConversionError', column: 'body' });
  expect(await read((whole) => [whole])).toHaveLength(5);
});

test(`random damage gives changes or a clear error (seed ${SEED})`, {
  timeout: 30_000 + MUTATIONS * 2000,
}, async () => {
  const read = await prepare();
  const below = seeded(SEED);
  const outcomes = new Set<string>();
  for (const _ of range(MUTATIONS)) {
    // Not the transaction's beginning or end, whose positions would be believed.
    const victim = 'YRIUDMT'[below(7)];
    const [place, value] = [below(1000), [0, 1, 0x75, 0x7f, 0xff, below(256)][below(6)]];
    const outcome = await read((whole) => {
      if (kindOf(whole) !== victim) return [whole];
      const body = Buffer.from(bodyOf(whole));
      body[HEADER + (place % (body.length - HEADER))] = value;
      return [message('d', body)];
    });
    outcomes.add(Array.isArray(outcome) ? 'changes' : outcome.name);
  }
  expect(['changes', 'ConversionError', 'ReplicationError']).toEqual(
    expect.arrayContaining([...outcomes]),
  );
  expect(outcomes).toContain('ReplicationError');
});
