import { excerpt } from './excerpt';

/** The SQLSTATEs that the driver acts on. */
export const enum SqlState {
  FeatureNotSupported = '0A000',
  InvalidTextRepresentation = '22P02',
  ReadOnlyTransaction = '25006',
  InFailedTransaction = '25P02',
  InvalidStatementName = '26000',
  SerializationFailure = '40001',
  DeadlockDetected = '40P01',
  SyntaxError = '42601',
  DatatypeMismatch = '42804',
  CannotCoerce = '42846',
  UndefinedFunction = '42883',
  UndefinedParameter = '42P02',
  AmbiguousParameter = '42P08',
  IndeterminateDatatype = '42P18',
  UndefinedObject = '42704',
  AmbiguousFunction = '42725',
  QueryCanceled = '57014',
  InternalError = 'XX000',
}

/** What the server says in an error or notice. A field that it left out is undefined. */
export interface Notice {
  /** The primary message, with no prefix. */
  message: string;
  /** `ERROR`, `NOTICE` and so on, never translated. */
  severity: string;
  /** The SQLSTATE, such as `23505`. */
  code: string;
  detail?: string;
  hint?: string;
  /** Where in the statement, in characters from 1. */
  position?: string;
  internalPosition?: string;
  internalQuery?: string;
  where?: string;
  schema?: string;
  table?: string;
  column?: string;
  dataType?: string;
  constraint?: string;
  file?: string;
  line?: string;
  routine?: string;
}

/** An error from the server. */
export class DatabaseError extends Error implements Notice {
  declare severity: string;
  declare code: string;
  /** The SQLSTATE's name, such as `unique_violation`. Undefined for a code of your own. */
  declare condition: string | undefined;
  declare detail?: string;
  /** The server's hint, and after it the driver's advice on a usual mistake. */
  declare hint?: string;
  declare position?: string;
  declare internalPosition?: string;
  declare internalQuery?: string;
  declare where?: string;
  declare schema?: string;
  declare table?: string;
  declare column?: string;
  declare dataType?: string;
  declare constraint?: string;
  declare file?: string;
  declare line?: string;
  declare routine?: string;
  /** Private, so that logging the error does not log a secret that the statement holds. */
  readonly #statement: string | undefined;

  constructor({ message, ...fields }: Notice, statement?: string) {
    super(message);
    Object.assign(this, fields);
    // The table is long, and most programs start without an error.
    const { conditions }: typeof import('./sqlstates') = require('./sqlstates');
    this.condition = conditions.get(fields.code);
    this.#statement = statement;
  }

  /** The SQL that failed, without its parameters. */
  get statement(): string | undefined {
    return this.#statement;
  }

  /** The error laid out for a person, with the statement's line and a caret at the position. */
  format(): string {
    const lines = [
      `${this.severity}: ${this.message}`,
      excerpt(this.#statement, this.position),
      excerpt(this.internalQuery, this.internalPosition),
      this.detail && `DETAIL: ${this.detail}`,
      this.hint && `HINT: ${this.hint}`,
      this.where && `CONTEXT: ${this.where}`,
    ];
    return lines.filter(Boolean).join('\n');
  }
}

/** One address that was tried while connecting. */
export interface ConnectAttempt {
  host: string;
  /** The IP address, unless the host is a Unix socket or could not be resolved. */
  address?: string;
  port: number;
  message: string;
  /** A SQLSTATE such as `28P01`, or a system code such as `ECONNREFUSED`. */
  code?: string;
}

/** The details of a ConnectionError. */
export interface ConnectionFailure extends ErrorOptions {
  outcome: 'not-sent' | 'unknown';
  code?: string;
  attempts?: readonly ConnectAttempt[];
}

/** The server could not be reached, or the connection ended. */
export class ConnectionError extends Error {
  /** `not-sent`: the server never saw the query. `unknown`: it may have run and committed. */
  readonly outcome: 'not-sent' | 'unknown';
  /** A SQLSTATE or a system code, where one is known. */
  readonly code: string | undefined;
  /** For a failed connect, every address that was tried. */
  readonly attempts: readonly ConnectAttempt[];

  constructor(message: string, failure: ConnectionFailure) {
    super(message, failure.cause === undefined ? undefined : { cause: failure.cause });
    this.outcome = failure.outcome;
    this.code = failure.code;
    this.attempts = failure.attempts ?? [];
  }

  /** @internal A copy for one more caller, since each needs a stack of its own. */
  copy(outcome: ConnectionFailure['outcome'] = this.outcome): ConnectionError {
    const { code, attempts, cause } = this;
    return new ConnectionError(this.message, { outcome, code, attempts, cause });
  }
}

/** Which value a ConversionError is about. */
export interface ConversionSubject extends ErrorOptions {
  /** The parameter's number, from 1, or its name. */
  parameter?: number | string;
  column?: string;
  /** The row's number, from 1. */
  row?: number;
  /** The PostgreSQL type, where it is known. */
  type?: string;
}

/** A value could not be converted exactly. */
export class ConversionError extends Error {
  declare readonly parameter?: number | string;
  declare readonly column?: string;
  declare readonly row?: number;
  declare readonly type?: string;

  constructor(reason: string, { cause, ...subject }: ConversionSubject = {}) {
    super(describeSubject(subject) + reason, cause === undefined ? undefined : { cause });
    Object.assign(this, subject);
  }
}

function describeSubject({ parameter, column, row, type }: ConversionSubject): string {
  const names: string[] = [];
  if (row !== undefined) names.push(`row ${row}`);
  if (column !== undefined) names.push(`column "${column}"`);
  if (typeof parameter === 'number') names.push(`parameter $${parameter}`);
  if (typeof parameter === 'string') names.push(`parameter :${parameter}`);
  if (names.length === 0) return type ? `${type}: ` : '';
  return `${names.join(', ')}${type ? ` (${type})` : ''}: `;
}

/** A query gave more or fewer rows than the method allows. */
export class RowCountError extends Error {
  /** How many rows came. */
  readonly rowCount: number;

  constructor(expected: string, rowCount: number) {
    super(`expected ${expected}, but the query returned ${rowCount}`);
    this.rowCount = rowCount;
  }
}

/** A deadline passed. */
export class TimeoutError extends Error {
  /** `unknown` if the server may have committed the work all the same. */
  declare readonly outcome?: 'unknown';
}

/** @internal The error for a commit that was interrupted for this reason, and may have succeeded. */
export function ofUnknownOutcome(reason: unknown): Error {
  if (reason instanceof TimeoutError) return Object.assign(reason, { outcome: 'unknown' });
  return interruptedCommit(reason);
}

/** @internal The same, as a ConnectionError whatever the reason. */
export function interruptedCommit(cause: unknown): ConnectionError {
  const message = 'the commit was interrupted, and the server has not said how it ended';
  return new ConnectionError(message, { outcome: 'unknown', cause });
}

/** The driver was used in a way that cannot work. */
export class UsageError extends Error {}

// Spelled out because a minifier renames classes.
for (const [name, { prototype }] of Object.entries({
  DatabaseError,
  ConnectionError,
  ConversionError,
  RowCountError,
  TimeoutError,
  UsageError,
})) {
  Object.defineProperty(prototype, 'name', { value: name, writable: true, configurable: true });
}

/** The message of whatever was thrown. */
export function messageOf(thrown: unknown): string {
  const message = (thrown as Partial<Error> | null | undefined)?.message;
  if (typeof message === 'string') return message;
  return typeof thrown === 'object' && thrown !== null ? 'an object was thrown' : String(thrown);
}

/** Calls a user's handler. If it throws or rejects, that becomes a process warning. */
export function callHandler<Arguments extends unknown[]>(
  name: string,
  handler: (...args: Arguments) => unknown,
  ...args: Arguments
): void {
  const warn = (thrown: unknown): void =>
    process.emitWarning(`${name} failed: ${messageOf(thrown)}`, {
      type: 'PqlaneWarning',
      detail: (thrown as Partial<Error> | null | undefined)?.stack,
    });
  try {
    Promise.resolve(handler(...args)).catch(warn);
  } catch (thrown) {
    warn(thrown);
  }
}
