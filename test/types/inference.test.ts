import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { typecheck } from '../../scripts/lib/typecheck.mjs';

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

test('the published declarations infer what they should, and refuse what they must', () => {
  expect(typecheck('--project', path('fixtures'))).toEqual({ output: '', status: 0 });
}, 90_000);
