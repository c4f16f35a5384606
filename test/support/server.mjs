// Starts the server that the test files share, unless DATABASE_URL names one.
import { Cluster } from '../../scripts/lib/cluster.mjs';

export default async function setup({ provide }) {
  if (process.env.DATABASE_URL) {
    provide('serverUrl', process.env.DATABASE_URL);
    return undefined;
  }
  // The tests must reach only the servers that they name.
  for (const name of Object.keys(process.env)) if (/^PG[A-Z]/.test(name)) delete process.env[name];
  const settings = {
    max_connections: 300,
    max_prepared_transactions: 5,
    deadlock_timeout: '100ms',
    wal_level: 'logical',
    max_replication_slots: 40,
    max_wal_senders: 40,
  };
  const cluster = await Cluster.create({ settings });
  provide('serverUrl', cluster.url);
  return () => cluster.remove();
}
