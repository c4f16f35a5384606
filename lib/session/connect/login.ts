// One connect: the hosts to try, in order, and what to tell libpq for each. It does no waiting, so
// the asynchronous and the blocking connect both follow it.
import type { ConnectExtras } from '../../addon';
import { type ConnectAttempt, type ConnectionError, UsageError } from '../../errors';
import { limitOf } from '../../support/options';
import type { SecretOption, SessionConfig } from './config';
import { formatKeywords, type Keywords } from './conninfo';
import { earlyFailure, failure, SETTINGS_REFUSED } from './failure';
import { checkToken } from './oauth';
import { PemFiles } from './pem';
import { tlsKeywords } from './tls';

/** For each address, when `connect_timeout` is not set. */
export const DEFAULT_TIMEOUT_MS = 10_000;
/** For a target that names none. */
export const DEFAULT_PORT = 5432;

/** A server that has vanished is noticed within 90 seconds. The system's defaults take two hours. */
const KEEPALIVES: Keywords = {
  keepalives_idle: '30',
  keepalives_interval: '10',
  keepalives_count: '6',
};

/** One server, as libpq's keywords. */
export interface Target {
  readonly host: string;
  readonly hostaddr: string;
  readonly port: string;
  readonly target_session_attrs?: string;
}

function targetsOf(keywords: Keywords): Target[] {
  const [hosts, addresses, ports] = ['host', 'hostaddr', 'port'].map((keyword) =>
    keywords[keyword] ? keywords[keyword].split(',') : [],
  );
  const count = Math.max(hosts.length, addresses.length, 1);
  const fits = (list: string[], spare: number): boolean =>
    list.length <= spare || list.length === count;
  if (!fits(hosts, 0) || !fits(addresses, 0) || !fits(ports, 1)) {
    throw new UsageError('the lists of host, hostaddr and port must be of one length');
  }
  return Array.from({ length: count }, (_, index) => ({
    host: hosts[index] ?? '',
    hostaddr: addresses[index] ?? '',
    port: ports[index] ?? ports[0] ?? '',
  }));
}

/** How long one address may take, in milliseconds. */
function timeoutOf({ connect_timeout: seconds }: Keywords): number | undefined {
  if (!seconds) return DEFAULT_TIMEOUT_MS;
  if (!/^\s*-?\d+\s*$/.test(seconds)) {
    throw new UsageError('connect_timeout must be a whole number of seconds');
  }
  return limitOf(Math.min(Math.max(Number(seconds), 0) * 1000, 2 ** 31 - 1));
}

/** As in libpq, a server's refusal of the login is final, unless it is only unavailable. */
const isFinal = (code = ''): boolean => /^(?!08|53|57)\d\w{4}$/.test(code);

/** The state of one connect. Call `release` when it is over, however it ended. */
export class Login {
  /** How long one address, or one secret, may take. */
  readonly timeoutMs: number | undefined;
  readonly extras: ConnectExtras;
  readonly files: PemFiles;
  readonly #targets: Target[];
  readonly #keywords: Record<string, string>;
  readonly #attempts: ConnectAttempt[] = [];

  /** `resolved` is what the config's probe resolved to. Throws UsageError or ConnectionError. */
  constructor(
    private readonly config: SessionConfig,
    private readonly resolved: Keywords,
  ) {
    this.#targets = targetsOf(resolved);
    this.timeoutMs = timeoutOf(resolved);
    config.wantedServer = resolved.target_session_attrs ?? 'any';
    this.extras = { trace: config.trace };
    const given = config.loginKeywords(resolved);
    const unset = Object.entries(KEEPALIVES).filter(([keyword]) => !resolved[keyword]);
    try {
      const tls = tlsKeywords({ ...resolved, ...given }, given);
      const inForce = { ...resolved, ...given, ...tls };
      this.files = new PemFiles(inForce.sslmode === 'disable' ? {} : inForce);
      this.files.hold();
      this.#keywords = { ...given, ...Object.fromEntries(unset), ...tls, ...this.files.keywords };
    } catch (error) {
      throw error instanceof UsageError ? error : earlyFailure(error);
    }
  }

  /** Takes what the user's function gave. Throws UsageError, which never shows it. */
  setSecret(option: SecretOption, secret: unknown): void {
    if (typeof secret !== 'string')
      throw new UsageError(`the ${option} function must give a string`);
    if (option === 'password') this.#keywords.password = secret;
    else this.extras.oauthToken = checkToken(secret);
  }

  /** The servers to try, until one connects. */
  *targets(): Generator<Target> {
    const hadDefaultSchema = this.config.hasDefaultSchema;
    const wanted = this.config.wantedServer;
    const twice = wanted === 'prefer-standby' && this.#targets.length > 1;
    for (const target_session_attrs of twice ? ['standby', 'any'] : [wanted]) {
      for (const target of this.ordered(this.#targets)) yield { ...target, target_session_attrs };
    }
    const refused = this.#attempts.some(({ message }) => SETTINGS_REFUSED.test(message));
    if (refused && hadDefaultSchema) {
      this.config.hasDefaultSchema = false;
      this.#attempts.length = 0;
      yield* this.targets();
    }
  }

  /** Hosts or addresses in the order to try them. */
  ordered<T>(items: T[]): T[] {
    if (this.resolved.load_balance_hosts !== 'random') return items;
    const ranked = items.map((item) => ({ item, rank: Math.random() }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
  }

  /** The string for libpq, with these keywords on top. */
  conninfo(keywords: Target | Keywords): string {
    const options = this.config.startupOptions(this.resolved);
    return formatKeywords({ ...this.#keywords, options, ...keywords });
  }

  /** The same for libpq's blocking calls, which keep the deadline themselves. */
  blockingConninfo(keywords: Target | Keywords, timeoutMs = this.timeoutMs): string {
    return this.conninfo({
      ...keywords,
      connect_timeout: String(Math.ceil((timeoutMs ?? 0) / 1000)),
    });
  }

  /** Notes a failed attempt. Throws ConnectionError if no other should follow. */
  record(attempt: ConnectAttempt): void {
    this.#attempts.push(attempt);
    if (isFinal(attempt.code)) throw this.failure();
  }

  /** The error that lists every attempt. */
  failure(): ConnectionError {
    return failure(this.#attempts);
  }

  release(): void {
    this.files.release();
  }
}
