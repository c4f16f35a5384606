import { EventEmitter } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import { TransactionStatus as Status } from '../addon/protocol';
import { ConnectionError, type Notice } from '../errors';
import { SessionConfig } from '../session/connect/config';
import { infoOf } from '../session/info';
import { Session } from '../session/session';
import type {
  ClientConfig,
  Notification,
  Queryable,
  TransactionStatus,
  TypeParser,
  Untyped,
} from './declarations';
import { connectError, type NoticeMessage, noticeMessage, queryError, terminated } from './errors';
import { ConnectionParameters, hide } from './parameters';
import { type Done, promised, Request, type RequestConfig } from './queries/request';
import { Schedule } from './queries/schedule';
import { Preparing } from './queries/statement';
import { callBack, type OwnSubmittable, TASK, type Task } from './queries/task';
import { escapeIdentifier, escapeLiteral } from './queries/values';
import { TypeOverrides } from './results/parsers';
import { Connection, type ForeignSubmittable } from './streams/connection';
import { copyFrom, copyTo } from './streams/copy';
import { withTls } from './tls';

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
  readonly #types: TypeOverrides;
  readonly #schedule: Schedule;
  readonly #connectTimeoutMs: number | undefined;
  readonly #connecting = new AbortController();
  #state: 'new' | 'connecting' | 'open' | 'ending' | 'ended' = 'new';
  #session: Session | undefined;
  #keepsAlive = true;

  static {
    (Client.prototype as { query: unknown }).query = function query(
      this: Client,
      config: unknown,
      values: unknown,
      callback: unknown,
    ): unknown {
      return this.#query(config, values, callback);
    };
  }

  /** Throws for an option that cannot be honoured. */
  constructor(config?: string | ClientConfig) {
    super();
    const options = typeof config === 'string' ? {} : (config ?? {});
    const parameters = new ConnectionParameters(config);
    this.connectionParameters = parameters;
    this.user = parameters.user;
    this.database = parameters.database;
    this.host = parameters.host;
    this.port = parameters.port;
    this.password = parameters.password as string;
    hide(this, 'password');
    this.ssl = parameters.ssl as boolean;
    this.pipeline = Boolean(options.pipeline);
    this.#connectTimeoutMs = options.connectionTimeoutMillis;
    this.#types = new TypeOverrides(options.types);
    // In a pipeline, a statement that is out of date cannot be sent again in its place.
    const prepares = options.prepare !== false && !this.pipeline;
    const preparing = prepares ? Preparing.WhereSafe : Preparing.Never;
    this.#schedule = new Schedule(this.#types, preparing, this.pipeline, () => this.#onDrain());
    this.connection = new Connection(this.#schedule.named, (error) => this.#cut(error));
  }

  /** Connects. Until `end`, the connection keeps the process alive. */
  connect(): Promise<Client>;
  connect(callback: (error: Error, client: Client) => void): void;
  connect(callback: ((error: Error) => void) | ((error: null, client: Client) => void)): void;
  connect(callback?: (error: never, client: Client) => void): Promise<Client> | undefined {
    const [promise, done] = callback ? [undefined, callback] : promised<Client>();
    const report = done as (error: Error | null, client?: Client) => void;
    if (this.#state !== 'new') {
      const reuse = new Error('Client has already been connected. You cannot reuse a client.');
      process.nextTick(report, reuse);
      return promise;
    }
    this.#state = 'connecting';
    const expire = (): void => this.#connecting.abort(new Error('timeout expired'));
    const timer = this.#connectTimeoutMs ? setTimeout(expire, this.#connectTimeoutMs) : undefined;
    this.#open()
      .finally(() => clearTimeout(timer))
      .then(
        (session) => callBack(() => this.#onOpen(session, report)),
        (error) => this.#onRefusal(error, report),
      );
    return promise;
  }

  #open(): Promise<Session> {
    const parameters = this.connectionParameters;
    parameters.password = this.password ?? null;
    const { signal } = this.#connecting;
    // Listeners run after the packet has been read, so that nothing they do can disturb that.
    const emitLater = (event: string, value: unknown): void =>
      process.nextTick(() => this.emit(event, value));
    const onNotice = (notice: Notice): void => emitLater('notice', noticeMessage(notice));
    const onNotification = (channel: string, payload: string, processId: number): void => {
      const length = Buffer.byteLength(channel + payload) + 10;
      emitLater('notification', { length, processId, channel, payload, name: 'notification' });
    };
    return withTls(parameters.tls, parameters, signal, async (keywords) => {
      const options = { ...parameters.sessionOptions(keywords), onNotice };
      // No advice: pg's errors hold only what the server said.
      const config = new SessionConfig('', options, false);
      const hooks = { onNotification, onEnd: (error: ConnectionError) => this.#onEnd(error) };
      const session = new Session(config, hooks, !this.pipeline);
      await session.open(signal);
      return session;
    });
  }

  #onOpen(session: Session, report: (error: Error | null, client?: Client) => void): void {
    if (session.ended || this.#connecting.signal.aborted) {
      void session.close(0);
      this.#onRefusal(terminated(), report);
      return;
    }
    const { backendPid, settings } = infoOf(session);
    this.#session = session;
    this.#state = 'open';
    this.processID = backendPid;
    session.native?.setKeepAlive(this.#keepsAlive);
    for (const [parameterName, parameterValue] of Object.entries(settings)) {
      this.connection.emit('parameterStatus', { parameterName, parameterValue });
    }
    this.#schedule.open(session);
    callBack(report, null, this);
    this.emit('connect');
  }

  #onRefusal(error: unknown, report: (error: Error) => void): void {
    const { aborted, reason } = this.#connecting.signal;
    this.#state = 'ending';
    this._queryable = false;
    callBack(report, aborted ? reason : connectError(error));
    // Whoever awaits `connect` hears of the failure before the `end` event.
    setImmediate(() =>
      this.#close(this._ending ? new Error('Connection terminated') : terminated()),
    );
  }

  #onEnd(error: ConnectionError): void {
    if (this.#state !== 'open') return;
    this.#state = 'ending';
    if (this._ending) {
      this.#schedule.abandon(new Error('Connection terminated'));
      setImmediate(() => this.#close(terminated()));
      return;
    }
    this._queryable = false;
    // A running query gets the server's reason, and its caller may yet call `end` in answer.
    const wasBusy = this.#schedule.isBusy;
    (wasBusy ? setImmediate : process.nextTick)(() => {
      const lost = terminated(error);
      const errors = !wasBusy && error.cause ? [queryError(error), lost] : [lost];
      this.#close(lost);
      for (const each of errors) if (!this._ending) this.emit('error', each);
    });
  }

  #close(error: Error): void {
    this.#schedule.abandon(error);
    process.nextTick(() => {
      this.#state = 'ended';
      this.connection.emit('end');
      this.emit('end');
    });
  }

  /** Drops the connection, as destroying pg's socket would. */
  #cut(error: Error = terminated()): void {
    this.#connecting.abort(error);
    this.#session?.end(new ConnectionError(error.message, { outcome: 'unknown' }));
  }

  #onDrain(): void {
    if (this.listenerCount('drain') > 0) process.nextTick(() => this.emit('drain'));
    if (this._ending) process.nextTick(() => this.#cut());
  }

  #query(query: unknown, second: unknown, third: unknown): unknown {
    if (query === null || query === undefined) {
      throw new TypeError('Client was passed a null or undefined query');
    }
    const config = (typeof query === 'string' ? { text: query } : query) as RequestConfig;
    const values = typeof second === 'function' ? undefined : second;
    const callback = (third || (values ? undefined : second) || config.callback) as
      | Done
      | undefined;

    if (typeof (config as ForeignSubmittable).submit === 'function') {
      if (callback) config.callback ||= callback;
      const own = (config as OwnSubmittable)[TASK];
      this.#add(own ?? this.connection.adopt(config as ForeignSubmittable), config);
      return query;
    }
    if (callback) {
      if (typeof callback !== 'function') throw new TypeError('callback is not a function');
      this.#add(new Request(config, values, callback), config);
      return undefined;
    }
    const [promise, done] = promised();
    this.#add(new Request(config, values, done), config);
    return promise;
  }

  #add(task: Task, { query_timeout }: RequestConfig): void {
    if (this._queryable && !this._ending) {
      this.#schedule.add(task, query_timeout || this.connectionParameters.query_timeout);
      return;
    }
    const reason = this._queryable ? 'was closed' : 'has encountered a connection error';
    process.nextTick(() => task.fail(new Error(`Client ${reason} and is not queryable`)));
  }

  /** @internal Whether a pool may now give it several plain reads at once. If so, they are pipelined. */
  share(wanted: boolean): boolean {
    this.#schedule.sharing = wanted && !this.#schedule.isBusy && !this.#session?.inTransaction;
    return this.#schedule.sharing;
  }

  /** Closes the connection. Queries that have not finished fail, unless `pipeline` is set. */
  end(): Promise<void>;
  end(callback: (error: Error) => void): void;
  end(callback?: (error: never) => void): Promise<void> | undefined {
    const [promise, done] = callback ? [undefined, callback as () => void] : promised<void>();
    this._ending = true;
    if (this.#state === 'new' || this.#state === 'ended') {
      done(undefined);
      return promise;
    }
    this.connection.once('end', done);
    if (!(this.pipeline && this.#schedule.isBusy)) this.#cut(new Error('Connection terminated'));
    return promise;
  }

  /** Has the connection keep the process alive, as it does at first. */
  ref(): void {
    this.#keepsAlive = true;
    this.#session?.native?.setKeepAlive(true);
  }

  /** Lets the process exit while the connection is idle. */
  unref(): void {
    this.#keepsAlive = false;
    this.#session?.native?.setKeepAlive(false);
  }

  /** As of the last query that finished. */
  getTransactionStatus(): TransactionStatus {
    const status = this.#session?.status;
    if (status === undefined) return null;
    return status === Status.Failed ? 'E' : status === Status.InTransaction ? 'T' : 'I';
  }

  /** Sets a parser for this client alone. */
  setTypeParser(oid: number, parser: TypeParser): void;
  setTypeParser(oid: number, format: 'text' | 'binary', parser: TypeParser): void;
  setTypeParser(oid: number, format: Untyped, parser?: Untyped): void {
    this.#types.setTypeParser(oid, format, parser);
  }

  getTypeParser(oid: number, format?: 'text' | 'binary'): Untyped {
    return this.#types.getTypeParser(oid, format);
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
