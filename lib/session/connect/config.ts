import { type Notice, UsageError } from '../../errors';
import { checkSql } from '../../sql/sql-text';
import { checkOptions, is, limitOf, type Rules } from '../../support/options';
import type { SchemaClock } from '../../types/catalog';
import { type MappingOptions, Mappings } from '../../types/mappings';
import { customCodec } from '../../types/traits/scalars';
import type { AnyTrait } from '../../types/traits/trait';
import { ReaderCache } from '../results/shape';
import { formatKeywords, formatSettings, type Keywords, parseKeywords } from './conninfo';
import { oauthKeywords, requireOAuth } from './oauth';
import { pemText } from './pem';
import { sslKeywords, TLS_RULES, type TlsOptions } from './tls';
import { readConnectionString, textOf, type UrlOptions } from './url';

/** How values are converted when no trait says otherwise. */
export interface TypeOptions extends MappingOptions {
  /** Traits, such as those from `t.custom`. Each becomes the default for the type that it writes. */
  custom?: readonly AnyTrait[] | undefined;
}

/** The options of every kind of client. */
export interface SessionOptions {
  /** A URL or libpq's keywords, in place of the first argument. The other options override it. */
  connectionString?: string | URL | undefined;
  /** A name, an address or a socket directory. Separate several with commas. */
  host?: string | undefined;
  port?: number | string | undefined;
  user?: string | undefined;
  database?: string | undefined;
  /** A function is called for each new session. */
  password?: string | (() => string | Promise<string>) | undefined;
  /** Gives a bearer token for each new session. Needs libpq 18, and TLS. */
  oauthToken?: (() => string | Promise<string>) | undefined;
  /** Lets that token be sent without TLS. Default false. */
  oauthWithoutTls?: boolean | undefined;
  /** Requires TLS, and verifies the server. It never asks for less than a given `sslmode`. */
  ssl?: boolean | TlsOptions | undefined;
  /** Any other libpq keyword: `{ sslmode: 'verify-full' }`. A certificate or key may be PEM text. */
  libpq?: Readonly<Record<string, string | number | Uint8Array | undefined>> | undefined;
  /** Server settings for each session: `{ search_path: 'app' }`. */
  settings?: Readonly<Record<string, string | number | boolean | undefined>> | undefined;
  types?: TypeOptions | undefined;
  /** `created_at` becomes `createdAt` in rows. */
  camelCase?: boolean | undefined;
  /** Whether statements are prepared on the server. Default true, but false behind a pooler. */
  prepare?: boolean | undefined;
  /** Whether a query is sent before the one ahead of it is answered. The default is as for `prepare`. */
  pipeline?: boolean | undefined;
  /** Prepared statements for each session, least recently used out. By default 256, or up to 2,048 that recur. */
  statementCacheSize?: number | undefined;
  readOnly?: boolean | undefined;
  /** Lets reads that are queued together share one transaction. Needs `readOnly`. */
  coalesce?: boolean | undefined;
  /** The deadline of each statement, enforced by the server. */
  timeoutMs?: number | undefined;
  /** The size at which a buffered result is refused. Default 512 MiB. */
  maxResultBytes?: number | undefined;
  /** Gets the server's notices and warnings, which are otherwise dropped. */
  onNotice?: ((notice: Notice) => unknown) | undefined;
  /** Whether the tracing channels carry parameter values. Default false. */
  traceValues?: boolean | undefined;
  /** A file to append the protocol traffic to, data included. `%p` is the backend's process id. */
  trace?: string | undefined;
}

/** An option whose function gives a secret for each new session. */
export type SecretOption = 'password' | 'oauthToken';

/** What each session option accepts. */
export const SESSION_RULES: Rules<SessionOptions> = {
  connectionString: is.either(is.string, { expected: 'a URL', accepts: (v) => v instanceof URL }),
  host: is.string,
  port: is.either(is.integer(1, 65_535), is.string),
  user: is.string,
  database: is.string,
  password: is.either(is.string, is.function),
  oauthToken: is.function,
  oauthWithoutTls: is.boolean,
  ssl: {
    ...is.either(is.boolean, is.object),
    expected: "true, false or an object; give a mode as libpq: { sslmode: 'verify-full' }",
  },
  libpq: is.object,
  settings: is.object,
  types: is.object,
  camelCase: is.boolean,
  prepare: is.boolean,
  pipeline: is.boolean,
  statementCacheSize: is.integer(0),
  readOnly: is.boolean,
  coalesce: is.boolean,
  timeoutMs: is.duration,
  maxResultBytes: is.either(is.integer(1), is.oneOf(Infinity)),
  onNotice: is.function,
  traceValues: is.boolean,
  trace: is.string,
};

/** What each option of `types` accepts. */
export const TYPE_RULES: Rules<TypeOptions> = {
  int8: is.oneOf('bigint', 'string', 'number'),
  numeric: is.oneOf('string', 'number'),
  timestamp: is.oneOf('date', 'string', 'temporal'),
  interval: is.oneOf('object', 'string'),
  date: is.oneOf('string', 'date'),
  json: is.oneOf('parse', 'string'),
  custom: is.array,
};

function defined<T>(values: Readonly<Record<string, T | undefined>>): [string, T][] {
  return Object.entries(values).filter((entry): entry is [string, T] => entry[1] !== undefined);
}

function keywordText(keyword: string, value: unknown): unknown {
  if (typeof value === 'number') return String(value);
  if (!ArrayBuffer.isView(value) || !/^ssl(?:rootcert|crl|cert|key)$/.test(keyword)) return value;
  return pemText(value as Uint8Array, `the Buffer for ${keyword}`);
}

/** Checked options, and what the sessions of one client share. Secrets stay out of `inspect`. */
export class SessionConfig {
  readonly mappings: Mappings;
  readonly readers: ReaderCache = new ReaderCache();
  readonly schemaClock: SchemaClock = { generation: 0 };
  /** Undefined leaves it to the driver. */
  readonly prepare: boolean | undefined;
  readonly pipeline: boolean | undefined;
  readonly statementCacheSize: number | undefined;
  readonly coalesce: boolean;
  readonly timeoutMs: number | undefined;
  readonly maxResultBytes: number;
  readonly onNotice: SessionOptions['onNotice'];
  readonly traceValues: boolean;
  readonly trace: string | undefined;
  /** What the URL says of a pool or a pooler. */
  readonly urlOptions: UrlOptions;
  /** Whether the URL says `schema=public`. Most of Prisma's do, so a pooler may refuse it unharmed. */
  hasDefaultSchema: boolean;
  /** `target_session_attrs`, from wherever it came. Known from the first connect on. */
  wantedServer = 'any';
  /** The settings that every query must run under. */
  readonly requiredSettings: [name: string, value: string][];
  readonly #keywords: Keywords;
  readonly #startupOptions: string;
  readonly #secrets: Readonly<Record<SecretOption, (() => unknown) | undefined>>;
  readonly #oauthWithoutTls: boolean;

  /** `options` must have passed SESSION_RULES. Throws UsageError for anything else that is wrong. */
  constructor(
    conninfo: string,
    options: SessionOptions,
    /** Whether the client stands in for pg, whose errors have no advice and which plans afresh. */
    readonly imitatesPg = false,
  ) {
    if (options.coalesce && !options.readOnly) {
      throw new UsageError('coalesce needs readOnly: true, as its queries share a transaction');
    }
    const types = checkOptions(options.types, TYPE_RULES, 'types');
    this.mappings = new Mappings(types, types.custom?.map(customCodec), options.camelCase);
    const { connectionString, oauthToken } = options;
    if (conninfo && connectionString) {
      throw new UsageError('give the connection string once: first, or as connectionString');
    }
    // Before the keywords are parsed: an older libpq would only say that oauth_issuer is unknown.
    if (oauthToken) requireOAuth();
    const url = readConnectionString(conninfo || textOf(connectionString ?? ''));
    this.urlOptions = url.options;
    this.statementCacheSize = options.statementCacheSize ?? url.options.statementCacheSize;
    this.prepare = options.prepare;
    this.pipeline = options.pipeline;
    this.coalesce = options.coalesce ?? false;
    this.timeoutMs = limitOf(options.timeoutMs ?? url.options.timeoutMs);
    this.maxResultBytes = Math.min(options.maxResultBytes ?? 2 ** 29, Number.MAX_SAFE_INTEGER);
    this.onNotice = options.onNotice;
    this.traceValues = options.traceValues ?? false;
    this.trace = options.trace && checkSql(options.trace, 'the option "trace"');

    // Sent at start-up, these are what RESET ALL and DISCARD ALL go back to.
    const { application_name, ...given } = options.settings ?? {};
    this.hasDefaultSchema =
      url.settings.search_path === 'public' && given.search_path === undefined;
    if (this.hasDefaultSchema) delete url.settings.search_path;
    const settings = { ...url.settings, ...Object.fromEntries(defined(given)) };
    if (options.readOnly) settings.default_transaction_read_only = 'on';
    if (this.timeoutMs) settings.statement_timeout = this.timeoutMs;
    this.#startupOptions = formatSettings(settings);
    this.requiredSettings = Object.entries(settings).map(([name, value]) => [name, String(value)]);

    const { host, port, user, database: dbname, password, ssl } = options;
    this.#secrets = { password: typeof password === 'function' ? password : undefined, oauthToken };
    this.#oauthWithoutTls = options.oauthWithoutTls ?? false;
    const named = { host, port, user, dbname, application_name };
    const overrides = [
      ...defined(options.libpq ?? {}),
      ...defined({ ...named, password: typeof password === 'string' ? password : undefined }),
    ].map(([keyword, value]) => [keyword, keywordText(keyword, value)]);
    const keywords = {
      ...url.keywords,
      ...parseKeywords(formatKeywords(Object.fromEntries(overrides))),
    };
    if (typeof ssl === 'object') checkOptions(ssl, TLS_RULES, 'ssl');
    this.#keywords = {
      fallback_application_name: 'pqlane',
      ...keywords,
      ...(ssl !== undefined && sslKeywords(ssl, keywords.sslmode)),
      client_encoding: 'UTF8',
    };
  }

  /** The string to resolve, so as to learn what the service file and the environment add. */
  probe(): string {
    // With a password, libpq does not read the password file, nor warn of its permissions twice.
    return formatKeywords({ ...this.#keywords, password: 'unused' });
  }

  /** The keywords to log in with, given what the probe resolved to. Throws UsageError. */
  loginKeywords(resolved: Keywords): Record<string, string> {
    return {
      ...this.#keywords,
      ...(this.#secrets.oauthToken && oauthKeywords(resolved, this.#oauthWithoutTls)),
    };
  }

  /** The value of libpq's `options`, which carries the settings. */
  startupOptions(resolved: Keywords): string {
    const schema = this.hasDefaultSchema && formatSettings({ search_path: 'public' });
    return [schema, resolved.options, this.#startupOptions].filter(Boolean).join(' ');
  }

  /** The user's functions for secrets, to be called for each session. */
  secretSources(): [SecretOption, () => unknown][] {
    return defined(this.#secrets) as [SecretOption, () => unknown][];
  }
}
