// `pqlane generate`.
import { parseArgs } from 'node:util';
import { GenerateError, type GenerateOptions, type GenerateResult, generate } from '../generate';
import { shownPath } from '../generate/problem';
import { runOnChanges } from '../generate/watch';
import { TYPE_RULES, type TypeOptions } from '../session/connect/config';
import { checkOptions } from '../support/options';
import {
  type Action,
  COMMON_OPTIONS,
  type Command,
  checkPaths,
  openDatabase,
  report,
} from './command';

const HELP = `Usage: pqlane generate [paths...] [options]

Writes users.sql.ts beside users.sql, with a typed statement for each query that follows a
line such as "-- name: findUser". The paths are files and folders; the default is the
working directory. It runs none of the queries, and changes nothing in the database.

Options:
  --url <connection>  A URL or keyword string. Default: DATABASE_URL, then PGHOST and so on
  --check             Write nothing, and fail if an output is not up to date
  --watch             Generate again whenever a .sql file is saved
  --camel-case        For a client with camelCase: true
  --types <choices>   The client's types option, as in int8=number,timestamp=string
  -h, --help          Show this text
  --version           Show pqlane's version

Exit status: 0 on success; 1 on failure, or if --check finds a stale output; 2 for bad arguments.`;

const OPTIONS = {
  ...COMMON_OPTIONS,
  check: { type: 'boolean' },
  watch: { type: 'boolean' },
  'camel-case': { type: 'boolean' },
  types: { type: 'string', multiple: true },
} as const;

const VERBS = { written: 'Wrote', removed: 'Removed', stale: 'Out of date:' };

function typesOf(lists: readonly string[] = []): TypeOptions {
  const choices = lists
    .flatMap((list) => list.split(','))
    .map((choice) => choice.trim().split('='));
  if (choices.some((parts) => parts.length !== 2)) {
    throw new Error('--types takes choices such as int8=number,timestamp=string');
  }
  return checkOptions(Object.fromEntries(choices), TYPE_RULES, 'types');
}

function show({ files, warnings }: GenerateResult): void {
  for (const { text } of warnings) console.error(`pqlane: warning: ${text}`);
  for (const { output, status } of files) {
    if (status !== 'unchanged') console.log(`${VERBS[status]} ${shownPath(output)}`);
  }
}

/** One run, on a connection of its own, so that a watch outlives a restart of the server. */
async function run(url: string | undefined, options: GenerateOptions): Promise<number> {
  try {
    await using db = await openDatabase(url);
    const result = await generate(db, options);
    show(result);
    const { files } = result;
    if (files.length === 0) console.log('Found no .sql file with a "-- name:" line.');
    else if (files.every(({ status }) => status === 'unchanged'))
      console.log('Everything is up to date.');
    return files.some(({ status }) => status === 'stale') ? 1 : 0;
  } catch (error) {
    if (error instanceof GenerateError) {
      show(error.result);
      console.error(`${error.message}\n`);
      report(`${error.problems.length} error(s); the files that have one were left as they were`);
    } else {
      report(error);
    }
    return 1;
  }
}

function interpret(args: string[]): Action {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const { url, check, watch, 'camel-case': camelCase } = values;
  const paths = positionals.length > 1 ? positionals.slice(1) : ['.'];
  checkPaths(paths);
  if (check && watch) throw new Error('give --check or --watch, not both');
  const options = { paths, check, camelCase, types: typesOf(values.types) };
  if (!watch) return () => run(url, options);
  return () =>
    runOnChanges(paths, async () => {
      await run(url, options);
      console.log('Watching for changes.');
    });
}

/** The subcommand. */
export const generateCommand: Command = {
  name: 'generate',
  help: HELP,
  options: OPTIONS,
  interpret,
};
