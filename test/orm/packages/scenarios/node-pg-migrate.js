import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';

const MIGRATION = `export const up = (pgm) => pgm.createTable('people', { id: 'id', name: 'text' });`;

export default async function scenario(url) {
  const directory = mkdtempSync(join(tmpdir(), 'pqlane-'));
  const client = await new pg.Client(url).connect();
  const migrate = async (direction) => {
    const command = ['node_modules/node-pg-migrate/bin/node-pg-migrate.js', direction];
    const options = { env: { ...process.env, DATABASE_URL: url }, encoding: 'utf8' };
    execFileSync(process.execPath, [...command, '-m', directory], options);
    const state = "select to_regclass('people') people, array(select name from pgmigrations) done";
    return (await client.query(state)).rows[0];
  };
  try {
    writeFileSync(join(directory, '1700000000000_people.mjs'), MIGRATION);
    const seen = [await migrate('up'), await migrate('down')];
    assert.deepEqual([seen[0].people, seen[1].people], ['people', null]);
    return seen;
  } finally {
    rmSync(directory, { recursive: true });
    await client.end();
  }
}
