import { ConnectionError, messageOf, UsageError } from '../errors';
import {
  Listener,
  type ListenOptions,
  type NotificationHandler,
  type Subscription,
} from '../features/notifications/listener';
import { SESSION_RULES, SessionConfig, type SessionOptions } from '../session/connect/config';
import { LaneExecutor } from '../session/executor';
import { type ConnectionInfo, infoOf } from '../session/info';
import type { Lane } from '../session/pipeline/lane';
import { GREETING_WAIT_MS, Session } from '../session/session';
import { escapeIdentifier, escapeLiteral } from '../sql/escape';
import { Interrupt } from '../support/interrupt';
import { is, type Rules } from '../support/options';
import { atMost } from '../support/waiting';
import { Client, readArguments } from './client';

/** The options that `connect` and `createPool` share. */
export interface ClientOptions extends SessionOptions {
  /** Runs on each new session before anything else does. If it fails, so does the connect. */
  onConnect?: ((connection: Connection) => unknown) | undefined;
}

/** The options of `connect`. */
export interface ConnectOptions extends ClientOptions {
  /** Aborts the connecting. It has no effect afterwards. */
  signal?: AbortSignal | undefined;
}

/** @internal */
export const CLIENT_RULES: Rules<ClientOptions> = { ...SESSION_RULES, onConnect: is.function };

/** How long `reset` lets earlier work finish. */
const RESET_WAIT_MS = 1000;

/** One server session. Its queries run in the order of the calls. */
export abstract class Connection extends Client {
  /** @internal */
  constructor(lane: Lane, listener: Listener) {
    super(new LaneExecutor(lane, 'connection'), listener);
  }

  /** @internal */
  protected get lane(): Lane {
    return (this.executor as LaneExecutor).lane;
  }

  /** The session's details, as they are now. Throws ConnectionError once it has ended. */
  get info(): ConnectionInfo {
    return infoOf(this.lane.session as Session);
  }

  /** Replaces the session with a new one, whether or not it was lost. Its state is gone. */
  abstract reset(): Promise<void>;

  /** `text` as a string literal, for the few statements that take no parameters. */
  escapeLiteral(text: string): string {
    return escapeLiteral(text);
  }

  /** `name` in double quotes. */
  escapeIdentifier(name: string): string {
    return escapeIdentifier(name);
  }
}

/** A connection that is on loan from a pool. */
export class PooledConnection extends Connection {
  readonly #subscriptions: Subscription[] = [];

  override async listen(
    channel: string,
    handler: NotificationHandler,
    options?: ListenOptions,
  ): Promise<Subscription> {
    const subscription = await super.listen(channel, handler, options);
    this.#subscriptions.push(subscription);
    if (!this.lane.released) return subscription;
    await subscription.close();
    throw new UsageError('the session has been released');
  }

  /**
   * Gives the session back, once what was issued has run. An open transaction is rolled back.
   * Afterwards every query rejects. It may be called again.
   */
  release(): void {
    const { lane } = this;
    if (lane.released) return;
    for (const subscription of this.#subscriptions.splice(0)) void subscription.close();
    // A transaction or stream that is still open might never let go.
    const held = lane
      .descendants()
      .some(
        ({ purpose, released }) => !released && (purpose === 'transaction' || purpose === 'stream'),
      );
    lane.release();
    if (held) void (lane.session as Session).close(0);
  }

  async reset(): Promise<void> {
    throw new UsageError('a pooled connection cannot be reset; close it, and acquire another');
  }

  /** @internal Closing ends the session, and the pool opens another. */
  protected async shutDown(timeoutMs: number | undefined): Promise<void> {
    if (this.lane.released) return;
    const closed = (this.lane.session as Session).close(timeoutMs);
    this.release();
    await closed;
  }

  /** Releases it. */
  override async [Symbol.asyncDispose](): Promise<void> {
    this.release();
  }
}

/** What `onConnect` gets. */
class StartingConnection extends PooledConnection {
  /** The session that listens runs `onConnect` too, and would wait for itself. */
  override async listen(): Promise<Subscription> {
    throw new UsageError('call listen on the client, not in onConnect; it listens again by itself');
  }
}

/** @internal How one client starts its sessions, and the listener that it shares. */
export class Starter {
  readonly listener: Listener;

  constructor(
    readonly config: SessionConfig,
    private readonly onConnect: ClientOptions['onConnect'],
  ) {
    this.listener = new Listener(config, (session) => this.start(session));
  }

  /** Connects a new session and runs `onConnect`, ahead of whatever is queued after this call. */
  async start(session: Session, signal?: AbortSignal, after?: Promise<void>): Promise<void> {
    const { onConnect } = this;
    const lane = onConnect && session.root.claim('connection');
    if (after) await after;
    await session.open(signal);
    if (!lane) return;
    const connection = new StartingConnection(lane, this.listener);
    const interrupt = new Interrupt({ signal });
    try {
      await interrupt.race(onConnect(connection));
    } catch (cause) {
      const message = `could not connect: onConnect failed: ${messageOf(cause)}`;
      const error = new ConnectionError(message, { outcome: 'not-sent', cause });
      session.end(error);
      throw interrupt.fired ? interrupt.reason : error;
    } finally {
      interrupt.dispose();
      connection.release();
    }
  }
}

class OwnConnection extends Connection {
  readonly #starter: Starter;
  #session: Session;
  #closed = false;

  constructor(session: Session, starter: Starter) {
    super(session.root, starter.listener);
    this.#session = session;
    this.#starter = starter;
  }

  async reset(): Promise<void> {
    if (this.#closed)
      throw new ConnectionError('the connection is closed', { outcome: 'not-sent' });
    const closed = this.#session.close(RESET_WAIT_MS);
    this.#session = new Session(this.#starter.config);
    (this.executor as LaneExecutor).lane = this.#session.root;
    await this.#starter.start(this.#session, undefined, closed);
  }

  protected async shutDown(timeoutMs: number | undefined): Promise<void> {
    this.#closed = true;
    await Promise.all([this.#session.close(timeoutMs), this.#starter.listener.close()]);
  }
}

/** Opens one session. The string is libpq's, a URL or keywords; the options override it. */
export function connect(conninfo?: string | URL, options?: ConnectOptions): Promise<Connection>;
export function connect(options: ConnectOptions): Promise<Connection>;
export async function connect(first?: unknown, second?: unknown): Promise<Connection> {
  const rules: Rules<ConnectOptions> = { ...CLIENT_RULES, signal: is.signal };
  const [conninfo, options] = readArguments(first, second, rules, 'connection');
  const starter = new Starter(new SessionConfig(conninfo, options), options.onConnect);
  const session = new Session(starter.config);
  await starter.start(session, options.signal);
  if (starter.config.requiredSettings.length > 0) {
    await atMost(GREETING_WAIT_MS, session.greeting);
    if (session.ended) throw session.ended;
  }
  return new OwnConnection(session, starter);
}
