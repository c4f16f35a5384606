import { named, positional } from './placeholders';
import { identifier, join, json, list, tag, unsafe, values } from './tag';

/** The template tag that builds a Query, with the helpers that build fragments. */
export const sql = Object.assign(tag, {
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
});
