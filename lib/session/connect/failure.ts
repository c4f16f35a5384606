// Says why a connect failed. libpq gives only text.
import { type ConnectAttempt, ConnectionError, messageOf, TimeoutError } from '../../errors';
import type { SecretOption } from './config';

/** libpq gives only strerror's text. Node never changes the locale, so that is in English. */
const SYSTEM_CODES: readonly [RegExp, string][] = [
  [/Connection refused/, 'ECONNREFUSED'],
  [/No such file or directory\s+Is the server/, 'ENOENT'],
  [/Permission denied\s+Is the server/, 'EACCES'],
  [/No route to host|Host is unreachable/, 'EHOSTUNREACH'],
  [/Network is unreachable/, 'ENETUNREACH'],
  [/(?:Connection|Operation) timed out/, 'ETIMEDOUT'],
  [/Connection reset|closed the connection unexpectedly|EOF detected|unexpected eof/, 'ECONNRESET'],
  [/Too many open files/, 'EMFILE'],
];

/** The system code for a message of libpq's, if it has one. */
export function systemCode(message: string): string | undefined {
  return SYSTEM_CODES.find(([pattern]) => pattern.test(message))?.[1];
}

/** What libpq's text says of a failed attempt. */
export function explain(error: unknown): Pick<ConnectAttempt, 'message' | 'code'> {
  const text = messageOf(error);
  if (error instanceof TimeoutError) return { message: text, code: 'ETIMEDOUT' };
  const sqlState = [...text.matchAll(/\p{L}: {2}([0-9A-Z]{5}): /gu)].at(-1)?.[1];
  const reasons = text
    .replace(/^LOCATION: .*$/gm, '')
    // libpq's advice for a missing authority is to stop verifying.
    .replace(/^Either provide the file.*$/gm, '')
    .replace(/(\p{L}: {2})[0-9A-Z]{5}: /gu, '$1')
    .split(/connection to server (?:at|on socket) .*? failed: /)
    .map((reason) => reason.replace(/\s+/g, ' ').trim())
    .filter(Boolean);
  return { message: [...new Set(reasons)].join('; '), code: sqlState ?? systemCode(text) };
}

/** What to do about a pooler that does not pass on the settings of a session. */
export const POOLER_ADVICE =
  "This pooler takes no settings, readOnly or timeoutMs option, nor a URL's schema or timeouts; use ALTER ROLE … SET.";

/** How PgBouncer refuses such settings. */
export const SETTINGS_REFUSED = /unsupported startup parameter/;

const ADVICE: readonly [RegExp, string][] = [
  [SETTINGS_REFUSED, POOLER_ADVICE],
  [
    /certificate verify failed/,
    "If the server's certificate comes from a private authority, give that as ssl.ca or sslrootcert.",
  ],
];

/** The error for a connect whose every attempt failed. */
export function failure(attempts: readonly ConnectAttempt[]): ConnectionError {
  const lines = attempts.map(({ host, address, port, message }) => {
    const place = address && address !== host ? `${host} (${address})` : host;
    return `${place || 'the default socket'}, port ${port}: ${message}`;
  });
  let message = `could not connect to ${lines.join('\nor to ')}`;
  for (const [pattern, advice] of ADVICE) if (pattern.test(message)) message += `\n${advice}`;
  const code = attempts.findLast((attempt) => attempt.code)?.code;
  return new ConnectionError(message, { outcome: 'not-sent', code, attempts });
}

/** The error for a connect that failed before any server was tried. */
export function earlyFailure(cause: unknown, option?: SecretOption): ConnectionError {
  const message = messageOf(cause);
  if (option) {
    const reason = `could not connect: the ${option} function failed: ${message}`;
    return new ConnectionError(reason, { outcome: 'not-sent', cause });
  }
  const code = systemCode(message);
  return new ConnectionError(`could not connect: ${message}`, { outcome: 'not-sent', code });
}

/** Whatever has made a connect fail, as a ConnectionError. */
export function asConnectionError(cause: unknown): ConnectionError {
  if (cause instanceof ConnectionError) return cause;
  const message = `could not connect: ${messageOf(cause)}`;
  return new ConnectionError(message, { outcome: 'not-sent', cause });
}
