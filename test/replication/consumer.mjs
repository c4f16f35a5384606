// The process that mirror.test.ts kills. It appends each batch to a journal, which is its store.
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { subscribe } from 'pqlane/replication';

const { url, journal, options } = JSON.parse(process.argv[2]);
// The line break comes first, and so ends any line that a kill has cut short.
const record = (entry) => appendFileSync(journal, `\n${JSON.stringify(entry)}`);
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

async function open() {
  for (;;) {
    try {
      return await subscribe(url, options);
    } catch (error) {
      // The server is away or going, or its old process still has the slot.
      const passes =
        error.name === 'ConnectionError' || /^(?:57|busy)/.test(error.code ?? error.reason);
      if (!passes) throw error;
      await pause(50);
    }
  }
}

process.on('disconnect', () => process.exit());
record('started');
for await (const batch of await open()) {
  record(batch);
  if (batch.snapshot) {
    process.send('copying');
    await once(process, 'message');
  } else if (batch.changes.some(({ kind }) => kind === 'message')) {
    process.send('finished');
  } else if (batch.changes.length > 100) {
    // Keeps a large transaction in flight for long enough to be hit.
    await pause(20);
  }
}
