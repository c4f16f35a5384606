// The URLs that hosts and ORMs hand out. Besides libpq's keywords they carry the parameters of pg,
// Prisma and the hosts themselves, which are taken out here. libpq reads, and checks, the rest.
import { addon } from '../../addon';
import { UsageError } from '../../errors';
import { escapeIdentifier } from '../../sql/escape';
import { checkSql } from '../../sql/sql-text';
import { formatKeywords, type Keywords, parseKeywords } from './conninfo';
import { encrypts, NO_VERIFY, SSL_MODES } from './tls';

/** The options that a URL's parameters stand for. An option that is given overrides them. */
export interface UrlOptions {
  isBehindPooler?: boolean;
  statementCacheSize?: number;
  timeoutMs?: number;
  max?: number;
  acquireTimeoutMs?: number;
  idleTimeoutMs?: number;
  maxLifetimeMs?: number;
}

/** What a connection string says. */
export interface ConnectionString {
  readonly keywords: Record<string, string>;
  readonly settings: Record<string, string>;
  readonly options: UrlOptions;
}

type Parameter = (value: string, into: ConnectionString, name: string) => void;

const invalid = (name: string, expected: string): UsageError =>
  new UsageError(`the connection string is malformed: "${name}" must be ${expected}`);

function choose<T>(value: string, name: string, choices: Record<string, T>): T {
  if (Object.hasOwn(choices, value)) return choices[value];
  throw invalid(name, `one of ${Object.keys(choices).join(', ')}`);
}

function number(
  option: Exclude<keyof UrlOptions, 'isBehindPooler'>,
  unit = 1,
  least = 0,
): Parameter {
  return (value, { options }, name) => {
    const most = Math.floor((2 ** 31 - 1) / unit);
    if (!/^\d+$/.test(value) || Number(value) < least || Number(value) > most) {
      throw invalid(name, `a whole number from ${least} to ${most}`);
    }
    options[option] = Number(value) * unit;
  };
}

const setting: Parameter = (value, { settings }, name) => {
  settings[name] = value;
};

const harmless: Parameter = () => {};

const SECONDS = 1000;
const BOOLEANS = { true: true, 1: true, false: false, 0: false };

/** libpq itself reads `true` as `require`. Only pg knows `1`, and it verifies. */
const SSL_VALUES: Record<string, string> = {
  true: 'require',
  1: 'verify-full',
  false: 'disable',
  0: 'disable',
  ...Object.fromEntries([...SSL_MODES, NO_VERIFY].map((mode) => [mode, mode])),
};

const PRISMA: Record<string, Parameter> = {
  schema(value, { settings }) {
    if (value) settings.search_path = value === 'public' ? value : escapeIdentifier(value);
  },
  pgbouncer(value, { options }, name) {
    options.isBehindPooler = choose(value, name, BOOLEANS);
  },
  connection_limit: number('max', 1, 1),
  pool_timeout: number('acquireTimeoutMs', SECONDS),
  socket_timeout: number('timeoutMs', SECONDS),
  max_connection_lifetime: number('maxLifetimeMs', SECONDS),
  max_idle_connection_lifetime: number('idleTimeoutMs', SECONDS),
  statement_cache_size: number('statementCacheSize'),
  sslaccept(value, { keywords }, name) {
    const strict = choose(value, name, { strict: true, accept_invalid_certs: false });
    if (strict && keywords.sslmode !== 'disable') keywords.sslmode = 'verify-full';
  },
  sslidentity() {
    throw new UsageError(
      'libpq cannot read the PKCS #12 file of "sslidentity"; convert it to PEM, and give sslcert and sslkey',
    );
  },
};

const PARAMETERS: Record<string, Parameter> = {
  ...PRISMA,
  ssl(value, { keywords }, name) {
    const mode = choose(value, name, SSL_VALUES);
    const { sslmode } = keywords;
    // As in pg, sslmode has the last word, but not one that may do without the TLS asked for here.
    if (!sslmode || (sslmode !== 'disable' && !encrypts(sslmode) && encrypts(mode))) {
      keywords.sslmode = mode;
    }
  },
  statement_timeout: setting,
  lock_timeout: setting,
  idle_in_transaction_session_timeout: setting,
  query_timeout: number('timeoutMs'),
  uselibpqcompat: harmless,
  // Supabase and Vercel mark their URLs with these.
  supa: harmless,
  workaround: harmless,
};

/** As libpq splits a URL: the user and password may hold a question mark. */
const URL_PARTS = /^(?:postgres(?:ql)?(?:\+\w+)?|pg):\/\/((?:[^@/]*@)?[^?]*)(?:\?(.*))?$/is;

/** A user such as `app@server`, whose @ libpq would take for the start of the host. */
const USER_WITH_AT = /^([^@/:?]+)@(?=[^@/:?]+:[^@/?]*@)/;

function decode(name: string, value: string): string {
  try {
    return decodeURIComponent(value.replaceAll('+', ' '));
  } catch {
    throw invalid(name, 'percent-encoded UTF-8');
  }
}

/** A value as libpq wants it, which takes a plus literally and allows no second equals sign. */
function forLibpq(name: string, value: string): string {
  const isFormEncoded = name === 'options' && /^-c\+|\+-[-c]/.test(value);
  return value.replace(isFormEncoded ? /[+ ]/g : / /g, '%20').replaceAll('=', '%3D');
}

/** pg's ways to name a Unix socket, as keywords. */
function socketKeywords(text: string): Keywords | undefined {
  if (/^socket:/.test(text) && URL.canParse(text)) {
    const { pathname, searchParams, username, password } = new URL(text);
    const login = { user: decode('user', username), password: decode('password', password) };
    const { db: dbname = '', encoding: _, ...rest } = Object.fromEntries(searchParams);
    const all = Object.entries({ host: decodeURI(pathname), dbname, ...login, ...rest });
    return Object.fromEntries(all.filter(([, value]) => value));
  }
  const [, host, dbname] = /^(\/[^\s=]*)(?: ([^\s=]+))?$/.exec(text) ?? [];
  return host ? { host, ...(dbname && { dbname }) } : undefined;
}

/** Reads a URL or libpq's keyword string. Throws UsageError, which quotes no value. */
export function readConnectionString(given: string): ConnectionString {
  const text = checkSql(given, 'the connection string').trim();
  const [, place, query = ''] = URL_PARTS.exec(text) ?? [];
  if (place === undefined) {
    const socket = socketKeywords(text);
    const keywords = { ...parseKeywords(socket ? formatKeywords(socket) : given) };
    return { keywords, settings: {}, options: {} };
  }

  const own: string[] = [];
  const foreign = new Map<string, string>();
  for (const pair of query.split('&').filter(Boolean)) {
    const [, name, value] = /^([^=]*)(?:=(.*))?$/s.exec(pair) as string[];
    // What a libpq that does not know the keyword does anyway.
    if (pair === 'sslnegotiation=postgres' && addon.libpqVersion < 170_000) continue;
    if (value === undefined) own.push(name);
    else if (Object.hasOwn(PARAMETERS, name)) foreign.set(name, decode(name, value));
    else own.push(`${name}=${forLibpq(name, value)}`);
  }
  const url = `postgres://${place.replace(USER_WITH_AT, '$1%40')}?${own.join('&')}`;
  const keywords = { ...parseKeywords(url) };
  const result = { keywords, settings: {}, options: {} };
  for (const [name, value] of foreign) PARAMETERS[name](value, result, name);

  // To Prisma, sslcert is the server's authority. A client's certificate would come with its key.
  const isPrisma = [...foreign.keys()].some((name) => name in PRISMA);
  if (isPrisma && keywords.sslcert && !keywords.sslkey && !keywords.sslrootcert) {
    keywords.sslrootcert = keywords.sslcert;
    delete keywords.sslcert;
  }
  return result;
}

/** A URL object's text, with the spaces of its parameters written as libpq reads them. */
export function textOf(source: string | URL): string {
  if (typeof source === 'string') return source;
  const copy = new URL(source);
  copy.search = copy.search.replaceAll('+', '%20');
  return copy.href;
}
