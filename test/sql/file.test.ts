import { pathToFileURL } from 'node:url';
import { sql, UsageError } from 'pqlane';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database';
import { fileOf, savedForms } from '../support/files';

const { admin } = useDatabase();
const TEXT = "-- é\nselect :n::int + :n as n, 'één\n😀 :n' as label;\n";

test.each(savedForms)('a file saved as %s gives the same rows', async (_, save) => {
  const query = sql.file(fileOf(save(TEXT)), { n: 2 });
  expect(await admin.one(query)).toEqual({ n: 4, label: 'één\n😀 :n' });
});

test('a file takes a URL, an array for $1, or no values, and is read at each call', async () => {
  expect(await admin.value(sql.file(pathToFileURL(fileOf('select $2::int - $1')), [1, 5]))).toBe(4);
  const results = await admin.script(sql.file(fileOf('select 1; select (array[7, 8])[:1] as a')));
  expect(results[1].rows).toEqual([{ a: [7] }]);
});

test.each([
  ['Latin-1', Buffer.from("select 1,\r\n'café'", 'latin1'), 2],
  ['a NUL', Buffer.from('select\n\n1\0'), 3],
  ['half of a surrogate pair', Buffer.from("\ufeffselect\n'\ud83d'", 'utf16le'), 2],
  ['cut UTF-16', Buffer.from('\ufeffselect 1', 'utf16le').subarray(0, -1), 1],
  ['UTF-32', Buffer.from([0xff, 0xfe, 0, 0, 0x31, 0, 0, 0]), 1],
])('%s is refused with the file and line', (_, bytes, line) => {
  const path = fileOf(bytes);
  expect(() => sql.file(path)).toThrow(UsageError);
  expect(() => sql.file(path)).toThrow(`${path}:${line}: `);
});

test('a missing file or parameter names the file, and a number is no path', () => {
  const path = fileOf(TEXT);
  expect(() => sql.file(`${path}.gone`)).toThrow(`could not read ${path}.gone`);
  expect(() => sql.file(path, {})).toThrow(`${path}: the parameter :n is missing`);
  expect(() => sql.file(fileOf('\ufeff\r\n'))).toThrow('saved.sql: the file is empty');
  expect(() => sql.file(0 as any)).toThrow('must be a string or a URL');
});
