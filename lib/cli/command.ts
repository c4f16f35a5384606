// What the subcommands share: their shape, finding the database, and reporting errors.
import type { ParseArgsConfig } from 'node:util';
import { type Connection, connect } from '../client/connection';
import { DatabaseError, messageOf } from '../errors';

/** Does a subcommand's work, and gives the exit status. If it rejects, the status is 1. */
export type Action = () => Promise<number>;

/** A subcommand of `pqlane`. */
export interface Command {
  readonly name: string;
  /** What `--help` prints. */
  readonly help: string;
  /** Its flags, COMMON_OPTIONS included. */
  readonly options: ParseArgsConfig['options'];
  /** Reads all the arguments, whose first positional is `name`. If it throws, the status is 2. */
  interpret(args: string[]): Action;
}

/** The flags of every subcommand. `--help` and `--version` are answered before it is asked. */
export const COMMON_OPTIONS = {
  url: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean' },
} as const;

/** Refuses a connection string given as a path, without repeating it: it may hold a password. */
export function checkPaths(paths: readonly string[]): void {
  if (paths.some((path) => /^postgres(?:ql)?:|password=/.test(path))) {
    throw new Error('give the connection with --url');
  }
}

/** Connects to `--url`, or else DATABASE_URL, or else by libpq's variables. Notices go to stderr. */
export function openDatabase(url = process.env.DATABASE_URL): Promise<Connection> {
  return connect(url, {
    onNotice: ({ severity, message }) => console.error(`${severity}: ${message}`),
  });
}

/** Prints an error to stderr, without its stack. */
export function report(error: unknown): void {
  console.error(`pqlane: ${error instanceof DatabaseError ? error.format() : messageOf(error)}`);
}
