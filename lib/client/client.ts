// What a pool and a connection have besides queries and transactions.
import { UsageError } from '../errors';
import {
  LISTEN_RULES,
  type Listener,
  type ListenOptions,
  type NotificationHandler,
  type Subscription,
} from '../features/notifications/listener';
import { textOf } from '../session/connect/url';
import { type Executor, runOn } from '../session/executor';
import { plain } from '../session/jobs/internal';
import { INTERRUPT_RULES, type Interruptible } from '../support/interrupt';
import { checkOptions, is, limitOf, type Rules } from '../support/options';
import { Transactional } from './transaction';

/** The options of `close`. */
export interface CloseOptions {
  /** How long work may go on before it is cut off. Default 30,000; 0 for at once. */
  timeoutMs?: number | undefined;
}

const CLOSE_TIMEOUT_MS = 30_000;

/** Splits `(string?, options?)` or `(options)`, and checks the options. */
export function readArguments<Options extends object>(
  first: unknown,
  second: unknown,
  rules: Rules<Options>,
  what: string,
): [conninfo: string, options: Partial<Options>] {
  if (typeof first === 'string' || first === undefined || first instanceof URL) {
    return [textOf(first ?? ''), checkOptions(second, rules, what)];
  }
  if (second !== undefined) throw new UsageError('expected a connection string before the options');
  return ['', checkOptions(first, rules, what)];
}

/** A pool or a connection. */
export abstract class Client extends Transactional implements AsyncDisposable {
  readonly #listener: Listener;

  /** @internal */
  constructor(executor: Executor, listener: Listener) {
    super(executor);
    this.#listener = listener;
  }

  /** @internal Undefined means no deadline. */
  protected abstract shutDown(timeoutMs: number | undefined): Promise<void>;

  /**
   * Calls `handler` with each payload sent to `channel`, and resolves once the server is listening.
   * All subscriptions share one extra session, which reconnects by itself.
   */
  async listen(
    channel: string,
    handler: NotificationHandler,
    options?: ListenOptions,
  ): Promise<Subscription> {
    return await this.#listener.listen(
      channel,
      handler,
      checkOptions(options, LISTEN_RULES, 'listen'),
    );
  }

  /** Resolves once a session has made a round trip to the server. */
  async ping(options?: Interruptible): Promise<void> {
    await runOn(this.executor, plain(''), checkOptions(options, INTERRUPT_RULES, 'ping'));
  }

  /** Takes no more work, lets what was issued finish, and disconnects. It may be called again. */
  async close(options?: CloseOptions): Promise<void> {
    const rules = { timeoutMs: is.duration };
    const { timeoutMs = CLOSE_TIMEOUT_MS } = checkOptions<CloseOptions>(options, rules, 'close');
    await this.shutDown(timeoutMs === 0 ? 0 : limitOf(timeoutMs));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
