// Works out where and how to connect, by pg's rules.
import type { ConnectionOptions } from 'node:tls';
import { parse } from 'pg-connection-string';
import type { ClientConfig, PoolConfig, PoolOptions } from './declarations';
import { defaults } from './defaults';

/** Marks options whose connection string asks that the certificate's host name go unchecked. */
export const ANY_NAME = Symbol('any name');

/** A client's options, under whatever its connection string says. */
export type GivenOptions = ClientConfig & Record<string | symbol, unknown>;
type Password = string | ((parameters: ConnectionParameters) => unknown) | null;

function sslOf({ ssl }: { ssl?: unknown }): boolean | ConnectionOptions {
  const mode = process.env.PGSSLMODE ?? '';
  const verifying = ['prefer', 'require', 'verify-ca', 'verify-full'].includes(mode);
  const ambient = mode === 'no-verify' ? mode : verifying || (mode !== 'disable' && defaults.ssl);
  const chosen = ssl === undefined ? ambient : ssl;
  if (chosen === 'no-verify') return { rejectUnauthorized: false };
  return typeof chosen === 'object' ? (chosen ?? false) : Boolean(chosen);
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

/** Lays the connection string over the other options. */
export function givenOptions(config: string | ClientConfig | undefined): GivenOptions {
  const own = typeof config === 'string' ? { connectionString: config } : (config ?? {});
  if (!own.connectionString) return own as GivenOptions;
  const url = parse(own.connectionString);
  // A function that comes from the string is the one by which sslmode=verify-ca accepts any name.
  const anyName = 'checkServerIdentity' in Object(url.ssl);
  // Inherited from, not copied, since a pool's options hide their password from a spread.
  return Object.setPrototypeOf({ ...url, connectionString: undefined, [ANY_NAME]: anyName }, own);
}

/**
 * A client's settings, as pg has them. The connection string comes first, then the options, the
 * environment and `defaults`. As in pg, a timeout that is not set is false despite its type.
 */
export class ConnectionParameters {
  user: string | undefined;
  database: string | undefined;
  port: number;
  host: string;
  password: Password;
  binary: boolean | undefined;
  options: string | undefined;
  ssl: boolean | ConnectionOptions;
  sslnegotiation: 'postgres' | 'direct' | undefined;
  client_encoding: string | undefined;
  replication: string | undefined;
  isDomainSocket: boolean;
  application_name: string | undefined;
  fallback_application_name: string | undefined;
  statement_timeout: number | undefined;
  lock_timeout: number | undefined;
  idle_in_transaction_session_timeout: number | undefined;
  query_timeout: number | undefined;
  connect_timeout: number | string;
  declare keepalives?: number;
  declare keepalives_idle?: number;

  /** Throws for an `sslnegotiation` that makes no sense. */
  constructor(config?: string | ClientConfig) {
    const given = givenOptions(config);
    const pick = <T>(name: string, variable = ''): T =>
      (given[name] || process.env[variable] || (defaults as GivenOptions)[name]) as T;

    this.user = pick('user', 'PGUSER');
    this.database = pick<string | undefined>('database', 'PGDATABASE') || this.user;
    this.port = Number.parseInt(pick('port', 'PGPORT'), 10);
    this.host = pick<string | undefined>('host', 'PGHOST') || 'localhost';
    this.password = pick<Password>('password', 'PGPASSWORD') || null;
    hide(this, 'password');
    this.binary = pick('binary');
    this.options = pick('options', 'PGOPTIONS');
    this.ssl = concealed(sslOf(given)) ?? false;
    this.sslnegotiation = pick('sslnegotiation', 'PGSSLNEGOTIATION');
    this.client_encoding = pick('client_encoding');
    this.replication = pick('replication');
    this.isDomainSocket = this.host.startsWith('/');
    this.application_name = pick('application_name', 'PGAPPNAME');
    this.fallback_application_name = pick('fallback_application_name');
    this.statement_timeout = pick('statement_timeout');
    this.lock_timeout = pick('lock_timeout');
    this.idle_in_transaction_session_timeout = pick('idle_in_transaction_session_timeout');
    this.query_timeout = pick('query_timeout');

    const { connectionTimeoutMillis, keepAlive, keepAliveInitialDelayMillis } = given;
    this.connect_timeout =
      connectionTimeoutMillis === undefined
        ? process.env.PGCONNECT_TIMEOUT || 0
        : Math.floor(connectionTimeoutMillis / 1000);
    if (typeof keepAlive === 'boolean') this.keepalives = Number(keepAlive);
    if (typeof keepAliveInitialDelayMillis === 'number') {
      this.keepalives_idle = Math.floor(keepAliveInitialDelayMillis / 1000);
    }

    const negotiation = this.sslnegotiation ?? 'postgres';
    if (negotiation !== 'postgres' && negotiation !== 'direct') {
      throw new Error(
        `Invalid sslnegotiation value: "${negotiation}". Valid values are "postgres" and "direct".`,
      );
    }
    if (negotiation === 'direct' && !this.ssl) {
      throw new Error('sslnegotiation=direct requires SSL to be enabled');
    }
  }
}
