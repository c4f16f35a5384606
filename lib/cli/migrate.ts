// pqlane migrate
import { existsSync, statSync } from 'node:fs';
import { parseArgs } from 'node:util';
import type { Connection } from '../client/connection';
import { formatTable } from '../client/table';
import { type MigrateOptions, type MigrationSet, migrate, status } from '../migrate';
import { type Action, COMMON_OPTIONS, type Command, checkPaths, openDatabase } from './command';

const HELP = `Usage: pqlane migrate [status] [path] [options]

Brings a PostgreSQL database to a version of its migrations. With "status", lists the
steps and changes nothing.

The path is a file with "-- 1 up" and "-- 1 down" markers, or a directory of 1/up.sql
and 1/down.sql. The default is ./migrations, or else ./migrations.sql.

Options:
  --to <version>      Go up or down to this version; 0 undoes all. Default: the latest
  --dry-run           Print the SQL that would run, and change nothing
  --url <connection>  A URL or keyword string. Default: DATABASE_URL, then PGHOST and so on
  --name <set>        The name of this set of migrations. Default: default
  --schema <schema>   The schema of the pqlane_migrations table. Default: by the search path
  --file <path>, --directory <path>
                      The path, by name
  -h, --help          Show this text
  --version           Show pqlane's version

Exit status: 0 on success; 1 on failure, or if "status" finds a conflict; 2 for bad arguments.`;

const OPTIONS = {
  ...COMMON_OPTIONS,
  to: { type: 'string' },
  'dry-run': { type: 'boolean' },
  name: { type: 'string' },
  schema: { type: 'string' },
  file: { type: 'string' },
  directory: { type: 'string' },
} as const;

async function showStatus(db: Connection, set: MigrationSet): Promise<number> {
  const { current, latest, steps } = await status(db, set);
  const rows = steps.map(({ version, state, appliedAt }) => [version, state, appliedAt ?? '']);
  const fields = ['version', 'state', 'applied at'].map((name) => ({ name }));
  console.log(formatTable({ rows, fields }));
  console.log(`The database is at version ${current}; the latest is ${latest}.`);
  return steps.every(({ state }) => state === 'applied' || state === 'pending') ? 0 : 1;
}

async function apply(db: Connection, options: MigrateOptions): Promise<number> {
  const { from, to, steps } = await migrate(db, options);
  for (const { version, direction, transactional, statements } of steps) {
    console.log(`${options.dryRun ? '-- ' : ''}${version} ${direction}`);
    if (!options.dryRun) continue;
    if (!transactional) console.log('-- no-transaction');
    for (const statement of statements) console.log(`${statement};`);
  }
  if (steps.length === 0) console.log(`${options.dryRun ? '-- ' : ''}Already at version ${to}.`);
  else if (options.dryRun) console.log(`-- This would migrate from version ${from} to ${to}.`);
  else console.log(`Migrated from version ${from} to ${to}.`);
  return 0;
}

function sourceOf(paths: readonly string[]): MigrationSet {
  if (paths.length > 1) throw new Error('give one path');
  checkPaths(paths);
  const path = paths[0] ?? ['migrations', 'migrations.sql'].find((name) => existsSync(name));
  if (path === undefined) throw new Error('found neither ./migrations nor ./migrations.sql');
  if (!existsSync(path)) throw new Error(`there is no file or directory "${path}"`);
  return statSync(path).isDirectory() ? { directory: path } : { file: path };
}

function interpret(args: string[]): Action {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const rest = positionals.slice(1);
  const { to, 'dry-run': dryRun, name, schema, url } = values;
  const wantsStatus = rest[0] === 'status';
  if (wantsStatus && (to !== undefined || dryRun)) {
    throw new Error('"status" takes neither --to nor --dry-run');
  }
  if (to !== undefined && !/^\d+$/.test(to)) throw new Error('--to takes a version number');
  const paths = [...rest.slice(wantsStatus ? 1 : 0), values.file, values.directory];
  const set = { ...sourceOf(paths.filter((path) => path !== undefined)), name, schema };
  const options = { ...set, dryRun, to: to === undefined ? undefined : Number(to) };
  return async () => {
    await using db = await openDatabase(url);
    return await (wantsStatus ? showStatus(db, set) : apply(db, options));
  };
}

/** The `migrate` subcommand. */
export const migrateCommand: Command = {
  name: 'migrate',
  help: HELP,
  options: OPTIONS,
  interpret,
};
