// Checks a client's options, and says them in the core's and libpq's words.
import type { SessionOptions } from '../session/connect/config';
import { defaults } from './defaults';
import { unsupported } from './errors';
import { ANY_NAME, type ConnectionParameters, type GivenOptions } from './parameters';
import { checkTls, type TlsSettings } from './tls';

/** Keywords that pg ignores in a connection string, and that libpq can act on. */
const LIBPQ_KEYWORDS = `target_session_attrs load_balance_hosts channel_binding require_auth
  passfile requirepeer krbsrvname tcp_user_timeout`.split(/\s+/);
const SERVER_TIMEOUTS = [
  'statement_timeout',
  'lock_timeout',
  'idle_in_transaction_session_timeout',
] as const;

/** The options that are refused, with any advice. */
const UNSUPPORTED: Record<string, string | undefined> = {
  stream: undefined,
  connection: undefined,
  binary: undefined,
  scramMaxIterations: undefined,
  replication: 'read changes with pqlane/replication, or keep pg for this connection',
};

function refuseUnsupported(given: GivenOptions): void {
  for (const [name, advice] of Object.entries(UNSUPPORTED)) {
    if (given[name] || (defaults as GivenOptions)[name]) {
      throw unsupported(`the option "${name}"`, advice);
    }
  }
  if (given.Promise && given.Promise !== Promise) throw unsupported('the option "Promise"');
  if (!/^(?:utf-?8|unicode|auto|)$/i.test(given.client_encoding ?? '')) {
    throw unsupported('a client_encoding other than UTF8');
  }
}

/** An option that is on or off, or undefined if nothing sets it. A string or variable spells it out. */
function switchOf(given: GivenOptions, name: 'prepare' | 'pipeline'): boolean | undefined {
  const variable = `PQLANE_${name.toUpperCase()}`;
  const value: unknown = given[name] ?? (process.env[variable] || defaults[name]);
  if (typeof value !== 'string') return value === undefined ? undefined : Boolean(value);
  if (/^(?:true|on|yes|1)$/i.test(value.trim())) return true;
  if (/^(?:false|off|no|0)$/i.test(value.trim())) return false;
  const source = given[name] === undefined && process.env[variable] ? variable : name;
  throw new TypeError(`${source} must be true or false, but is ${JSON.stringify(value)}`);
}

function tlsOf(given: GivenOptions, parameters: ConnectionParameters): TlsSettings | undefined {
  const { ssl, sslnegotiation } = parameters;
  if (!ssl) return undefined;
  if (
    Object.keys(given.libpq ?? {}).some((keyword) => /^(?:ssl|gssenc|host|service)/.test(keyword))
  ) {
    throw unsupported("ssl together with libpq's keywords for TLS, hosts or a service");
  }
  return checkTls(ssl === true ? {} : ssl, given[ANY_NAME] === true, sslnegotiation === 'direct');
}

/** What a client needs of its options, beyond the parameters that pg shows. */
export class Settings {
  /** Undefined leaves it to the driver. */
  readonly prepare: boolean | undefined;
  /** True pipelines all of a client's queries, and false none. Otherwise its pool decides. */
  readonly pipeline: boolean | undefined;
  readonly tls: TlsSettings | undefined;

  /** Throws for an option that cannot be honoured. */
  constructor(
    readonly given: GivenOptions,
    readonly parameters: ConnectionParameters,
  ) {
    refuseUnsupported(given);
    this.prepare = switchOf(given, 'prepare');
    this.pipeline = switchOf(given, 'pipeline');
    this.tls = tlsOf(given, parameters);
  }

  /** The core's options. `secure` has the keywords for TLS. */
  sessionOptions(secure: Record<string, string>): SessionOptions {
    const { given, parameters } = this;
    const { host, password } = parameters;
    const keepAliveSeconds = Math.ceil((given.keepAliveInitialDelayMillis ?? 0) / 1000);
    const passed = LIBPQ_KEYWORDS.filter((keyword) => typeof given[keyword] === 'string');
    const timeouts = SERVER_TIMEOUTS.filter((name) => parameters[name]);
    const target = {
      host,
      port: parameters.port,
      user: parameters.user || undefined,
      dbname: parameters.database || undefined,
    };
    // pg's defaults would override what a service file says.
    const located = given.libpq?.service
      ? {
          host: given.host || undefined,
          port: given.port || undefined,
          user: given.user || undefined,
          dbname: given.database || undefined,
        }
      : { ...target, sslmode: 'disable', gssencmode: 'disable' };
    return {
      prepare: this.prepare,
      pipeline: this.pipeline,
      password:
        typeof password === 'function'
          ? async () => ((await password(parameters)) ?? '') as string
          : (password ?? undefined),
      libpq: {
        ...located,
        options: parameters.options || undefined,
        application_name: parameters.application_name || undefined,
        fallback_application_name: parameters.fallback_application_name || '',
        // With several hosts, the core's deadline for each is what lets the next be tried.
        connect_timeout: host.includes(',') ? undefined : 0,
        keepalives: parameters.keepalives ?? 1,
        keepalives_idle: keepAliveSeconds || undefined,
        channel_binding: given.enableChannelBinding ? 'prefer' : 'disable',
        ...Object.fromEntries(passed.map((keyword) => [keyword, given[keyword] as string])),
        ...given.libpq,
        ...secure,
      },
      settings: Object.fromEntries(
        timeouts.map((name) => [name, Number.parseInt(String(parameters[name]), 10)]),
      ),
      maxResultBytes: Infinity,
    };
  }
}
