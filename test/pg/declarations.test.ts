import { join } from 'node:path';
import { expect, test } from 'vitest';
import { typecheck } from '../../scripts/lib/typecheck.mjs';

test("the declarations fit where @types/pg's are expected", () => {
  const options = '--ignoreConfig --noEmit --strict --module nodenext --target es2023 --types node';
  const file = join(import.meta.dirname, 'declarations.mts');
  expect(typecheck(...options.split(' '), file)).toEqual({ output: '', status: 0 });
});
