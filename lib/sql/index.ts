import { DEFAULT, insert, remove, select, update } from './crud';
import { file } from './file';
import { named, positional } from './placeholders';
import { identifier, join, json, list, tag, unsafe, values } from './tag';

const tagWithHelpers = Object.assign(tag, {
  identifier,
  list,
  values,
  join,
  /** A fragment with nothing in it. */
  empty: unsafe(''),
  json,
  unsafe,
  named,
  positional,
  file,
  select,
  insert,
  update,
  delete: remove,
  /** A column's default, as a value in `sql.insert` and `sql.update`. */
  default: DEFAULT,
});

type TagWithHelpers = typeof tagWithHelpers;

/** The type of `sql`. It has a name so that your own declarations can refer to it. */
export interface Sql extends TagWithHelpers {}

/** The template tag that builds a Query, with the helpers that build fragments. */
export const sql: Sql = tagWithHelpers;
