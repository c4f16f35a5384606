import assert from 'node:assert/strict';
import PgBoss from 'pg-boss';

export default async function scenario(url) {
  const boss = await new PgBoss(url).start();
  await boss.createQueue('mail');
  for (const n of [1, 2, 3]) await boss.send('mail', { n }, { priority: n });
  const jobs = await boss.fetch('mail', { batchSize: 2 });
  await boss.complete('mail', jobs[0].id, { sent: true });
  const { state, output, completedOn } = await boss.getJobById('mail', jobs[0].id);
  const waiting = await boss.getQueueSize('mail');
  await boss.stop({ graceful: false });
  assert.deepEqual([state, output, waiting], ['completed', { sent: true }, 1]);
  return [jobs.map(({ data }) => data.n).sort(), completedOn instanceof Date];
}
