import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';

const SCHEMA = `import { integer, pgTable, text } from 'drizzle-orm/pg-core';
  export const people = pgTable('people', { id: integer().primaryKey(), name: text().notNull() });`;

export default async function scenario(url) {
  // Here the schema finds drizzle-orm.
  const directory = mkdtempSync('node_modules/scenario-');
  const schema = join(directory, 'schema.ts');
  const options = ['--dialect=postgresql', `--url=${url}`, `--schema=${schema}`];
  const command = ['node_modules/drizzle-kit/bin.cjs', 'push', ...options];
  const push = () => execFileSync(process.execPath, command, { encoding: 'utf8' });
  try {
    writeFileSync(schema, SCHEMA);
    assert.match(push(), /Changes applied/);
    assert.match(push(), /No changes detected/);
  } finally {
    rmSync(directory, { recursive: true });
  }
  const client = await new pg.Client(url).connect();
  const { fields } = await client.query('table people').finally(() => client.end());
  return fields.map(({ name, dataTypeID }) => [name, dataTypeID]);
}
