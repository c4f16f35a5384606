// The types of pqlane/pg. They have the names and shapes of @types/pg's.
import type { EventEmitter } from 'node:events';
import type { ConnectionOptions } from 'node:tls';

/** Code that was written for pg expects its rows and values to be untyped. */
// biome-ignore lint/suspicious/noExplicitAny: as the comment says
export type Untyped = any;

/** Turns the text that the server prints into a value. */
export type TypeParser = (text: string) => Untyped;

/** Chooses a parser for each column's type. */
export interface CustomTypesConfig {
  getTypeParser(oid: number, format?: 'text' | 'binary'): Untyped;
}

/** The options of a Client. */
export interface ClientConfig {
  user?: string | undefined;
  database?: string | undefined;
  password?: string | (() => string | Promise<string>) | undefined;
  port?: number | undefined;
  host?: string | undefined;
  connectionString?: string | undefined;
  ssl?: boolean | ConnectionOptions | undefined;
  sslnegotiation?: 'postgres' | 'direct' | undefined;
  enableChannelBinding?: boolean | undefined;
  keepAlive?: boolean | undefined;
  keepAliveInitialDelayMillis?: number | undefined;
  connectionTimeoutMillis?: number | undefined;
  query_timeout?: number | undefined;
  statement_timeout?: false | number | undefined;
  lock_timeout?: number | undefined;
  idle_in_transaction_session_timeout?: number | undefined;
  application_name?: string | undefined;
  fallback_application_name?: string | undefined;
  options?: string | undefined;
  client_encoding?: string | undefined;
  types?: CustomTypesConfig | undefined;
  /** True sends a client's queries without waiting. False also keeps a full pool from doing so. */
  pipeline?: boolean | undefined;
  /** Not in pg. False prepares only the queries that have a `name`. */
  prepare?: boolean | undefined;
  /** Not in pg. Further libpq keywords: `{ target_session_attrs: 'primary' }`. */
  libpq?: Readonly<Record<string, string | number | undefined>> | undefined;
}

/** Another name for ClientConfig. */
export type ConnectionConfig = ClientConfig;

/** What applies when neither the options nor the environment say. */
export interface Defaults extends ClientConfig {
  binary?: boolean | undefined;
  /** Setting it to true reads int8 as a number. */
  parseInt8?: boolean | undefined;
  /** Sends a Date in UTC rather than in local time. */
  parseInputDatesAsUTC?: boolean | undefined;
}

/** What every client can do, connected by a pool or not. */
export interface ClientBase extends Queryable, EventEmitter {
  escapeIdentifier(name: string): string;
  escapeLiteral(text: string): string;
  setTypeParser(oid: number, parser: TypeParser): void;
  setTypeParser(oid: number, format: 'text' | 'binary', parser: TypeParser): void;
  getTypeParser(oid: number, format?: 'text' | 'binary'): Untyped;
}

/** The options of a Pool. */
export interface PoolConfig extends ClientConfig {
  max?: number | undefined;
  min?: number | undefined;
  idleTimeoutMillis?: number | undefined | null;
  allowExitOnIdle?: boolean | undefined;
  maxUses?: number | undefined;
  maxLifetimeSeconds?: number | undefined;
  /** A subclass of Client for the pool to create. */
  Client?: (new () => Untyped) | undefined;
  log?(...messages: Untyped[]): void;
  /** Awaited before a new client is used. */
  onConnect?(client: ClientBase): unknown;
  /** Decides whether a new client is used. */
  verify?(client: ClientBase, done: (error?: Error) => void): void;
}

/** A pool's options, with the defaults filled in. */
export interface PoolOptions extends PoolConfig {
  max: number;
  min: number;
  maxUses: number;
  allowExitOnIdle: boolean;
  maxLifetimeSeconds: number;
  idleTimeoutMillis: number | null;
}

/** The parameters of a query. */
export type QueryConfigValues<T> = T extends unknown[] ? T : never;

/** A query with its options. */
export interface QueryConfig<I = Untyped[]> {
  text: string;
  values?: QueryConfigValues<I>;
  name?: string | undefined;
  types?: CustomTypesConfig | undefined;
}

/** A query whose rows are arrays. */
export interface QueryArrayConfig<I = Untyped[]> extends QueryConfig<I> {
  rowMode: 'array';
}

/** An object that runs itself when passed to `query`, such as a cursor. */
export interface Submittable {
  submit(connection: Untyped): void;
}

/** A column of a result. */
export interface FieldDef {
  name: string;
  tableID: number;
  columnID: number;
  dataTypeID: number;
  dataTypeSize: number;
  dataTypeModifier: number;
  format: string;
}

/** What every result has besides its rows. */
export interface QueryResultBase {
  command: string;
  rowCount: number | null;
  oid: number;
  fields: FieldDef[];
}

/** A row, by column name. */
export interface QueryResultRow {
  [column: string]: Untyped;
}

/** A result whose rows are objects. */
export interface QueryResult<R extends QueryResultRow = Untyped> extends QueryResultBase {
  rows: R[];
}

/** A result whose rows are arrays. */
export interface QueryArrayResult<R extends Untyped[] = Untyped[]> extends QueryResultBase {
  rows: R[];
}

/** What NOTIFY sent. */
export interface Notification {
  processId: number;
  channel: string;
  payload?: string | undefined;
}

/** Idle, in a transaction, in a failed one, or not connected yet. */
export type TransactionStatus = 'I' | 'T' | 'E' | null;

/** Gets an error, or else a value. */
export type Callback<T> = (error: Error, value: T) => void;

/** The forms of `query`, on a Client and on a Pool. */
export interface Queryable {
  query<T extends Submittable>(submittable: T): T;
  query<R extends Untyped[] = Untyped[], I = Untyped[]>(
    config: QueryArrayConfig<I>,
    values?: QueryConfigValues<I>,
  ): Promise<QueryArrayResult<R>>;
  query<R extends QueryResultRow = Untyped, I = Untyped[]>(
    textOrConfig: string | QueryConfig<I>,
    values?: QueryConfigValues<I>,
  ): Promise<QueryResult<R>>;
  query<R extends Untyped[] = Untyped[], I = Untyped[]>(
    config: QueryArrayConfig<I>,
    callback: Callback<QueryArrayResult<R>>,
  ): void;
  query<R extends QueryResultRow = Untyped, I = Untyped[]>(
    textOrConfig: string | QueryConfig<I>,
    callback: Callback<QueryResult<R>>,
  ): void;
  query<R extends QueryResultRow = Untyped, I = Untyped[]>(
    textOrConfig: string | QueryConfig<I>,
    values: QueryConfigValues<I>,
    callback: Callback<QueryResult<R>>,
  ): void;
}
