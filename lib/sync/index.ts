// pqlane/sync: a connection whose calls block, for scripts, command-line tools and workers.
/// <reference types="node" preserve="true" />
import { readArguments } from '../client/client';
import { ConnectionError, messageOf } from '../errors';
import { SESSION_RULES, SessionConfig, type SessionOptions } from '../session/connect/config';
import { is, type Rules } from '../support/options';
import { refusePromise } from './connect';
import { SyncQueryable } from './queryable';
import { BlockingSession } from './session';
import { SyncBlock } from './transaction';

export type { SyncQueryable, SyncQueryOptions } from './queryable';
export type { SyncTransactionOptions } from './transaction';

type Inapplicable = 'pipeline' | 'coalesce' | 'traceValues';

/** The options of `connectSync`. Its functions cannot be asynchronous. */
export interface SyncOptions extends Omit<SessionOptions, Inapplicable> {
  password?: string | (() => string) | undefined;
  oauthToken?: (() => string) | undefined;
  /** Runs before `connectSync` returns. If it fails, so does the connect. */
  onConnect?: ((connection: SyncConnection) => unknown) | undefined;
}

const { pipeline, coalesce, traceValues, ...applicable } = SESSION_RULES;
const RULES: Rules<SyncOptions> = { ...applicable, onConnect: is.function };

/** One server session, which never keeps the process alive. */
export class SyncConnection extends SyncQueryable implements Disposable {
  readonly #session: BlockingSession;

  /** @internal */
  constructor(session: BlockingSession) {
    super(new SyncBlock(session));
    this.#session = session;
  }

  /** Disconnects, which rolls back an open transaction. It may be called again. */
  close(): void {
    this.#session.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/** Opens one session, blocking until it is ready. The string is libpq's; the options override it. */
export function connectSync(conninfo?: string | URL, options?: SyncOptions): SyncConnection;
export function connectSync(options: SyncOptions): SyncConnection;
export function connectSync(first?: unknown, second?: unknown): SyncConnection {
  const [conninfo, options] = readArguments(first, second, RULES, 'connection');
  const connection = new SyncConnection(new BlockingSession(new SessionConfig(conninfo, options)));
  try {
    refusePromise(options.onConnect?.(connection), 'it');
    return connection;
  } catch (cause) {
    connection.close();
    const message = `could not connect: onConnect failed: ${messageOf(cause)}`;
    throw new ConnectionError(message, { outcome: 'not-sent', cause });
  }
}
