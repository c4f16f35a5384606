// Errors and warnings that point into a .sql file.
import { relative } from 'node:path';
import { DatabaseError } from '../errors';
import { printable } from '../errors/display';
import { excerpt, lineAt, pointAt } from '../errors/excerpt';

/** Something that is wrong, or worth knowing. */
export interface Problem {
  /** One sentence, without the place. */
  message: string;
  /** The place, the message, and the line with a caret, laid out for a person. */
  text: string;
  /** The absolute path, unless it concerns the whole run. */
  file?: string | undefined;
  /** From 1. */
  line?: number | undefined;
  /** The server's error, if it came from there. */
  cause?: DatabaseError | undefined;
}

/** A .sql file as it was read. */
export interface SourceFile {
  readonly path: string;
  readonly text: string;
}

/** A mistake at an index in a file's text. It is thrown by code that does not know the file. */
export class Mistake extends Error {
  constructor(
    message: string,
    readonly index: number,
  ) {
    super(message);
  }
}

/** A path as short as the working directory allows. */
export function shownPath(path: string): string {
  const near = relative(process.cwd(), path);
  return printable(near.startsWith('..') ? path : near || '.');
}

/** A problem with a whole file, or with no file in particular. */
export function problemWith(file: string | undefined, message: string): Problem {
  return { message, file, text: file === undefined ? message : `${shownPath(file)}: ${message}` };
}

/** A problem at an index in a file's text. */
export function problemAt(
  source: SourceFile,
  index: number,
  what: string | DatabaseError,
): Problem {
  const cause = what instanceof DatabaseError ? what : undefined;
  const message = cause?.message ?? String(what);
  const line = lineAt(source.text, index);
  const lines = [
    `${shownPath(source.path)}:${line}: ${printable(message)}`,
    pointAt(source.text, index),
    excerpt(cause?.internalQuery, cause?.internalPosition),
    cause?.detail && `DETAIL: ${cause.detail}`,
    cause?.hint && `HINT: ${cause.hint}`,
  ];
  return { message, text: lines.filter(Boolean).join('\n'), file: source.path, line, cause };
}

/** Gives what `work` does. If that throws a Mistake, it is added to `problems` instead. */
export function attempt<T>(source: SourceFile, problems: Problem[], work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    problems.push(problemAt(source, error.index, error.message));
    return undefined;
  }
}
