import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import pg from 'pg';
import { LargeObjectManager } from 'pg-large-object';

export default async function scenario(url) {
  const client = await new pg.Client(url).connect();
  const manager = new LargeObjectManager({ pg: client });
  const bytes = Buffer.from(Array.from({ length: 100_000 }, (_, index) => index % 256));
  await client.query('begin');
  const [oid, output] = await manager.createAndWritableStreamAsync(16_384);
  await pipeline(Readable.from([bytes]), output);
  const [size, input] = await manager.openAndReadableStreamAsync(oid, 16_384);
  assert.deepEqual(Buffer.concat(await input.toArray()), bytes);
  await client.query('commit');
  await client.end();
  return { size };
}
