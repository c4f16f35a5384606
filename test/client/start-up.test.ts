import { expect, test } from 'vitest';
import { jsonFromNode } from '../support/child';
import { useDatabase } from '../support/database';

const database = useDatabase();

test("a first query loads few files, and none of Node's larger modules", async () => {
  const { files, modules } = await jsonFromNode(
    `import { createRequire } from 'node:module';
    const before = process.moduleLoadList.length;
    const db = await (await import('pqlane')).connect(url);
    await db.value('select 1');
    const modules = process.moduleLoadList.slice(before);
    const files = Object.keys(createRequire(import.meta.url).cache);
    await db.close();
    console.log(JSON.stringify({ files, modules }));`,
    { url: database.url },
  );
  const ours = files.filter((path: string) => /dist.(shared|index)/.test(path));
  expect(ours.length).toBeOneOf([2, 3]);
  expect(modules.filter((name: string) => / (crypto|dns|net|stream|tls)$/.test(name))).toEqual([]);
});
