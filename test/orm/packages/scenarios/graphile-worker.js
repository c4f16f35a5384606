import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Logger, run } from 'graphile-worker';

export default async function scenario(connectionString) {
  const done = [];
  const runner = await run({
    connectionString,
    logger: new Logger(() => () => {}),
    noHandleSignals: true,
    // Only a notification can then start a job in time.
    pollInterval: 600_000,
    taskList: { greet: (payload) => void done.push(payload) },
  });
  await once(runner.events, 'pool:listen:success');
  for (const name of ['zoë', "o'neil"]) {
    await Promise.all([once(runner.events, 'job:complete'), runner.addJob('greet', { name })]);
  }
  await runner.stop();
  assert.deepEqual(done, [{ name: 'zoë' }, { name: "o'neil" }]);
  return done;
}
