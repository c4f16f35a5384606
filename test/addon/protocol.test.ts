// lib/addon/protocol.ts and native/pack/protocol.h must give each name the same number.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

function source(path: string) {
  const text = readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
  return text.replace(/\/\*.*?\*\/|\/\/[^\n]*/gs, '');
}

function enumsOf(text: string) {
  const enums = [...text.matchAll(/enum (?:class )?(\w+)[^{]*\{([^}]*)\}/g)].map(
    ([, name, body]) => {
      let value = -1;
      const members = [...body.matchAll(/k?(\w+)(?: = ([^,\s]+))?/g)].map(([, member, given]) => {
        value = given === undefined ? value + 1 : Number(given);
        return [member, value];
      });
      return [name, Object.fromEntries(members)];
    },
  );
  return Object.fromEntries(enums);
}

const typescript = source('lib/addon/protocol.ts');
const header = source('native/pack/protocol.h');

test('the enums agree', () => {
  // The one is libpq's own, and the other never leaves C++.
  const { TransactionStatus, ...ours } = enumsOf(typescript);
  const theirs = enumsOf(header);
  delete theirs.Fault.None;
  expect(TransactionStatus).toEqual({ Idle: 0, Active: 1, InTransaction: 2, Failed: 3 });
  expect(ours).toEqual(theirs);
});

test('the constants agree', () => {
  const constants = (text: string, pattern: RegExp) =>
    [...text.matchAll(pattern)].map(([, name, value]) => [
      name.replaceAll('_', '').toLowerCase(),
      Number(value),
    ]);
  const ours = constants(typescript, /export const (\w+) = (\w+);/g);
  expect(ours).not.toEqual([]);
  expect(ours).toEqual(constants(header, /constexpr \w+ k(\w+) = (\w+);/g));
});
