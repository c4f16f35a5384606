// What libpq can say about a connection without making one.

import { addon, type KeywordDefinition } from '../addon';
import { UsageError } from '../errors';
import { inBackground } from '../session/connect/background';
import { SESSION_RULES, SessionConfig, type SessionOptions } from '../session/connect/config';
import { beginLogin } from '../session/connect/connect';
import { isInline } from '../session/connect/pem';
import { NO_FILE } from '../session/connect/tls';
import { readConnectionString, textOf } from '../session/connect/url';
import { INTERRUPT_RULES, Interrupt, type Interruptible } from '../support/interrupt';
import { limitOf, type Rules } from '../support/options';
import { readArguments } from './client';

/** One of libpq's connection keywords, with its value. */
export interface ConnectionKeyword {
  /** A secret's value can be read, but is not enumerable, so logs and JSON leave it out. */
  readonly value: string | undefined;
  readonly secret: boolean;
  /** libpq's name for it in a dialogue. */
  readonly label: string;
  readonly environmentVariable: string | undefined;
  /** The default that is compiled into libpq. */
  readonly builtIn: string | undefined;
}

/** Keywords by name. */
export type ConnectionKeywords = Record<string, ConnectionKeyword>;

function describe(definition: KeywordDefinition, value: unknown): [string, ConnectionKeyword] {
  const { keyword, label, display, environmentVariable, builtIn } = definition;
  // libpq marks the SCRAM keys only as debug options, though they serve as a password.
  const isKey =
    /^scram_\w+_key$/.test(keyword) || (keyword === 'sslkey' && isInline(String(value)));
  const secret = display === '*' || isKey;
  const entry = { value, secret, label, environmentVariable, builtIn } as ConnectionKeyword;
  return [keyword, Object.defineProperty(entry, 'value', { enumerable: !secret })];
}

/** The keywords that a URL or keyword string sets, in libpq's terms. Throws UsageError. */
export function parseConninfo(conninfo: string | URL): ConnectionKeywords {
  const given = readConnectionString(textOf(conninfo)).keywords;
  const set = addon.conninfoDefaults().filter(({ keyword }) => Object.hasOwn(given, keyword));
  return Object.fromEntries(set.map((each) => describe(each, given[each.keyword])));
}

/** Every keyword that libpq knows, with what PGSERVICE, the environment or libpq itself gives it. */
export function connectionDefaults(): ConnectionKeywords {
  return Object.fromEntries(addon.conninfoDefaults().map((each) => describe(each, each.value)));
}

/** The options of `pingServer`. */
export type PingOptions = Pick<
  SessionOptions,
  'connectionString' | 'host' | 'port' | 'user' | 'database' | 'ssl' | 'libpq'
> &
  Interruptible;

/** In the order of libpq's PGPing. */
const ANSWERS = ['accepting', 'rejecting', 'no-response'] as const;

/** `rejecting` is a server that is starting up, shutting down or recovering. */
export type ServerStatus = (typeof ANSWERS)[number];

const { connectionString, host, port, user, database, ssl, libpq } = SESSION_RULES;
const PING_RULES: Rules<PingOptions> = {
  connectionString,
  host,
  port,
  user,
  database,
  ssl,
  libpq,
  ...INTERRUPT_RULES,
};

/** libpq would log in with whatever it could find. */
const NO_CREDENTIALS = {
  password: '',
  passfile: NO_FILE,
  target_session_attrs: 'any',
  ...(addon.libpqVersion >= 160_000 && { require_auth: 'none' }),
};

/** Whether a server takes connections, as `pg_isready` says. It needs and sends no password. */
export function pingServer(conninfo?: string | URL, options?: PingOptions): Promise<ServerStatus>;
export function pingServer(options: PingOptions): Promise<ServerStatus>;
export async function pingServer(first?: unknown, second?: unknown): Promise<ServerStatus> {
  const [conninfo, { signal, timeoutMs, ...options }] = readArguments(
    first,
    second,
    PING_RULES,
    'pingServer',
  );
  const config = new SessionConfig(conninfo, options);
  const interrupt = new Interrupt({ signal, timeoutMs }, 'the ping');
  try {
    const login = await beginLogin(config, interrupt);
    const limitMs = limitOf(Math.min(login.timeoutMs ?? Infinity, timeoutMs || Infinity));
    const answer = await inBackground<number>(
      (done) => addon.ping(login.blockingConninfo(NO_CREDENTIALS, limitMs), done),
      0,
      interrupt,
    ).finally(() => login.release());
    if (answer in ANSWERS) return ANSWERS[answer];
    throw new UsageError('libpq made no attempt, because a connection option has an invalid value');
  } catch (error) {
    if (interrupt.fired && !signal?.aborted) return 'no-response';
    throw error;
  } finally {
    interrupt.dispose();
  }
}
