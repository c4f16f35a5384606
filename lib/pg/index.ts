// pqlane/pg: the interface of the pg package, over pqlane's sessions.
import pgTypes = require('pg-types');

export { Client, type PoolClient } from './client';
export type * from './declarations';
export { defaults } from './defaults';
export { DatabaseError, type NoticeMessage } from './errors';
export { Pool } from './pool/pool';
export { escapeIdentifier, escapeLiteral } from './queries/values';
export { TypeOverrides } from './results/parsers';
export { Result } from './results/result';
export type { Connection } from './streams/connection';
export { type CopyStreamQuery, type CopyToStreamQuery, copyFrom, copyTo } from './streams/copy';
export {
  Cursor,
  type CursorQueryConfig,
  Query,
  QueryStream,
  type QueryStreamConfig,
} from './streams/cursor';

/** The pg-types module, whose `setTypeParser` applies to every client. */
export const types: typeof pgTypes = pgTypes;

// Code that was compiled from `import pg from` reads this. For Node, the module is its own default.
Reflect.defineProperty(module.exports, 'default', { value: module.exports });
