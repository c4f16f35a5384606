// Opens a blocking connection. libpq walks the hosts itself, with `connect_timeout` for each.
import { isPromise } from 'node:util/types';
import { addon, type BlockingConnection } from '../addon';
import { type ConnectAttempt, messageOf, UsageError } from '../errors';
import { checkSecret, type SecretOption, type SessionConfig } from '../session/connect/config';
import {
  DEFAULT_PORT,
  earlyFailure,
  explain,
  failure,
  timeoutOf,
} from '../session/connect/connect';
import { formatKeywords, type Keywords } from '../session/connect/conninfo';
import { ignore } from '../session/jobs/internal';

/** Throws UsageError if a user's function gave a promise, whose outcome is then dropped. */
export function refusePromise<T>(value: T, what: string): T {
  if (typeof (value as Partial<PromiseLike<unknown>> | null)?.then !== 'function') return value;
  if (isPromise(value)) value.catch(ignore);
  throw new UsageError(`${what} returned a promise, which pqlane/sync cannot wait for`);
}

function fetchSecret(config: SessionConfig, option: SecretOption): string | undefined {
  const source = config.secretSource(option);
  try {
    return source && checkSecret(option, refusePromise(source(), 'it'));
  } catch (cause) {
    throw earlyFailure(cause, option);
  }
}

/** libpq's blocking calls keep only the text of a fatal error. A translated one has no code here. */
const FATAL_CODES: readonly [RegExp, string][] = [
  [/FATAL: +password authentication failed/, '28P01'],
  [
    /FATAL: +(?:role "|no pg_hba\.conf entry|pg_hba\.conf rejects|[\w ]+ authentication failed)/,
    '28000',
  ],
  [/FATAL: +database ".*" does not exist/, '3D000'],
  [/FATAL: +(?:sorry, too many clients|too many connections|remaining connection slots)/, '53300'],
  [/FATAL: +terminating connection due to administrator command/, '57P01'],
  [/FATAL: +the database system is /, '57P03'],
];

/** The SQLSTATE of a well-known fatal error in libpq's text. */
export function fatalCode(text: string): string | undefined {
  return FATAL_CODES.find(([pattern]) => pattern.test(text))?.[1];
}

const ATTEMPT_START = /^(?=connection to server |could not translate host name )/m;
const PLACE = /^[^"]*"(.*?)"(?: \((.*?)\))?(?:, port (\d+))?/;

/** libpq reports every attempt in one text. */
function attemptsOf(text: string, resolved: Keywords): ConnectAttempt[] {
  return text.split(ATTEMPT_START).map((part) => {
    const place = ATTEMPT_START.test(part) ? PLACE.exec(part) : null;
    const [, name = resolved.host ?? '', address, port] = place ?? [];
    const [host, socketPort] = name.split('/.s.PGSQL.');
    const { message, code } = explain(part);
    const unresolved = part.startsWith('could not translate') ? 'ENOTFOUND' : undefined;
    return {
      host,
      address,
      port: Number(port ?? socketPort ?? resolved.port) || DEFAULT_PORT,
      message,
      code: message === 'timeout expired' ? 'ETIMEDOUT' : (fatalCode(part) ?? code ?? unresolved),
    };
  });
}

function resolve(config: SessionConfig): Keywords {
  try {
    return addon.resolveConninfoSync(config.probe());
  } catch (error) {
    throw earlyFailure(error);
  }
}

/** Connects to the first suitable server. Throws ConnectionError. */
export function establishSync(config: SessionConfig): BlockingConnection {
  const resolved = resolve(config);
  const keywords = config.loginKeywords(resolved);
  keywords.connect_timeout = String(Math.ceil((timeoutOf(resolved) ?? 0) / 1000));
  const password = fetchSecret(config, 'password');
  if (password !== undefined) keywords.password = password;
  const extras = { oauthToken: fetchSecret(config, 'oauthToken'), trace: config.trace };
  const conninfo = formatKeywords(keywords);

  const connection = new addon.BlockingConnection();
  try {
    connection.open(conninfo, extras, config.maxResultBytes);
    return connection;
  } catch (error) {
    throw failure(attemptsOf(messageOf(error), resolved));
  }
}
