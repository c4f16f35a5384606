// pqlane/pg: the interface of the pg package, over pqlane's sessions.
import pgTypes = require('pg-types');

import * as values from './queries/values';

export { Client, type PoolClient } from './client';
export type * from './declarations';
export { defaults } from './defaults';
export { DatabaseError, type NoticeMessage } from './errors';
export { ConnectionParameters } from './parameters';
export { Pool } from './pool/pool';
export { Query } from './queries/query';
export { escapeIdentifier, escapeLiteral } from './queries/values';
export { TypeOverrides } from './results/parsers';
export { Result } from './results/result';
export { Connection } from './streams/connection';
export { type CopyStreamQuery, type CopyToStreamQuery, copyFrom, copyTo } from './streams/copy';
export {
  Cursor,
  type CursorQueryConfig,
  QueryStream,
  type QueryStreamConfig,
} from './streams/cursor';

/** The pg-types module, whose `setTypeParser` applies to every client. */
export const types: typeof pgTypes = pgTypes;

/** The helpers of `pg/lib/utils`. */
export const utils: Pick<
  typeof values,
  'prepareValue' | 'normalizeQueryConfig' | 'escapeIdentifier' | 'escapeLiteral'
> = {
  prepareValue: values.prepareValue,
  normalizeQueryConfig: values.normalizeQueryConfig,
  escapeIdentifier: values.escapeIdentifier,
  escapeLiteral: values.escapeLiteral,
};

Object.defineProperties(module.exports, {
  // Code that was compiled from `import pg from` reads this. For Node, the module is its own default.
  default: { value: module.exports, writable: true, configurable: true },
  // pg has null here when pg-native is not installed.
  native: { value: null, writable: true, configurable: true },
});
