// Opens a blocking connection. libpq is given one host at a time, and walks its addresses itself.
import { isPromise } from 'node:util/types';
import { addon, type BlockingConnection } from '../addon';
import { type ConnectAttempt, messageOf, UsageError } from '../errors';
import type { SessionConfig } from '../session/connect/config';
import type { Keywords } from '../session/connect/conninfo';
import { earlyFailure, explain } from '../session/connect/failure';
import { DEFAULT_PORT, Login, type Target } from '../session/connect/login';
import { ignore } from '../session/jobs/internal';

/** Throws UsageError if a user's function gave a promise, whose outcome is then dropped. */
export function refusePromise<T>(value: T, what: string): T {
  if (typeof (value as Partial<PromiseLike<unknown>> | null)?.then !== 'function') return value;
  if (isPromise(value)) value.catch(ignore);
  throw new UsageError(`${what} returned a promise, which pqlane/sync cannot wait for`);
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

/** libpq reports every address's attempt in one text. */
function attemptsOf(text: string, target: Target): ConnectAttempt[] {
  return text.split(ATTEMPT_START).map((part) => {
    const place = ATTEMPT_START.test(part) ? PLACE.exec(part) : null;
    const [, name = target.host, address, port] = place ?? [];
    const [host, socketPort] = name.split('/.s.PGSQL.');
    const { message, code } = explain(part);
    const unresolved = part.startsWith('could not translate') ? 'ENOTFOUND' : undefined;
    return {
      host,
      address,
      port: Number(port ?? socketPort ?? target.port) || DEFAULT_PORT,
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
  const login = new Login(config, resolve(config));
  try {
    for (const [option, source] of config.secretSources()) {
      try {
        login.setSecret(option, refusePromise(source(), 'it'));
      } catch (cause) {
        throw earlyFailure(cause, option);
      }
    }
    for (const target of login.targets()) {
      const conninfo = login.blockingConninfo(target);
      const connection = new addon.BlockingConnection();
      try {
        connection.open(conninfo, login.extras, config.maxResultBytes);
        return connection;
      } catch (error) {
        for (const attempt of attemptsOf(messageOf(error), target)) login.record(attempt);
      }
    }
    throw login.failure();
  } finally {
    login.release();
  }
}
