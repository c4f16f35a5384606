import { connect } from 'pqlane';
import { afterAll, beforeAll, vi } from 'vitest';
import { startPgbouncer } from '../../scripts/lib/pgbouncer.mjs';

/** A PgBouncer in front of `database` for the tests of a file or a group. `url` is set before they run. */
export function usePgbouncer(database: { url: string }, settings?: string): { url: string } {
  const pooler = { url: '', stop: async () => {} };
  beforeAll(async () => {
    Object.assign(pooler, await startPgbouncer(database.url, settings));
    await vi.waitFor(async () => (await connect(pooler.url)).close(), 20_000);
  });
  afterAll(() => pooler.stop());
  return pooler;
}
