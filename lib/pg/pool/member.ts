import { Pace } from '../../client/pool/pacer';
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
  idleTimer: NodeJS.Timeout | undefined;

  /** `onIdleError` listens to the client whenever it is not lent out. */
  constructor(
    readonly client: PoolClient,
    readonly onIdleError: (error: Error) => void,
  ) {}

  /** Connects, and awaits the `onConnect` option. */
  async connect(options: PoolConfig): Promise<void> {
    const startedAt = performance.now();
    try {
      await this.client.connect();
    } catch (cause) {
      if ((cause as Error).message !== 'timeout expired') throw cause;
      throw new Error('Connection terminated due to connection timeout', { cause });
    }
    // Connecting takes two round trips at the least.
    this.pace.roundTripMs = (performance.now() - startedAt) / 2;
    this.client.on('error', this.onIdleError);
    await options.onConnect?.(this.client);
  }
}
