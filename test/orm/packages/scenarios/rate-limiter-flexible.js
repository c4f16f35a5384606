import assert from 'node:assert/strict';
import pg from 'pg';
import { RateLimiterPostgres } from 'rate-limiter-flexible';

export default async function scenario(connectionString) {
  const storeClient = new pg.Pool({ connectionString, max: 3 });
  const options = { storeClient, points: 5, duration: 600, clearExpiredByTimeout: false };
  const limiter = await new Promise((resolve, reject) => {
    const made = new RateLimiterPostgres(options, (error) =>
      error ? reject(error) : resolve(made),
    );
  });
  const outcomes = await Promise.allSettled(
    Array.from({ length: 8 }, () => limiter.consume('key')),
  );
  const allowed = outcomes.filter(({ status }) => status === 'fulfilled').length;
  const { consumedPoints } = await limiter.get('key');
  const deleted = await limiter.delete('key');
  await storeClient.end();
  assert.deepEqual([allowed, consumedPoints], [5, 8]);
  return { allowed, deleted };
}
