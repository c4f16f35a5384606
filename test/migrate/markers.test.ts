import { migrate } from 'pqlane/migrate';
import { expect, test } from 'vitest';
import { failure, useDatabase } from '../support/database';
import { directoryOf } from '../support/files';
import { sandboxes } from './support';

const database = useDatabase();
const sandbox = sandboxes(database);
const preview = (source: object) => migrate(database.admin, { ...source, dryRun: true });

/** Each place where an up step can be, with a first line of its own. */
const places = (body: string) => [
  { text: `-- 1 up\n${body}` },
  ...[
    ['1/up.sql', ''],
    ['1_a/migration.sql', ''],
    ['001_a.sql', ''],
    ['001_a.up.sql', ''],
    ['V1__a.sql', ''],
    ['001_a.sql', '-- migrate:up'],
    ['001_a.sql', '-- +goose Up'],
  ].map(([name, first]) => ({ directory: directoryOf({ [name]: `${first}\n${body}` }) })),
];

test.each([
  '-- 1 down',
  '-- 2 down',
  '-- 1 down drop it',
  '-- down',
  '--DOWN',
  '\t-- Down: drop the table',
  '-- down - the table goes',
  '-- 1. down',
  '-- 1. down drop users',
  '-- 1: down',
  '-- 1-down',
  '-- 1 dwon',
  '-- v1 down',
  '-- down 1',
  '-- step 1 (down)',
  '-- ==== DOWN ====',
  '-- Down Migration',
  '-- down migration for users',
  '-- down.sql',
  '-- 001_a.down.sql',
  '-- Down. The table goes.',
  '-- migrateDown',
  '-- migrate:down',
  '-- migrate:down transaction:false',
  '-- migrate:down now',
  '-- migrate:dwon',
  '-- migrate down',
  '-- +goose Down',
  '--+GOOSE down',
  '-- +goose Downn',
  '-- goose down',
  '-- +migrate Down notransaction',
  '-- !Downs',
  '-- //@UNDO',
  '-- rollback',
  '-- Down / rollback',
  '---- create above / drop below ----',
  '/* down */',
  '; -- migrate:down',
])('%j is honoured or refused at its line, wherever it is', async (line) => {
  for (const source of places(`create table a ();\n${line}\ndrop table a;`)) {
    const outcome = await preview(source).catch((error) => error);
    if (outcome.steps) expect(outcome.steps[0].statements).toEqual(['create table a ()']);
    else {
      expect(outcome.name).toBe('MigrationError');
      expect(outcome.message).toMatch(/(?:\.sql|<text>):[23]: /);
    }
  }
});

test.each(['-- 2. up', '-- up', '-- up 2', '-- migrate:up', '-- +goose Up'])(
  'a step under %j is not lost in the down section above it',
  async (line) => {
    const text = `-- 1 up\nselect 1;\n-- 1 down\nselect 2;\n${line}\nselect 3;`;
    expect(await failure(preview({ text }))).toMatchObject({ file: '<text>', line: 5 });
  },
);

test.each([
  'select 1;\n-- down the road this table grows\nselect 2',
  'select 1;\n-- Up to three retries\n-- 2. Set up the views\n-- up-to-date\nselect 2',
  'select 1;\n-- downloads\n-- scale down\n-- 3 updates\n-- Rollback: restore a backup\nselect 2',
  '-- Rollback\n-- drop table a;\n-- Up\nselect 1;\nselect 2',
  'select 1;\nselect 2;\n-- Down\n-- drop table a;',
  'select 1; -- down\nselect (\n-- down\n2)',
  "select '\n-- migrate:down\n';\n/*\n-- +goose Down\n*/ select $$\n-- down\n$$",
])('the comments in %j stay comments', async (body) => {
  for (const source of places(body)) {
    expect((await preview(source)).steps).toMatchObject([{ statements: { length: 2 } }]);
  }
});

test('an up section in a down file is not run on the way down', async () => {
  const { db } = await sandbox();
  const directory = directoryOf({ '1/up.sql': '', '1/down.sql': '-- migrate:up\nselect 1' });
  await expect(migrate(db, { directory })).rejects.toThrow(
    'down.sql:1: "-- migrate:up" looks like',
  );
});
