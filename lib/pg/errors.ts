// Gives the driver's errors the forms that pg's users look for.
import { getSystemErrorMap } from 'node:util';
import {
  type ConnectAttempt,
  ConnectionError,
  ConversionError,
  type Notice,
  DatabaseError as ServerError,
} from '../errors';

const FIELDS = [
  ...['severity', 'code', 'detail', 'hint', 'position', 'internalPosition', 'internalQuery'],
  ...['where', 'schema', 'table', 'column', 'dataType', 'constraint', 'file', 'line', 'routine'],
] as const;

/** libuv's own numbers for the failures of getaddrinfo. */
const LOOKUP_ERRNOS: Record<string, number> = { ENOTFOUND: -3008, EAI_AGAIN: -3001 };

/** A server's fields. Those that it left out are undefined. */
export type Diagnostics = Record<(typeof FIELDS)[number], string | undefined>;

/** What the `notice` event gets. */
export interface NoticeMessage extends Diagnostics {
  readonly name: 'notice';
  readonly length: number;
  readonly message: string | undefined;
}

/** An error from the server. */
export class DatabaseError extends Error implements Diagnostics {
  declare severity: string | undefined;
  declare code: string | undefined;
  declare detail: string | undefined;
  declare hint: string | undefined;
  declare position: string | undefined;
  declare internalPosition: string | undefined;
  declare internalQuery: string | undefined;
  declare where: string | undefined;
  declare schema: string | undefined;
  declare table: string | undefined;
  declare column: string | undefined;
  declare dataType: string | undefined;
  declare constraint: string | undefined;
  declare file: string | undefined;
  declare line: string | undefined;
  declare routine: string | undefined;

  /** `length` is the size of the server's message. */
  constructor(
    message: string,
    readonly length: number,
    override readonly name: 'error',
  ) {
    super(message);
  }
}

function diagnosticsOf(notice: Notice): Diagnostics {
  return Object.fromEntries(FIELDS.map((name) => [name, notice[name]])) as Diagnostics;
}

/** On the wire each field has a letter and a terminator, and the severity comes twice. */
function lengthOf(notice: Notice): number {
  const texts = [notice.message, notice.severity, ...FIELDS.map((name) => notice[name])];
  return texts.reduce(
    (sum, text) => sum + (text === undefined ? 0 : Buffer.byteLength(text) + 2),
    5,
  );
}

/** A server's error as pg reports it. */
export function databaseError(notice: Notice): DatabaseError {
  const error = new DatabaseError(notice.message, lengthOf(notice), 'error');
  return Object.assign(error, diagnosticsOf(notice));
}

/** A server's notice as pg reports it. */
export function noticeMessage(notice: Notice): NoticeMessage {
  const { message } = notice;
  return { length: lengthOf(notice), message, name: 'notice', ...diagnosticsOf(notice) };
}

/** The error for a connection that ended without `end()`. */
export function terminated(cause?: unknown): Error {
  return new Error('Connection terminated unexpectedly', cause ? { cause } : undefined);
}

/** What pg would have rejected a query with. */
export function queryError(error: unknown): Error {
  if (error instanceof ServerError) return databaseError(error);
  if (error instanceof ConversionError) return (error.cause as Error | undefined) ?? error;
  if (!(error instanceof ConnectionError)) return error as Error;
  return error.cause instanceof ServerError ? databaseError(error.cause) : terminated(error);
}

function systemError({ host, address, port }: ConnectAttempt, code: string): Error | undefined {
  if (code in LOOKUP_ERRNOS) {
    const details = { errno: LOOKUP_ERRNOS[code], code, syscall: 'getaddrinfo', hostname: host };
    return Object.assign(new Error(`getaddrinfo ${code} ${host}`), details);
  }
  if (code === 'ECONNRESET') return terminated();
  // libuv's numbers, which on Windows are not the system's.
  const errno = [...getSystemErrorMap()].find(([, [name]]) => name === code)?.[0];
  if (errno === undefined) return undefined;
  const place = address ? { address, port } : { address: `${host}/.s.PGSQL.${port}` };
  const error = new Error(`connect ${code} ${Object.values(place).join(':')}`);
  return Object.assign(error, { errno, code, syscall: 'connect' }, place);
}

/** What pg would have failed to connect with. libpq gives only text, which is taken apart here. */
export function connectError(error: unknown): Error {
  if (!(error instanceof ConnectionError)) return error as Error;
  const attempt = error.attempts.findLast(({ code }) => code) ?? error.attempts.at(-1);
  if (!attempt) return (error.cause as Error | undefined) ?? error;
  const { code = '', message: text } = attempt;
  if (/server does not support SSL/.test(text)) return withoutTls();
  const system = systemError(attempt, code);
  if (system || !code) return system ?? error;
  const [, message = text, detail, hint] =
    /^\p{L}+: (.*?)(?: DETAIL: (.*?))?(?: HINT: (.*))?$/su.exec(text) ?? [];
  return databaseError({ severity: 'FATAL', code, message, detail, hint });
}

/** The error for asking a server for TLS that it does not offer. */
export function withoutTls(): Error {
  return new Error('The server does not support SSL connections');
}

/** The error for an option of pg's that cannot be honoured. */
export function unsupported(what: string, advice?: string): Error {
  return new TypeError(`pqlane/pg does not support ${what}${advice ? `; ${advice}` : ''}`);
}
