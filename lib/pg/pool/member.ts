import { Pace } from '../../client/pool/pacer';
import { ignore } from '../../session/jobs/internal';
import { clearTimer, now, setTimeout, type Timer } from '../../support/timers';
import type { PoolClient } from '../client';
import type { PoolConfig } from '../declarations';

/** One of a pool's clients, and what the pool knows of it. */
export class Member {
  readonly pace: Pace = new Pace(0);
  /** How many callers have it now. Only plain reads make that more than one. */
  users = 0;
  uses = 0;
  /** Whether it has been lent out by `connect`, or is still connecting. */
  exclusive = true;
  /** Why it will be closed once nobody has it. */
  retiring: 'failed' | 'expired' | undefined;
  idleTimer: Timer | undefined;

  /** `onIdleError` listens to the client whenever it is not lent out. */
  constructor(
    readonly client: PoolClient,
    readonly onIdleError: (error: Error) => void,
  ) {}

  /** Connects, and awaits the `onConnect` option. */
  async connect(options: PoolConfig): Promise<void> {
    const { client } = this;
    const startedAt = now();
    await connectWithin(options.connectionTimeoutMillis, client).finally(() =>
      client.on('error', this.onIdleError),
    );
    // Connecting takes two round trips at the least.
    this.pace.roundTripMs = (now() - startedAt) / 2;
    try {
      await options.onConnect?.(client);
    } catch (error) {
      client.end(ignore);
      throw error;
    }
  }
}

/** Connects a client of any class. As pg does, it passes a callback. */
function connect(client: PoolClient): Promise<void> {
  return new Promise((resolve, reject) => {
    const returned: unknown = client.connect((error: Error) => (error ? reject(error) : resolve()));
    if (!(returned instanceof Promise)) return;
    // An override may take no callback, and only return a promise.
    const hasConnected = (): boolean => client.connect.length === 0 && !client._connecting;
    returned.then(() => hasConnected() && resolve(), reject);
  });
}

async function connectWithin(timeoutMs: number | undefined, client: PoolClient): Promise<void> {
  let isLate = false;
  const expire = (): void => {
    isLate = true;
    if (client.connection) client.connection.stream.destroy();
    else client.end(ignore);
  };
  const timer = timeoutMs ? setTimeout(expire, timeoutMs) : undefined;
  try {
    await connect(client);
  } catch (cause) {
    throw isLate ? new Error('Connection terminated due to connection timeout', { cause }) : cause;
  } finally {
    clearTimer(timer);
  }
}
