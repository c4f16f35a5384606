// pqlane/generate: TypeScript statements, with their types, from .sql files.
import { rmSync } from 'node:fs';
import { Connection } from '../client/connection';
import { Pool } from '../client/pool/pool';
import { messageOf, UsageError } from '../errors';
import { TYPE_RULES, type TypeOptions } from '../session/connect/config';
import { checkOptions, is, type Rules } from '../support/options';
import { Mappings } from '../types/mappings';
import { customCodec } from '../types/traits/scalars';
import { list, outputOf, readOutput, readSource, writeOutput } from './files';
import { type Findings, inspect } from './inspect';
import { moduleCode } from './module';
import { type Problem, problemWith } from './problem';
import { readQueries, type SourceQuery } from './source';

export type { Problem } from './problem';

/** The options of `generate`. */
export interface GenerateOptions {
  /** Files and folders. By default, the working directory. */
  paths?: readonly (string | URL)[] | undefined;
  /** Writes nothing, and reports the outputs that would change as `stale`. */
  check?: boolean | undefined;
  /** As the client's option. By default, that of the client which is passed. */
  types?: TypeOptions | undefined;
  /** As the client's option. By default, that of the client which is passed. */
  camelCase?: boolean | undefined;
}

/** What became of one output. */
export interface GeneratedFile {
  /** The absolute path of the .sql file. */
  source: string;
  /** The absolute path of the .sql.ts file. */
  output: string;
  /** `removed`: its source is gone, or names no query any more. */
  status: 'written' | 'unchanged' | 'removed' | 'stale';
}

/** What `generate` did. */
export interface GenerateResult {
  files: GeneratedFile[];
  /** Says where columns are typed as nullable only because they could not be analysed. */
  warnings: Problem[];
}

/** Some files have errors. Their outputs are as they were; the other files are in `result`. */
export class GenerateError extends Error {
  override readonly name = 'GenerateError';

  constructor(
    /** Every error of the run, by file and line. */
    readonly problems: readonly Problem[],
    readonly result: GenerateResult,
  ) {
    super(problems.map(({ text }) => text).join('\n\n'));
  }
}

const RULES: Rules<GenerateOptions> = {
  paths: {
    expected: 'an array of paths or file URLs',
    accepts: (value) =>
      Array.isArray(value) &&
      value.every((path) => typeof path === 'string' || path instanceof URL),
  },
  check: is.boolean,
  types: is.object,
  camelCase: is.boolean,
};

/** The queries of each file that could be read. A file that has none has no output. */
function readFiles(
  paths: readonly (string | URL)[],
  errors: Problem[],
): Map<string, SourceQuery[]> {
  const { sources, problems } = list(paths);
  errors.push(...problems);
  const files = new Map<string, SourceQuery[]>();
  for (const [path, how] of sources) {
    const source = how === 'gone' ? { path, text: '' } : readSource(path, how === 'named');
    if ('message' in source) {
      errors.push(source);
      continue;
    }
    const queries = readQueries(source, errors);
    if (!queries && how === 'named') {
      errors.push(
        problemWith(path, 'it names no query; put a line such as "-- name: findUser" before each'),
      );
    }
    files.set(path, queries ?? []);
  }
  return files;
}

/** Makes `code` the content of a file, or with none removes it. Undefined if it is not our concern. */
function update(
  output: string,
  code: string | undefined,
  check: boolean,
): GeneratedFile['status'] | undefined {
  const current = readOutput(output);
  if (code === undefined && typeof current === 'string') return undefined;
  if (current === 'foreign') {
    throw new Error('pqlane did not write this file, and will not replace it; move it away');
  }
  if (current !== 'absent' && current.text === code) return 'unchanged';
  if (check) return 'stale';
  if (code === undefined) rmSync(output);
  else writeOutput(output, code);
  return code === undefined ? 'removed' : 'written';
}

function byPlace(a: Problem, b: Problem): number {
  if (a.file === b.file) return (a.line ?? 0) - (b.line ?? 0);
  return (a.file ?? '') < (b.file ?? '') ? -1 : 1;
}

async function generateOn(db: Connection, options: GenerateOptions): Promise<GenerateResult> {
  const client = db.executor.config.mappings;
  const { paths = ['.'], check = false, camelCase = client.camelCase } = options;
  const choices: TypeOptions = checkOptions(options.types ?? client.options, TYPE_RULES, 'types');
  // Without the choices, since `temporal` needs no Temporal until the generated code runs.
  const mappings = new Mappings({}, choices.custom?.map(customCodec), camelCase);

  const findings: Findings = { errors: [], warnings: [] };
  const { errors, warnings } = findings;
  const sources = readFiles(paths, errors);
  const [signatures, types] = await inspect(db, [...sources.values()].flat(), mappings, findings);

  const files: GeneratedFile[] = [];
  for (const [source, queries] of sources) {
    const own = signatures.filter(({ query }) => query.source.path === source);
    const code =
      queries.length > 0 ? moduleCode(own, { choices, mappings, types }, errors) : undefined;
    if (errors.some(({ file }) => file === source)) continue;
    const output = outputOf(source);
    try {
      const status = update(output, code, check);
      if (status) files.push({ source, output, status });
    } catch (error) {
      errors.push(problemWith(output, messageOf(error)));
    }
  }
  const result = { files, warnings: warnings.sort(byPlace) };
  if (errors.length > 0) throw new GenerateError(errors.sort(byPlace), result);
  return result;
}

/**
 * Writes `users.sql.ts` beside each `users.sql` that names queries. It runs none of them and changes
 * nothing in the database. Rejects with GenerateError, after writing the files that have no error.
 */
export async function generate(
  db: Pool | Connection,
  options?: GenerateOptions,
): Promise<GenerateResult> {
  if (!(db instanceof Pool || db instanceof Connection)) {
    throw new UsageError('generate takes a pool or a connection, and makes its own transaction');
  }
  const given = checkOptions(options, RULES, 'generate');
  if (db instanceof Connection) return generateOn(db, given);
  await using connection = await db.acquire();
  return await generateOn(connection, given);
}
