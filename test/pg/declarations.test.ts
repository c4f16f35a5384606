import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';

test("the declarations fit where @types/pg's are expected", () => {
  const options = '--ignoreConfig --noEmit --strict --module nodenext --target es2023 --types node';
  const { status, stdout } = spawnSync(
    join(import.meta.dirname, '../../node_modules/.bin/tsc'),
    [...options.split(' '), join(import.meta.dirname, 'declarations.mts')],
    { encoding: 'utf8' },
  );
  expect([stdout, status]).toEqual(['', 0]);
});
