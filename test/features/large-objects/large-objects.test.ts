import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { UsageError } from 'pqlane';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, modes, useDatabase } from '../../support/database';

const database = useDatabase();

describe.each(modes)('$name', ({ options }) => {
  test('an object is written, read, moved in, cut and deleted', async () => {
    const db = database.pool({ ...options, types: { int8: 'string' } });
    const oid = await db.transaction(async ({ largeObjects }) => {
      await using object = await largeObjects.open(await largeObjects.create());
      expect(
        await Promise.all([object.write('é\0'), object.write(Uint8Array.of(1, 2, 3))]),
      ).toEqual([3, 3]);
      expect(await object.tell()).toBe(6);
      expect(await object.seek(-2, 'end')).toBe(4);
      expect(await object.read(9)).toEqual(Buffer.of(2, 3));
      await object.truncate(4);
      return object.oid;
    });
    expect(await db.value('select lo_get($1)', [oid])).toEqual(Buffer.from('é\0\x01'));
    await db.transaction((tx) => tx.largeObjects.unlink(oid));
    expect((await failure(db.transaction((tx) => tx.largeObjects.open(oid)))).code).toBe('42704');
  });
});

test('offsets go beyond 32 bits', async () => {
  await using tx = await database.pool().begin();
  const object = await tx.largeObjects.open(await tx.largeObjects.create(3_000_000_000));
  expect(await object.seek(2n ** 40n)).toBe(2 ** 40);
  await object.write('far');
  await object.truncate(2 ** 40 + 2);
  expect(await object.seek(-4, 'current')).toBe(2 ** 40 - 1);
  expect(await object.read(9)).toEqual(Buffer.from('\0fa'));
});

test('streams and files carry an object whole', async () => {
  const directory = mkdtempSync(join(tmpdir(), 'pqlane-objects-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const [input, output] = [join(directory, 'in'), join(directory, 'out')];
  const data = randomBytes(1_500_000);
  writeFileSync(input, data);

  await using tx = await database.pool().begin();
  const { largeObjects } = tx;
  const imported = await largeObjects.open(await largeObjects.importFile(input), 'r');
  const copy = await largeObjects.open(await largeObjects.create());
  await pipeline(imported.createReadStream(), copy.createWriteStream());
  await largeObjects.exportFile(copy.oid, output);
  expect(readFileSync(output).equals(data)).toBe(true);

  await copy.seek(1_499_999);
  await pipeline(Readable.from(['a', 'b']), copy.createWriteStream());
  await copy.seek(-2, 'end');
  expect(String(await buffer(copy.createReadStream()))).toBe('ab');

  const count = () => tx.value('select count(*) from pg_largeobject_metadata');
  const before = await count();
  expect((await failure(largeObjects.importFile(join(directory, 'absent')))).code).toBe('ENOENT');
  expect(await count()).toBe(before);
});

test('misuse is refused without failing the transaction', async () => {
  const tx = await database.pool().begin();
  const oid = await tx.largeObjects.create();
  const closed = await tx.largeObjects.open(oid);
  await closed.close();
  const object: any = await tx.largeObjects.open(oid);
  const misuses = [
    closed.write('x'),
    object.read(-1),
    object.seek(0.5),
    object.seek(0, 'middle'),
    object.write(5),
  ];
  for (const error of await Promise.all(misuses.map(failure)))
    expect(error).toBeInstanceOf(UsageError);
  await tx.commit();
  expect(await failure(object.read(1))).toBeInstanceOf(UsageError);
});
