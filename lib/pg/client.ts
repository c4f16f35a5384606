import { EventEmitter } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { TransactionStatus as Status } from '../addon/protocol';
import { inCallerContext, outcomeFor, promised } from './callbacks';
import type {
  ClientConfig,
  Notification,
  Queryable,
  TransactionStatus,
  TypeParser,
  Untyped,
} from './declarations';
import type { NoticeMessage } from './errors';
import { Lifecycle } from './lifecycle';
import { ConnectionParameters, givenOptions, hide } from './parameters';
import { Query } from './queries/query';
import { type Done, Request, type RequestConfig } from './queries/request';
import { type OwnSubmittable, TASK, type Task } from './queries/task';
import { escapeIdentifier, escapeLiteral } from './queries/values';
import { TypeOverrides } from './results/parsers';
import { Settings } from './settings';
import { Connection, type ForeignSubmittable } from './streams/connection';
import { copyFrom, copyTo } from './streams/copy';
import { ForeignCopy, isCopyStream } from './streams/foreign-copy';

/** A client that a pool has lent out. */
export interface PoolClient extends Client {
  /** Gives it back. With an error or true, the pool closes it instead. */
  release(error?: Error | boolean): void;
}

interface ClientEvents {
  connect: [];
  drain: [];
  end: [];
  error: [error: Error];
  notice: [notice: NoticeMessage];
  notification: [notification: Notification];
}

export interface Client extends Queryable {
  on<E extends keyof ClientEvents>(event: E, listener: (...args: ClientEvents[E]) => void): this;
  on(event: string | symbol, listener: (...args: Untyped[]) => void): this;
  /** @deprecated Declared by @types/pg, but it exists neither in pg nor here. */
  pauseDrain(): void;
  /** @deprecated Declared by @types/pg, but it exists neither in pg nor here. */
  resumeDrain(): void;
}

/** One connection, with the interface of pg's Client. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: Pool and Client share the overloads
export class Client extends EventEmitter {
  static Query: typeof Query = Query;

  readonly connectionParameters: ConnectionParameters;
  readonly connection: Connection;
  readonly pipeline: boolean;
  user: string | undefined;
  database: string | undefined;
  host: string;
  port: number;
  password: string | undefined;
  /** As in pg, this is the object of options if one was given. */
  ssl: boolean;
  /** The backend's process id, once connected. */
  processID: number | null = null;
  /** Whether `end` has been called. Pools and Sequelize read this and `_queryable`. */
  _ending = false;
  /** False once the connection has been lost. */
  _queryable = true;
  /** @internal Whether `connect` is under way. */
  _connecting = false;
  /** @internal */
  readonly _types: TypeOverrides;
  /** @internal A function, since a Proxy or a deep copy passes that on untouched. */
  readonly _lifecycle: () => Lifecycle;

  static {
    (Client.prototype as { query: unknown }).query = query;
  }

  /** Throws for an option that cannot be honoured. */
  constructor(config?: string | ClientConfig) {
    super();
    const given = givenOptions(config);
    const parameters = new ConnectionParameters(given);
    const settings = new Settings(given, parameters);
    this.connectionParameters = parameters;
    this.user = parameters.user;
    this.database = parameters.database;
    this.host = parameters.host;
    this.port = parameters.port;
    this.password = parameters.password as string;
    hide(this, 'password');
    this.ssl = parameters.ssl as boolean;
    this.pipeline = settings.pipeline === true;
    this._types = new TypeOverrides(given.types);
    const lifecycle = new Lifecycle(this, settings, this._types);
    this._lifecycle = () => lifecycle;
    this.connection = new Connection(lifecycle.schedule.named, (error) => lifecycle.cut(error));
  }

  /** Connects. Until `end`, the connection keeps the process alive. */
  connect(): Promise<Client>;
  connect(callback: (error: Error, client: Client) => void): void;
  connect(callback: ((error: Error) => void) | ((error: null, client: Client) => void)): void;
  connect(callback?: (error: never, client: Client) => void): Promise<Client> | undefined {
    const [promise, done] = outcomeFor<Client>(callback);
    this.connectionParameters.password = this.password ?? null;
    this._lifecycle().connect((error) => (error ? done(error) : done(null, this)));
    return promise;
  }

  /** Closes the connection. Queries that have not finished fail, unless `pipeline` is set. */
  end(): Promise<void>;
  end(callback: (error: Error) => void): void;
  end(callback?: (error: never) => void): Promise<void> | undefined {
    const [promise, done] = outcomeFor<void>(callback);
    this._lifecycle().end(done);
    return promise;
  }

  /** Has the connection keep the process alive, as it does at first. */
  ref(): void {
    this._lifecycle().setKeepAlive(true);
  }

  /** Lets the process exit while the connection is idle. */
  unref(): void {
    this._lifecycle().setKeepAlive(false);
  }

  /** As of the last query that finished. */
  getTransactionStatus(): TransactionStatus {
    const status = this._lifecycle().session?.status;
    if (status === undefined) return null;
    return status === Status.Failed ? 'E' : status === Status.InTransaction ? 'T' : 'I';
  }

  /** Sets a parser for this client alone. */
  setTypeParser(oid: number, parser: TypeParser): void;
  setTypeParser(oid: number, format: 'text' | 'binary', parser: TypeParser): void;
  setTypeParser(oid: number, format: Untyped, parser?: Untyped): void {
    this._types.setTypeParser(oid, format, parser);
  }

  getTypeParser(oid: number, format?: 'text' | 'binary'): Untyped {
    return this._types.getTypeParser(oid, format);
  }

  /** Short for `query(copyFrom(text))`. */
  copyFrom(text: string): Writable {
    return this.query(copyFrom(text));
  }

  /** Short for `query(copyTo(text))`. */
  copyTo(text: string): Readable {
    return this.query(copyTo(text));
  }

  escapeIdentifier(name: string): string {
    return escapeIdentifier(name);
  }

  escapeLiteral(text: string): string {
    return escapeLiteral(text);
  }
}

function taskOf(submittable: object, connection: Connection): Task {
  if (TASK in submittable) return (submittable as OwnSubmittable)[TASK]();
  if (isCopyStream(submittable)) return new ForeignCopy(submittable);
  return connection.adopt(submittable as ForeignSubmittable);
}

function query(this: Client, first: unknown, second: unknown, third: unknown): unknown {
  if (first === null || first === undefined) {
    throw new TypeError('Client was passed a null or undefined query');
  }
  const config = (typeof first === 'string' ? { text: first } : first) as RequestConfig;
  const values = typeof second === 'function' ? undefined : second;
  const callback = (third || (values ? undefined : second) || config.callback) as Done | undefined;

  if (typeof (config as ForeignSubmittable).submit === 'function') {
    const own = config.callback || callback;
    if (own) config.callback = inCallerContext(own);
    this._lifecycle().run(taskOf(config, this.connection), config.query_timeout);
    return first;
  }
  if (callback && typeof callback !== 'function') throw new TypeError('callback is not a function');
  const [promise, done] = callback ? [undefined, inCallerContext(callback)] : promised();
  this._lifecycle().run(new Request(config, values, done), config.query_timeout);
  return promise;
}
