// Finds a server. libpq's polling connect has no deadline and cannot be told to move on, so the
// hosts and their addresses are walked here, and libpq is given one address at a time.
import { addon, type HostLookup, type NativeConnection } from '../../addon';
import type { ConnectAttempt } from '../../errors';
import { Interrupt } from '../../support/interrupt';
import { inBackground } from './background';
import type { SessionConfig } from './config';
import { isSocketHost, type Keywords } from './conninfo';
import { earlyFailure, explain } from './failure';
import { DEFAULT_PORT, DEFAULT_TIMEOUT_MS, Login, type Target } from './login';
import type { PemFiles } from './pem';

type Reason = Pick<ConnectAttempt, 'message' | 'code'>;

const IPV4 = /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?!$)|$)){4}$/;

/** node:net takes long to load, and only IPv6 needs it. */
function isIP(host: string): boolean {
  if (!host.includes(':')) return IPV4.test(host);
  return (require('node:net') as typeof import('node:net')).isIPv6(host);
}

class Search {
  constructor(
    private readonly login: Login,
    private readonly interrupt: Interrupt,
  ) {}

  /** Tries each target in turn. */
  async run(): Promise<NativeConnection> {
    const { login } = this;
    for (const target of login.targets()) {
      for (const hostaddr of login.ordered(await this.#addressesOf(target))) {
        const conninfo = login.conninfo({ ...target, hostaddr });
        try {
          return await this.#run((done) => addon.connect(conninfo, done, login.extras));
        } catch (error) {
          this.#record({ ...target, hostaddr }, explain(error));
        }
      }
    }
    throw login.failure();
  }

  async #addressesOf(target: Target): Promise<string[]> {
    const { host, hostaddr } = target;
    if (hostaddr || host === '' || isSocketHost(host) || isIP(host)) return [hostaddr];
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
    return inBackground(start, this.login.timeoutMs, this.interrupt);
  }

  #record(target: Target, reason: Reason): void {
    this.interrupt.check();
    const address = target.hostaddr || (isIP(target.host) ? target.host : undefined);
    const port = Number(target.port) || DEFAULT_PORT;
    this.login.record({ host: target.host || target.hostaddr, address, port, ...reason });
  }
}

/** Begins a connect, with the service file and the environment applied. */
export async function beginLogin(config: SessionConfig, interrupt: Interrupt): Promise<Login> {
  const resolved = await inBackground<Keywords>(
    (done) => addon.resolveConninfo(config.probe(), done),
    DEFAULT_TIMEOUT_MS,
    interrupt,
  ).catch((error) => {
    interrupt.check();
    throw earlyFailure(error);
  });
  return new Login(config, resolved);
}

/** From version 17, libpq cancels over a new TLS connection, for which it reads the files again. */
function holdForCancels(connection: NativeConnection, files: PemFiles): void {
  if (files.isEmpty || addon.libpqVersion < 170_000) return;
  const cancel = connection.cancel.bind(connection);
  const value: NativeConnection['cancel'] = (callback) => {
    files.hold();
    let held = true;
    const release = (): void => {
      if (held) files.release();
      held = false;
    };
    const abandon = cancel((error, delivered) => {
      release();
      callback(error, delivered);
    });
    return () => {
      abandon();
      release();
    };
  };
  Object.defineProperty(connection, 'cancel', { value });
}

/** Connects to the first suitable server. Throws ConnectionError, or the interrupt's reason. */
export async function establish(
  config: SessionConfig,
  interrupt: Interrupt,
): Promise<NativeConnection> {
  const login = await beginLogin(config, interrupt);
  try {
    for (const [option, source] of config.secretSources()) {
      const deadline = new Interrupt({ timeoutMs: login.timeoutMs }, 'it');
      try {
        login.setSecret(option, await interrupt.race(deadline.race(source())));
      } catch (cause) {
        interrupt.check();
        throw earlyFailure(cause, option);
      } finally {
        deadline.dispose();
      }
    }
    const connection = await new Search(login, interrupt).run();
    holdForCancels(connection, login.files);
    return connection;
  } finally {
    login.release();
  }
}
