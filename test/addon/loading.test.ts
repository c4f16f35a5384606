import { expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { useDatabase } from '../support/database';

const database = useDatabase();

test('a feature that is first used after a reset of the modules keeps to its own classes', async () => {
  const source = `
    import { createRequire } from 'node:module';
    const require = createRequire(process.cwd() + '/');
    const { connect, UsageError } = require('pqlane');
    const conn = await connect(url);
    for (const path of Object.keys(require.cache)) delete require.cache[path];

    const attempts = [
      () => conn.copyRows('absent', [], 5),
      () => {
        const cursor = conn.cursor('select 1');
        return cursor.read(-1).finally(() => cursor.close());
      },
      () => conn.transaction((tx) => tx.largeObjects.open('one')),
    ];
    const outcomes = [];
    for (const attempt of attempts) {
      outcomes.push(await (async () => attempt())().catch((error) => error instanceof UsageError));
    }
    const reloaded = Object.keys(require.cache).filter((path) => path.endsWith('core.js'));
    console.log(JSON.stringify({ outcomes, reloaded }));
    await conn.close();`;
  expect(await jsonFromNode(source, { url: database.url })).toEqual({
    outcomes: [true, true, true],
    reloaded: [],
  });
});
