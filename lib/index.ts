/// <reference types="node" preserve="true" />
export type { Client, CloseOptions } from './client/client';
export {
  type ClientOptions,
  Connection,
  type ConnectOptions,
  connect,
  type PooledConnection,
} from './client/connection';
export {
  type ConnectionKeyword,
  type ConnectionKeywords,
  connectionDefaults,
  type PingOptions,
  parseConninfo,
  pingServer,
  type ServerStatus,
} from './client/diagnostics';
export type { PoolStats } from './client/pool/dispatcher';
export { createPool, Pool, type PoolOptions } from './client/pool/pool';
export type { QueryOptions } from './client/queries';
export type {
  AsArrays,
  BatchArrays,
  BatchItem,
  BatchResults,
  Cell,
  Description,
  Queryable,
  QueryOf,
  StreamOptions,
  UnpreparedOptions,
} from './client/queryable';
export { formatTable, type Tabular } from './client/table';
export { Transaction, type Transactional } from './client/transaction';
export {
  type ConnectAttempt,
  ConnectionError,
  ConversionError,
  DatabaseError,
  type Notice,
  RowCountError,
  TimeoutError,
  UsageError,
} from './errors';
export type { CopySource } from './features/copy/copy-from';
export type { CopyRows } from './features/copy/copy-rows';
export type { CopyStream } from './features/copy/copy-to';
export type { CopyOptions, CopyProgress } from './features/copy/job';
export type { LargeObject, LargeObjects } from './features/large-objects';
export type {
  ListenOptions,
  NotificationHandler,
  NotificationSource,
  Subscription,
} from './features/notifications/listener';
export type { Cursor } from './features/rows/cursor';
export type { RowStream } from './features/rows/stream';
export type { BeginOptions, TransactionOptions } from './features/transactions/rules';
export type { SessionOptions, TypeOptions } from './session/connect/config';
export type { TlsOptions } from './session/connect/tls';
export type { ConnectionInfo } from './session/info';
export type { Result } from './session/results/result';
export type { Field } from './session/results/shape';
export { type Sql, sql } from './sql';
export type { Columns, Direction, Ordering, Where } from './sql/clauses';
export type {
  Conflict,
  InsertOptions,
  ReturningOptions,
  SelectOptions,
  UpdateOptions,
} from './sql/crud';
export { escapeIdentifier, escapeLiteral, type TableName } from './sql/escape';
export { Query, type Row } from './sql/query';
export {
  type ParamTraits,
  type ParamValues,
  type Statement,
  type StatementTypes,
  statement,
} from './sql/statement';
export type { Interruptible } from './support/interrupt';
export type { ConnectTrace, PoolWaitTrace, QueryTrace } from './support/tracing';
export type { Box, Circle, Line, LineSegment, Path, Point, Polygon } from './types/codecs/geometry';
export type { Interval } from './types/codecs/interval';
export type { Range } from './types/codecs/range';
export type { ColumnData, ColumnsResult } from './types/columns';
export { type Param, type ParamList, toParam } from './types/snapshot';
export type { StandardSchema } from './types/standard-schema';
export type { TemporalDateTime, TemporalInstant } from './types/temporal';
export { type Traits, t } from './types/traits';
export type { ObjectTrait, TraitShape } from './types/traits/containers';
export type { CustomType, FiniteTrait, JsonTrait, TimestampTrait } from './types/traits/scalars';
export type { AnyTrait, Infer, Trait } from './types/traits/trait';
