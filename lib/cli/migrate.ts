// pqlane migrate: its arguments. What each action prints is in migrate-actions.ts.
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { addToDirectory, addToFile, titleOf } from '../migrate/create';
import { isDirectory } from '../migrate/files';
import { VERSION, type Version, versionOf } from '../migrate/version';
import { is } from '../support/options';
import { type Action, COMMON_OPTIONS, type Command, checkPaths, openDatabase } from './command';
import { runBaseline, runRepair, runSteps, showStatus } from './migrate-actions';

const HELP = `Usage: pqlane migrate [action] [path] [options]

Brings a PostgreSQL database to a version of its migrations.

Actions:
  (none)              Go to the latest version, or up or down to --to
  up                  The same, but never undo a step
  down                Undo the last step, or go down to --to
  status              List the steps, and change nothing
  new <name>          Add an empty step, in the layout of the last one
  baseline --to <n>   Record the steps up to n as applied, without running them
  repair              Accept the new checksums of edited steps

The path is a file with "-- 1 up" and "-- 1 down" markers, or a directory: of 1/up.sql and
1/down.sql, of numbered files, or from golang-migrate, dbmate, goose, Prisma, Drizzle, Flyway
or Diesel. The default is ./migrations, or else ./migrations.sql.

Options:
  --to <version>      The version to reach; 0 undoes all. Default: the latest
  --dry-run           Print what would be done, and change nothing
  --out-of-order      Also apply steps that are older than the last one applied
  --lock-timeout <t>  Wait at most this long for a lock: 500ms, 30s, 5min. A bare number is in ms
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
  'out-of-order': { type: 'boolean' },
  'lock-timeout': { type: 'string' },
  name: { type: 'string' },
  schema: { type: 'string' },
  file: { type: 'string' },
  directory: { type: 'string' },
} as const;

/** Each action, and the flags that make no sense with it. */
const REFUSED = new Map<string, readonly (keyof typeof OPTIONS)[]>([
  ['up', []],
  ['down', []],
  ['status', ['to', 'dry-run']],
  ['new', ['to', 'dry-run']],
  ['baseline', []],
  ['repair', ['to']],
]);
const UNITS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, min: 60_000 };

function durationOf(text: string): number {
  const [, amount, unit = 'ms'] = /^(\d+(?:\.\d+)?) ?(ms|s|m|min)?$/.exec(text) ?? [];
  const milliseconds = Number(amount) * UNITS[unit];
  if (is.duration.accepts(milliseconds)) return milliseconds;
  throw new Error('--lock-timeout takes a time such as 500ms, 30s or 5min');
}

/** Only the steps of a directory can have versions with dots. */
function targetOf(text: string, path: string | undefined): Version {
  const pattern = path !== undefined && isDirectory(path) ? VERSION : /^\d+$/;
  if (pattern.test(text)) return versionOf(text);
  throw new Error('--to takes a version number');
}

function pathOf(paths: readonly string[]): string | undefined {
  if (paths.length > 1) throw new Error('give one path');
  checkPaths(paths);
  return paths[0] ?? ['migrations', 'migrations.sql'].find((name) => existsSync(name));
}

function sourceOf(path: string | undefined): { directory: string } | { file: string } {
  if (path === undefined) throw new Error('found neither ./migrations nor ./migrations.sql');
  if (!existsSync(path)) throw new Error(`there is no file or directory "${path}"`);
  return isDirectory(path) ? { directory: path } : { file: path };
}

function newStep(name: string | undefined, path = 'migrations'): Action {
  if (name === undefined) throw new Error('"new" takes the name of the step');
  const title = titleOf(name);
  const isFile = existsSync(path) ? !isDirectory(path) : /\.sql$/i.test(path);
  if (isFile) sourceOf(path);
  return async () => {
    if (isFile) addToFile(path, title);
    for (const written of isFile ? [path] : addToDirectory(path, title)) console.log(written);
    return 0;
  };
}

function interpret(args: string[]): Action {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const words = positionals.slice(1);
  const named = [values.file, values.directory].filter((path) => path !== undefined);
  // A lone word that names a file or a directory is the path, even if it is "up" or "baseline".
  const isPath =
    words.length === 1 && named.length === 0 && words[0] !== 'status' && existsSync(words[0]);
  const action = !isPath && REFUSED.has(words[0]) ? words.shift() : undefined;
  const refused = REFUSED.get(action ?? '')?.find((flag) => values[flag] !== undefined);
  if (refused) throw new Error(`"${action}" does not take --${refused}`);
  if (action === 'new') return newStep(words[0], pathOf([...words.slice(1), ...named]));

  const path = pathOf([...words, ...named]);
  const to = values.to === undefined ? undefined : targetOf(values.to, path);
  if (action === 'baseline' && to === undefined) {
    throw new Error('"baseline" needs --to, the last version that the database already has');
  }
  const timeout = values['lock-timeout'];
  const options = {
    ...sourceOf(path),
    name: values.name,
    schema: values.schema,
    dryRun: values['dry-run'],
    lockTimeoutMs: timeout === undefined ? undefined : durationOf(timeout),
    onWait: () => console.error('Waiting for another process, which holds the migration lock.'),
  };
  return async () => {
    await using db = await openDatabase(values.url);
    if (action === 'status') return await showStatus(db, options);
    if (action === 'repair') await runRepair(db, options);
    else if (action === 'baseline' && to !== undefined) await runBaseline(db, options, to);
    else {
      const direction = action === 'up' || action === 'down' ? action : undefined;
      await runSteps(db, { ...options, to, direction, outOfOrder: values['out-of-order'] });
    }
    return 0;
  };
}

/** The `migrate` subcommand. */
export const migrateCommand: Command = {
  name: 'migrate',
  help: HELP,
  options: OPTIONS,
  interpret,
};
