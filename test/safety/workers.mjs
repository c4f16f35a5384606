// Starts workers that are busy with the driver. It is also their script.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort, Worker, workerData } from 'node:worker_threads';
import { moments } from './moments.mjs';

/**
 * Starts a worker, and ends it `delayMs` after it has reached a moment: from outside, or with
 * `ending` 'exit' or 'throw' from within. Rejects if the worker fails in any other way.
 */
export async function endWorker({ moment, url, silentPort, delayMs = 0, ending = 'terminate' }) {
  const worker = new Worker(new URL(import.meta.url), {
    workerData: { moment, url, silentPort, delayMs, ending },
    execArgv: [],
  });
  const exited = new Promise((resolve, reject) => {
    worker.on('exit', resolve).on('error', (error) => error.message === 'planned' || reject(error));
  });
  if (ending === 'terminate') {
    await Promise.race([once(worker, 'message'), exited]);
    await sleep(delayMs);
    void worker.terminate();
  }
  return exited;
}

if (workerData?.moment) {
  const { moment, url, silentPort, delayMs, ending } = workerData;
  await moments[moment](url, silentPort);
  parentPort.postMessage('reached');
  if (ending !== 'terminate') await sleep(delayMs);
  if (ending === 'exit') process.exit(7);
  if (ending === 'throw') throw new Error('planned');
}
