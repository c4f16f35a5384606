// LISTEN, on a session of its own: the server holds notifications back during a transaction.
import { ConnectionError, callHandler, UsageError } from '../../errors';
import type { SessionConfig } from '../../session/connect/config';
import { ignore, plain } from '../../session/jobs/internal';
import { Session } from '../../session/session';
import { escapeIdentifier } from '../../sql/escape';
import { checkSql } from '../../sql/sql-text';
import { backoffMs } from '../../support/backoff';
import { is, limitOf, type Rules } from '../../support/options';
import { clearTimer, setImmediate, setTimeout, type Timer } from '../../support/timers';

/** Where a notification came from. */
export interface NotificationSource {
  channel: string;
  /** The backend that sent it. */
  processId: number;
}

/** Gets each payload. If it throws or rejects, that becomes a process warning. */
export type NotificationHandler = (payload: string, source: NotificationSource) => unknown;

/** The options of `listen`. */
export interface ListenOptions {
  /** Called once listening has resumed after a lost connection. What was sent meanwhile is lost. */
  onReconnect?: (() => unknown) | undefined;
  /** How often the connection is checked, and how long it has to answer. Default 5000. */
  heartbeatMs?: number | undefined;
}

/** What those options accept. */
export const LISTEN_RULES: Rules<ListenOptions> = {
  onReconnect: is.function,
  heartbeatMs: is.duration,
};

/** A handler's subscription. While any is open, the process stays alive. */
export interface Subscription extends AsyncDisposable {
  readonly channel: string;
  /** No call to the handler follows. It may be called again. */
  close(): Promise<void>;
}

const HEARTBEAT_MS = 5000;
const LONGEST_NAME_BYTES = 63;

/** Throws UsageError for a name that the server would refuse or cut short. */
export function checkChannel(channel: string): string {
  const bytes = Buffer.byteLength(checkSql(channel, 'a channel name'));
  if (bytes > 0 && bytes <= LONGEST_NAME_BYTES) return channel;
  throw new UsageError(`a channel name must be 1 to ${LONGEST_NAME_BYTES} bytes long`);
}

interface Entry extends ListenOptions {
  readonly channel: string;
  readonly handler: NotificationHandler;
  /** The session on which its LISTEN last succeeded. */
  heardOn?: Session;
}

/** All of a client's subscriptions. It has a session only while it has any. */
export class Listener {
  readonly #channels = new Map<string, Set<Entry>>();
  #session: Session | undefined;
  /** The next heartbeat, or the next attempt to reconnect. */
  #timer: Timer | undefined;
  #failures = 0;
  #closed = false;

  /** `start` connects a session and runs whatever must come first on it. */
  constructor(
    private readonly config: SessionConfig,
    private readonly start: (session: Session) => Promise<void>,
  ) {}

  /** Resolves once the server is listening. */
  async listen(
    channel: string,
    handler: NotificationHandler,
    options: ListenOptions,
  ): Promise<Subscription> {
    if (this.#closed) throw new ConnectionError('the client is closed', { outcome: 'not-sent' });
    if (typeof handler !== 'function') throw new UsageError("listen's handler must be a function");
    const entry: Entry = { ...options, channel: checkChannel(channel), handler };
    const session = this.#session ?? this.#connect();
    this.#channels.set(channel, (this.#channels.get(channel) ?? new Set<Entry>()).add(entry));

    const close = (): Promise<void> => this.#remove(entry);
    try {
      await this.#listenOn(session, entry);
    } catch (error) {
      await close();
      throw error;
    }
    return { channel, close, [Symbol.asyncDispose]: close };
  }

  /** Ends every subscription, and takes no more. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#channels.clear();
    await this.#disconnect();
  }

  #entries(): Entry[] {
    return [...this.#channels.values()].flatMap((entries) => [...entries]);
  }

  #connect(): Session {
    clearTimer(this.#timer);
    const session: Session = new Session(this.config, {
      onNotification: (channel, payload, processId) =>
        this.#deliver(payload, { channel, processId }),
      onEnd: () => this.#lost(session),
    });
    this.#session = session;
    this.start(session).then(() => {
      session.native?.setKeepAlive(true);
      this.#awaitHeartbeat(session);
    }, ignore);
    // Those from before a loss.
    for (const entry of this.#entries()) {
      this.#listenOn(session, entry).catch(() => session.close(0));
    }
    return session;
  }

  async #listenOn(session: Session, entry: Entry): Promise<void> {
    await session.root.run(plain(`listen ${escapeIdentifier(entry.channel)}`));
    this.#failures = 0;
    const resumed = entry.heardOn !== undefined && entry.heardOn !== session;
    entry.heardOn = session;
    this.#awaitHeartbeat(session);
    if (resumed && entry.onReconnect && this.#has(entry))
      callHandler('onReconnect', entry.onReconnect);
  }

  #has(entry: Entry): boolean {
    return this.#channels.get(entry.channel)?.has(entry) ?? false;
  }

  #deliver(payload: string, source: NotificationSource): void {
    for (const entry of [...(this.#channels.get(source.channel) ?? [])]) {
      if (this.#has(entry)) callHandler('a notification handler', entry.handler, payload, source);
    }
  }

  #awaitHeartbeat(session: Session): void {
    if (session !== this.#session) return;
    clearTimer(this.#timer);
    const periods = this.#entries().map(
      ({ heartbeatMs = HEARTBEAT_MS }) => limitOf(heartbeatMs) ?? Infinity,
    );
    const period = periods.reduce((least, each) => Math.min(least, each), Infinity);
    if (period === Infinity) return;
    this.#timer = setTimeout(() => {
      // The answer may be waiting behind a stalled event loop, so it gets one more turn.
      const giveUp = (): void => {
        if (session.load > 0) session.onSilence(period);
      };
      this.#timer = setTimeout(() => setImmediate(giveUp), period);
      // Listening again changes nothing, and leaves pg_stat_activity showing what the session is for.
      this.#listenOn(session, this.#entries()[0]).catch(() => this.#awaitHeartbeat(session));
    }, period);
  }

  #lost(session: Session): void {
    if (session !== this.#session) return;
    this.#session = undefined;
    clearTimer(this.#timer);
    this.#timer = setTimeout(() => this.#connect(), backoffMs(++this.#failures));
  }

  async #remove(entry: Entry): Promise<void> {
    const { channel } = entry;
    const entries = this.#channels.get(channel);
    if (!entries?.delete(entry) || entries.size > 0) return;
    this.#channels.delete(channel);
    if (this.#channels.size === 0) await this.#disconnect();
    else
      await this.#session?.root.run(plain(`unlisten ${escapeIdentifier(channel)}`)).catch(ignore);
  }

  async #disconnect(): Promise<void> {
    const session = this.#session;
    this.#session = undefined;
    clearTimer(this.#timer);
    await session?.close(0);
  }
}
