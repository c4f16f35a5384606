import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import pg from 'pg';
import { from, to } from 'pg-copy-streams';

export default async function scenario(connectionString) {
  const pool = new pg.Pool({ connectionString });
  const [source, target] = [await pool.connect(), await pool.connect()];
  await target.query('create table numbers (n int, name text)');
  const query =
    "copy (select n, 'é' || n from generate_series(1, 100000) n) to stdout (format binary)";
  const output = source.query(to(query));
  const input = target.query(from('copy numbers from stdin (format binary)'));
  await pipeline(output, input);
  const bad = target.query(from('copy numbers from stdin'));
  const { code, where } = await pipeline(Readable.from(['x\ty\n']), bad).catch((error) => error);
  const { rows } = await target.query('select count(*), sum(n), max(name) from numbers');
  for (const client of [source, target]) client.release();
  await pool.end();
  assert.deepEqual([output.rowCount, input.rowCount, rows[0].count], [100_000, 100_000, '100000']);
  return { rows, code, where };
}
