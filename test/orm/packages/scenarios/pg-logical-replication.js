import { LogicalReplicationService } from 'pg-logical-replication';

export default async function scenario(connectionString) {
  const service = new LogicalReplicationService({ connectionString });
  const outcome = await service.client().then(
    () => 'connected',
    (error) => error.message,
  );
  await service.stop();
  return outcome;
}
