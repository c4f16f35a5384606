import { UsageError } from '../errors';
import { checkSql } from './sql-text';

/** A name in double quotes. Throws UsageError if it is empty or cannot reach the server. */
export function escapeIdentifier(name: string): string {
  if (checkSql(name, 'an identifier') === '') throw new UsageError('an identifier cannot be empty');
  return `"${name.replaceAll('"', '""')}"`;
}

/** A string literal that means the same whatever standard_conforming_strings says. */
export function escapeLiteral(text: string): string {
  const quoted = `'${checkSql(text, 'a literal').replaceAll("'", "''")}'`;
  // The space keeps the E from joining a word before it.
  return text.includes('\\') ? ` E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}

/** A table: its name, or its schema and name. A dot in a string is part of the name. */
export type TableName = string | readonly [schema: string, name: string];

/** A qualified name, each part in double quotes. */
export function escapeQualified(name: string | readonly string[]): string {
  const parts: readonly string[] = Array.isArray(name) ? name : [name];
  if (parts.length === 0) throw new UsageError('an identifier needs at least one part');
  return parts.map(escapeIdentifier).join('.');
}
