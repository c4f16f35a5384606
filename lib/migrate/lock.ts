// The advisory lock that writers of the history hold. Waiters poll for it: one that blocked would
// hold a snapshot, which the holder's CREATE INDEX CONCURRENTLY would wait for in turn.
import type { Connection } from '../client/connection';
import type { Pool } from '../client/pool/pool';
import type { Queryable } from '../client/queryable';
import { sql } from '../sql';
import { backoffMs } from '../support/backoff';
import { limitOf } from '../support/options';
import { now, sleep } from '../support/timers';
import { t } from '../types/traits';
import { MigrationError } from './error';

/** How to wait for locks. */
export interface LockOptions {
  /**
   * How long to wait for another process that is migrating. It is also the `lock_timeout` of steps
   * that run in a transaction. By default, or with 0, there is no limit.
   */
  lockTimeoutMs?: number | undefined;
  /** Called once, if another process holds the lock. */
  onWait?: (() => void) | undefined;
}

/** All sets in a database share it: "pqlane" in ASCII. */
const KEY = sql`123632451939941`;

/** A rival's rows must be visible once the lock is won, whatever the default isolation. */
export const FRESH = { isolation: 'read committed' } as const;

/** One call's claim on the lock. */
export class Lock {
  readonly limitMs: number | undefined;
  #waitingSince: number | undefined;

  constructor(private readonly options: LockOptions) {
    this.limitMs = limitOf(options.lockTimeoutMs);
  }

  async #poll<T>(attempt: () => Promise<T | false>): Promise<T> {
    for (let failures = 1; ; failures++) {
      const outcome = await attempt();
      if (outcome !== false) return outcome;
      if (this.#waitingSince === undefined) this.options.onWait?.();
      this.#waitingSince ??= now();
      const leftMs = this.#waitingSince + (this.limitMs ?? Infinity) - now();
      if (leftMs <= 0) {
        throw new MigrationError(
          `timed out after ${this.limitMs} ms waiting for the lock, which another process that is migrating holds; let it finish, or raise lockTimeoutMs (--lock-timeout)`,
        );
      }
      await sleep(Math.min(backoffMs(failures, 20, 500), leftMs));
    }
  }

  /** Runs `work` in a transaction that holds the lock. This works behind a pooler too. */
  async inTransaction<T>(db: Pool | Connection, work: (tx: Queryable) => Promise<T>): Promise<T> {
    const take = sql`select pg_catalog.pg_try_advisory_xact_lock(${KEY})`.as(t.bool);
    const { value } = await this.#poll(() =>
      db.transaction(async (tx) => (await tx.value(take)) && { value: await work(tx) }, FRESH),
    );
    return value;
  }

  /** Runs `work` while the session holds the lock. */
  async inSession<T>(connection: Connection, work: () => Promise<T>): Promise<T> {
    const take = sql`select pg_catalog.pg_try_advisory_lock(${KEY})`.as(t.bool);
    await this.#poll(() => connection.value(take));
    try {
      return await work();
    } finally {
      // This fails only with the session, which frees the lock too.
      await connection
        .value(sql`select pg_catalog.pg_advisory_unlock(${KEY})`.as(t.bool))
        .catch(() => undefined);
    }
  }
}
