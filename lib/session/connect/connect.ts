// Finds a server. libpq's polling connect has no deadline and cannot be told to move on, so the
// hosts and their addresses are walked here, and libpq is given one address at a time.
import { isIP } from 'node:net';
import { addon, type ConnectExtras, type HostLookup, type NativeConnection } from '../../addon';
import {
  type ConnectAttempt,
  ConnectionError,
  messageOf,
  TimeoutError,
  UsageError,
} from '../../errors';
import { Interrupt } from '../../support/interrupt';
import { limitOf } from '../../support/options';
import { inBackground } from './background';
import { checkSecret, type SecretOption, type SessionConfig } from './config';
import { formatKeywords, type Keywords } from './conninfo';

/** For each address, when `connect_timeout` is not set. */
const DEFAULT_TIMEOUT_MS = 10_000;
/** For a target that names none. */
export const DEFAULT_PORT = 5432;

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

interface Target {
  readonly host: string;
  readonly hostaddr: string;
  readonly port: string;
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
export function timeoutOf({ connect_timeout: seconds }: Keywords): number | undefined {
  if (!seconds) return DEFAULT_TIMEOUT_MS;
  if (!/^\s*-?\d+\s*$/.test(seconds)) {
    throw new UsageError('connect_timeout must be a whole number of seconds');
  }
  return limitOf(Math.min(Math.max(Number(seconds), 0) * 1000, 2 ** 31 - 1));
}

/** What libpq's text says of a failed attempt. */
export function explain(error: unknown): Pick<ConnectAttempt, 'message' | 'code'> {
  const text = messageOf(error);
  if (error instanceof TimeoutError) return { message: text, code: 'ETIMEDOUT' };
  const sqlState = [...text.matchAll(/\p{L}: {2}([0-9A-Z]{5}): /gu)].at(-1)?.[1];
  const reasons = text
    .replace(/^LOCATION: .*$/gm, '')
    .replace(/(\p{L}: {2})[0-9A-Z]{5}: /gu, '$1')
    .split(/connection to server (?:at|on socket) .*? failed: /)
    .map((reason) => reason.replace(/\s+/g, ' ').trim())
    .filter(Boolean);
  return { message: [...new Set(reasons)].join('; '), code: sqlState ?? systemCode(text) };
}

/** As in libpq, a server's refusal of the login is final, unless it is only unavailable. */
const isFinal = (code = ''): boolean => /^(?!08|53|57)\d\w{4}$/.test(code);

/** The error for a connect whose every attempt failed. */
export function failure(attempts: readonly ConnectAttempt[]): ConnectionError {
  const lines = attempts.map(({ host, address, port, message }) => {
    const place = address && address !== host ? `${host} (${address})` : host;
    return `${place || 'the default socket'}, port ${port}: ${message}`;
  });
  let message = `could not connect to ${lines.join('\nor to ')}`;
  if (/unsupported startup parameter/.test(message)) {
    message +=
      '\nThis pooler takes no settings, readOnly or timeoutMs option; use ALTER ROLE … SET.';
  }
  const code = attempts.findLast((attempt) => attempt.code)?.code;
  return new ConnectionError(message, { outcome: 'not-sent', code, attempts });
}

class Search {
  readonly attempts: ConnectAttempt[] = [];
  readonly #timeoutMs: number | undefined;
  readonly #shuffles: boolean;

  constructor(
    resolved: Keywords,
    private readonly extras: ConnectExtras,
    private readonly interrupt: Interrupt,
  ) {
    this.#timeoutMs = timeoutOf(resolved);
    this.#shuffles = resolved.load_balance_hosts === 'random';
  }

  /** Tries each target in turn. Throws if a server refuses the login. */
  async pass(targets: Target[], keywords: Keywords): Promise<NativeConnection | undefined> {
    for (const target of this.#ordered(targets)) {
      for (const hostaddr of this.#ordered(await this.#addressesOf(target))) {
        const conninfo = formatKeywords({ ...keywords, ...target, hostaddr });
        try {
          return await this.#run((done) => addon.connect(conninfo, done, this.extras));
        } catch (error) {
          const { code } = this.#record({ ...target, hostaddr }, explain(error));
          if (isFinal(code)) throw failure(this.attempts);
        }
      }
    }
    return undefined;
  }

  async #addressesOf(target: Target): Promise<string[]> {
    const { host, hostaddr } = target;
    if (hostaddr || host === '' || /^[/@]/.test(host) || isIP(host)) return [hostaddr];
    try {
      const found = await this.#run<HostLookup>((done) => addon.lookUp(host, done));
      if (found.addresses.length > 0) return found.addresses;
      this.#record(target, {
        message: `the name does not resolve: ${found.error}`,
        code: found.code,
      });
    } catch (error) {
      this.#record(target, explain(error));
    }
    return [];
  }

  #run<T>(start: Parameters<typeof inBackground<T>>[0]): Promise<T> {
    return inBackground(start, this.#timeoutMs, this.interrupt);
  }

  #record(target: Target, reason: Pick<ConnectAttempt, 'message' | 'code'>): ConnectAttempt {
    this.interrupt.check();
    const address = target.hostaddr || (isIP(target.host) ? target.host : undefined);
    const port = Number(target.port) || DEFAULT_PORT;
    const attempt = { host: target.host || target.hostaddr, address, port, ...reason };
    this.attempts.push(attempt);
    return attempt;
  }

  #ordered<T>(items: T[]): T[] {
    if (!this.#shuffles) return items;
    const ranked = items.map((item) => ({ item, rank: Math.random() }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
  }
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

/** The keywords in force, with the service file and the environment applied. */
export async function resolve(config: SessionConfig, interrupt: Interrupt): Promise<Keywords> {
  try {
    return await inBackground<Keywords>(
      (done) => addon.resolveConninfo(config.probe(), done),
      DEFAULT_TIMEOUT_MS,
      interrupt,
    );
  } catch (error) {
    interrupt.check();
    throw earlyFailure(error);
  }
}

/** Awaits a secret from the user's function, if there is one, for as long as an attempt may take. */
async function fetchSecret(
  config: SessionConfig,
  option: SecretOption,
  resolved: Keywords,
  interrupt: Interrupt,
): Promise<string | undefined> {
  const source = config.secretSource(option);
  if (!source) return undefined;
  const deadline = new Interrupt({ timeoutMs: timeoutOf(resolved) }, 'it');
  try {
    return checkSecret(option, await interrupt.race(deadline.race(source())));
  } catch (cause) {
    interrupt.check();
    throw earlyFailure(cause, option);
  } finally {
    deadline.dispose();
  }
}

/** Connects to the first suitable server. Throws ConnectionError, or the interrupt's reason. */
export async function establish(
  config: SessionConfig,
  interrupt: Interrupt,
): Promise<NativeConnection> {
  const resolved = await resolve(config, interrupt);
  const targets = targetsOf(resolved);
  const keywords = config.loginKeywords(resolved);

  const password = await fetchSecret(config, 'password', resolved, interrupt);
  if (password !== undefined) keywords.password = password;
  const oauthToken = await fetchSecret(config, 'oauthToken', resolved, interrupt);
  const search = new Search(resolved, { oauthToken, trace: config.trace }, interrupt);

  const wanted = resolved.target_session_attrs ?? 'any';
  const passes = wanted === 'prefer-standby' && targets.length > 1 ? ['standby', 'any'] : [wanted];
  for (const target_session_attrs of passes) {
    const connection = await search.pass(targets, { ...keywords, target_session_attrs });
    if (connection) return connection;
  }
  throw failure(search.attempts);
}
