import { readFileSync } from 'node:fs';
import { relative, sep } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { addToDirectory } from '../../lib/migrate/create';
import { stepsOfDirectory } from '../../lib/migrate/steps';
import { directoryOf } from '../support/files';

test.each([
  [{ '9/up.sql': '' }, { '10_x/up.sql': '', '10_x/down.sql': '' }],
  [{ '009-a.sql': '' }, { '010-x.sql': '' }],
  [{ '01_a.sql': '-- 1 up' }, { '02_x.sql': '-- 2 up\n\n-- 2 down\n' }],
  [{ '000001_a.up.sql': '' }, { '000002_x.up.sql': '', '000002_x.down.sql': '' }],
  [{ '1704110400_a.up.sql': '' }, { '1893553445_x.up.sql': '', '1893553445_x.down.sql': '' }],
  [
    { '20240101000000_a.sql': '-- migrate:up' },
    { '20300102030405_x.sql': '-- migrate:up\n\n-- migrate:down\n' },
  ],
  [{ '00001_a.sql': '-- +goose Up' }, { '00002_x.sql': '-- +goose Up\n\n-- +goose Down\n' }],
  [{ '20300102030405_a/migration.sql': '' }, { '20300102030406_x/migration.sql': '' }],
  [{ 'V1.2__a.sql': '' }, { 'V2__x.sql': '' }],
  [
    { 'V001__a.sql': '', 'U001__a.sql': '' },
    { 'V002__x.sql': '', 'U002__x.sql': '' },
  ],
  [
    { '2024-01-01-120000_a/up.sql': '' },
    { '2030-01-02-030405_x/up.sql': '', '2030-01-02-030405_x/down.sql': '' },
  ],
  [
    { '0000_a.sql': '', 'meta/_journal.json': '{"entries":[{"idx":0,"tag":"0000_a"}]}' },
    {
      '0001_x.sql': '',
      'meta/_journal.json': expect.stringMatching(/"idx": 1,\s+"tag": "0001_x"/),
    },
  ],
])('a new step follows %j', (files, expected) => {
  const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.UTC(2030, 0, 2, 3, 4, 5));
  onTestFinished(() => clock.mockRestore());
  const directory = directoryOf(files);
  const paths = addToDirectory(directory, 'x');
  const written = paths.map((path) => [
    relative(directory, path).replaceAll(sep, '/'),
    readFileSync(path, 'utf8'),
  ]);
  expect(Object.fromEntries(written)).toEqual(expected);
  expect(stepsOfDirectory(directory).map(({ up }) => up.source.file)[1]).toBe(paths[0]);
});
