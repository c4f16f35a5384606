// Works out where and how to connect, by pg's rules, and says it in libpq's words.
import type { ConnectionOptions } from 'node:tls';
import { parse } from 'pg-connection-string';
import type { SessionOptions } from '../session/connect/config';
import type { ClientConfig, PoolConfig, PoolOptions } from './declarations';
import { defaults } from './defaults';
import { unsupported } from './errors';
import { checkTls, type TlsSettings } from './tls';

type Options = ClientConfig & Record<string, unknown>;
type Password = string | ((parameters: ConnectionParameters) => unknown) | null;

/** Keywords that pg ignores in a connection string, and that libpq can act on. */
const LIBPQ_KEYWORDS = `target_session_attrs load_balance_hosts channel_binding require_auth
  passfile requirepeer krbsrvname tcp_user_timeout`.split(/\s+/);
const SERVER_TIMEOUTS = [
  'statement_timeout',
  'lock_timeout',
  'idle_in_transaction_session_timeout',
] as const;
const UNSUPPORTED = ['stream', 'connection', 'binary', 'replication', 'scramMaxIterations'];

function sslOf({ ssl }: { ssl?: unknown }): boolean | ConnectionOptions {
  const mode = process.env.PGSSLMODE ?? '';
  const verifying = ['prefer', 'require', 'verify-ca', 'verify-full'].includes(mode);
  const ambient = mode === 'no-verify' ? mode : verifying || (mode !== 'disable' && defaults.ssl);
  const chosen = ssl === undefined ? ambient : ssl;
  if (chosen === 'no-verify') return { rejectUnauthorized: false };
  return typeof chosen === 'object' ? (chosen ?? false) : Boolean(chosen);
}

function refuseUnsupported(options: Options): void {
  for (const name of UNSUPPORTED) {
    if (options[name] || (defaults as Options)[name]) throw unsupported(`the option "${name}"`);
  }
  if (options.Promise && options.Promise !== Promise) throw unsupported('the option "Promise"');
  if (!/^(?:utf-?8|unicode|auto|)$/i.test(options.client_encoding ?? '')) {
    throw unsupported('a client_encoding other than UTF8');
  }
}

/** Keeps a secret out of `inspect` and JSON, where it stays readable. */
export function hide(holder: object, name: string): void {
  if (Object.hasOwn(holder, name)) Object.defineProperty(holder, name, { enumerable: false });
}

/** A copy of the `ssl` option whose secrets are hidden. */
function concealed(ssl: ClientConfig['ssl']): ClientConfig['ssl'] {
  if (typeof ssl !== 'object' || !ssl) return ssl;
  const copy = { ...ssl };
  for (const secret of ['key', 'passphrase'] as const) {
    if (ssl[secret] !== undefined)
      Object.defineProperty(copy, secret, { value: ssl[secret], enumerable: false });
  }
  return copy;
}

/** A pool's options, with its defaults filled in and its secrets hidden. */
export function withDefaults(config: PoolConfig & { poolSize?: number }): PoolOptions {
  const options = {
    ...config,
    ...('password' in config ? { password: config.password } : undefined),
    ...('ssl' in config ? { ssl: concealed(config.ssl) } : undefined),
    max: config.max || config.poolSize || 10,
    min: config.min || 0,
    maxUses: config.maxUses || Infinity,
    allowExitOnIdle: config.allowExitOnIdle || false,
    maxLifetimeSeconds: config.maxLifetimeSeconds || 0,
    idleTimeoutMillis: config.idleTimeoutMillis === undefined ? 10_000 : config.idleTimeoutMillis,
  };
  hide(options, 'password');
  return options;
}

/** A client's settings. The connection string comes first, then options, environment and defaults. */
export class ConnectionParameters {
  user: string | undefined;
  database: string | undefined;
  host: string;
  port: number;
  password: Password;
  ssl: boolean | ConnectionOptions;
  options: string | undefined;
  application_name: string | undefined;
  query_timeout: number | undefined;
  readonly #given: Options;
  readonly #tls: TlsSettings | undefined;

  /** Throws for an option that cannot be honoured. */
  constructor(config: string | ClientConfig = {}) {
    const own = typeof config === 'string' ? { connectionString: config } : (config ?? {});
    const url = own.connectionString ? parse(own.connectionString) : undefined;
    // Inherited from, not copied, since a pool's options hide their password from a spread.
    const given: Options = url ? Object.setPrototypeOf({ ...url }, own) : own;
    this.#given = given;
    refuseUnsupported(given);

    this.user = this.#pick('user', 'PGUSER');
    this.database = this.#pick('database', 'PGDATABASE') ?? this.user;
    this.host = this.#pick('host', 'PGHOST') ?? 'localhost';
    this.port = Number.parseInt(String(this.#pick('port', 'PGPORT')), 10);
    this.password = this.#pick('password', 'PGPASSWORD') ?? null;
    this.options = this.#pick('options', 'PGOPTIONS');
    this.application_name = this.#pick('application_name', 'PGAPPNAME');
    this.query_timeout = Number(this.#pick('query_timeout')) || undefined;
    this.ssl = concealed(sslOf(given)) ?? false;
    hide(this, 'password');

    const negotiation = this.#pick('sslnegotiation', 'PGSSLNEGOTIATION') ?? 'postgres';
    if (negotiation !== 'postgres' && negotiation !== 'direct') {
      throw new Error(
        `Invalid sslnegotiation value: "${negotiation}". Valid values are "postgres" and "direct".`,
      );
    }
    if (negotiation === 'direct' && !this.ssl) {
      throw new Error('sslnegotiation=direct requires SSL to be enabled');
    }
    if (!this.ssl) return;
    if (
      Object.keys(given.libpq ?? {}).some((keyword) => /^(?:ssl|gssenc|host|service)/.test(keyword))
    ) {
      throw unsupported("ssl together with libpq's keywords for TLS, hosts or a service");
    }
    // A function that comes from the string is the one by which sslmode=verify-ca accepts any name.
    const anyName = 'checkServerIdentity' in Object(url?.ssl);
    this.#tls = checkTls(this.ssl === true ? {} : this.ssl, anyName, negotiation === 'direct');
  }

  #pick<Name extends keyof ClientConfig>(name: Name, variable = ''): ClientConfig[Name] {
    const value = this.#given[name] || process.env[variable] || defaults[name] || undefined;
    return value as ClientConfig[Name];
  }

  /** @internal */
  get tls(): TlsSettings | undefined {
    return this.#tls;
  }

  /** @internal The core's options. `secure` has the keywords for TLS. */
  sessionOptions(secure: Record<string, string>): SessionOptions {
    const given = this.#given;
    const { host, password } = this;
    const keepAliveSeconds = Math.ceil((given.keepAliveInitialDelayMillis ?? 0) / 1000);
    const passed = LIBPQ_KEYWORDS.filter((keyword) => typeof given[keyword] === 'string');
    const timeouts = SERVER_TIMEOUTS.filter((name) => this.#pick(name));
    const target = { host, port: this.port, user: this.user, dbname: this.database };
    // pg's defaults would override what a service file says.
    const { user, database: dbname } = given;
    const located = given.libpq?.service
      ? {
          host: given.host || undefined,
          port: given.port || undefined,
          user: user || undefined,
          dbname: dbname || undefined,
        }
      : { ...target, sslmode: 'disable', gssencmode: 'disable' };
    return {
      password:
        typeof password === 'function'
          ? async () => ((await password(this)) ?? '') as string
          : (password ?? undefined),
      libpq: {
        ...located,
        options: this.options,
        application_name: this.application_name,
        fallback_application_name: this.#pick('fallback_application_name') ?? '',
        // With several hosts, the core's deadline for each is what lets the next be tried.
        connect_timeout: host.includes(',') ? undefined : 0,
        keepalives: given.keepAlive === false ? 0 : 1,
        keepalives_idle: keepAliveSeconds || undefined,
        channel_binding: given.enableChannelBinding ? 'prefer' : 'disable',
        ...Object.fromEntries(passed.map((keyword) => [keyword, given[keyword] as string])),
        ...given.libpq,
        ...secure,
      },
      settings: Object.fromEntries(
        timeouts.map((name) => [name, Number.parseInt(String(this.#pick(name)), 10)]),
      ),
      maxResultBytes: Infinity,
    };
  }
}
