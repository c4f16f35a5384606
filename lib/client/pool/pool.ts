import { UsageError } from '../../errors';
import { SessionConfig } from '../../session/connect/config';
import type { UrlOptions } from '../../session/connect/url';
import { INTERRUPT_RULES, Interrupt, type Interruptible } from '../../support/interrupt';
import { checkOptions, is, limitOf, type Rules } from '../../support/options';
import { captureOrigin } from '../../support/origin';
import { Client, readArguments } from '../client';
import { CLIENT_RULES, type ClientOptions, PooledConnection, Starter } from '../connection';
import { Dispatcher, type PoolStats } from './dispatcher';
import type { Limits } from './members';

/** The options of `createPool`. For the times, 0 means no limit. */
export interface PoolOptions extends ClientOptions {
  /** The most sessions. Past that, queries are pipelined. Default 10. */
  max?: number | undefined;
  /** How many sessions stay open once the pool has been used. Default 0. */
  min?: number | undefined;
  /** How long a session beyond `min` may sit idle. Default 60,000. */
  idleTimeoutMs?: number | undefined;
  /** The age at which a session is replaced, once its work is done. No limit by default. */
  maxLifetimeMs?: number | undefined;
  /** How long a call may wait for a session. By default `timeoutMs`, or no limit. */
  acquireTimeoutMs?: number | undefined;
}

const POOL_RULES: Rules<PoolOptions> = {
  ...CLIENT_RULES,
  max: is.integer(1),
  min: is.integer(0),
  idleTimeoutMs: is.duration,
  maxLifetimeMs: is.duration,
  acquireTimeoutMs: is.duration,
};

function limitsOf(options: PoolOptions, url: UrlOptions): Limits {
  const {
    min = 0,
    max = Math.max(url.max ?? 10, min),
    idleTimeoutMs = url.idleTimeoutMs ?? 60_000,
    maxLifetimeMs = url.maxLifetimeMs,
    acquireTimeoutMs = url.acquireTimeoutMs,
  } = options;
  if (min > max) throw new UsageError('the pool option "min" cannot be more than "max"');
  return {
    max,
    min,
    idleTimeoutMs: limitOf(idleTimeoutMs),
    maxLifetimeMs: limitOf(maxLifetimeMs),
    acquireTimeoutMs:
      acquireTimeoutMs === undefined ? undefined : (limitOf(acquireTimeoutMs) ?? Infinity),
  };
}

/** Sessions that are opened as needed. Its queries are independent, and may run in any order. */
export class Pool extends Client {
  readonly #dispatcher: Dispatcher;
  readonly #starter: Starter;

  /** @internal */
  constructor(starter: Starter, limits: Limits) {
    const dispatcher = new Dispatcher(starter.config, limits, (session) => starter.start(session));
    super(dispatcher, starter.listener);
    this.#dispatcher = dispatcher;
    this.#starter = starter;
  }

  /** The sessions and waiters right now. */
  get stats(): PoolStats {
    return this.#dispatcher.stats;
  }

  /** A session of your own, until its `release()` or disposal. The options limit only the wait. */
  async acquire(options?: Interruptible): Promise<PooledConnection> {
    const checked = checkOptions(options, INTERRUPT_RULES, 'acquire');
    const interrupt = new Interrupt(checked, 'the wait for a connection');
    const origin = captureOrigin();
    try {
      const lane = await this.#dispatcher.lease('connection', interrupt);
      lane.origin = origin;
      return new PooledConnection(lane, this.#starter.listener);
    } finally {
      interrupt.dispose();
    }
  }

  /** @internal */
  protected async shutDown(timeoutMs: number | undefined): Promise<void> {
    await Promise.all([this.#dispatcher.close(timeoutMs), this.#starter.listener.close()]);
  }
}

/** A pool, which connects when first used. The string is libpq's; the options override it. */
export function createPool(conninfo?: string | URL, options?: PoolOptions): Pool;
export function createPool(options: PoolOptions): Pool;
export function createPool(first?: unknown, second?: unknown): Pool {
  const [conninfo, options] = readArguments(first, second, POOL_RULES, 'pool');
  const starter = new Starter(new SessionConfig(conninfo, options), options.onConnect);
  return new Pool(starter, limitsOf(options, starter.config.urlOptions));
}
