import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Connection, Pool } from 'pqlane';
import { type GenerateOptions, generate } from 'pqlane/generate';
import { failure } from '../support/database';
import { directoryOf } from '../support/files';

type Client = Pool | Connection;

/** Generates from one file's text. `load` imports the output. */
export async function generated(
  db: Client,
  text: string | Buffer,
  options: GenerateOptions = {},
  others: Record<string, string> = {},
) {
  const directory = directoryOf({ 'q.sql': text, ...others });
  const { warnings } = await generate(db, { paths: [directory], ...options });
  const output = join(directory, 'q.sql.ts');
  const load = (): Promise<any> => import(pathToFileURL(output).href);
  return { code: readFileSync(output, 'utf8'), warnings, load };
}

/** The errors in one file's text, each as its line and message. */
export async function errorsOf(db: Client, text: string, options?: GenerateOptions) {
  const { problems } = await failure(generated(db, text, options));
  return problems.map(({ line, message }: any) => `${line}: ${message}`);
}

/** The properties of an exported object type, each with its type as it is written. */
export function propertiesOf(code: string, type: string): Record<string, string> {
  const start = code.indexOf(`export type ${type} = {\n`);
  if (start < 0) throw new Error(`there is no object type ${type}`);
  const lines = code.slice(start, code.indexOf('\n};', start)).split('\n').slice(1);
  return Object.fromEntries(lines.map((line) => /^ {2}(.+?): (.*);$/.exec(line)?.slice(1) ?? []));
}

/** For each query, whether each column's trait refuses NULL. Any warning is an error. */
export async function notNullColumns(db: Client, queries: string[]): Promise<boolean[][]> {
  const text = queries.map((query, index) => `-- name: q${index}\n${query};\n`).join('');
  const { code, warnings } = await generated(db, text);
  if (warnings.length > 0) throw new Error(warnings[0].text);
  return [...code.matchAll(/^ {4}row: t\.object\(\{\n(.*?)\n {4}\}\)/gms)].map(([, traits]) =>
    traits.split('\n').map((line) => !/\.nullable\(\)(?:\.column\(.*\))?,$/.test(line)),
  );
}

/** The server's major version. */
export async function majorOf(db: Client): Promise<number> {
  return db.value<number>(`select current_setting('server_version_num')::int / 10000`);
}

/** The rows of a statement, as arrays. What it changed is undone. */
export async function rowsOf(db: Connection, text: string): Promise<unknown[][]> {
  const [, rows] = await Promise.allSettled([
    db.query('begin'),
    db.all(text, [], { rowMode: 'array', prepare: false }),
    db.query('rollback'),
  ]);
  if (rows.status === 'rejected') throw rows.reason;
  return rows.value;
}
