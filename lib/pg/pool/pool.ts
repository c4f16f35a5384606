import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { ignore } from '../../session/jobs/internal';
import { nextTick, setImmediate } from '../../support/timers';
import { callBack, callerContext, inCallerContext, outcomeFor, promised } from '../callbacks';
import { Client, type PoolClient } from '../client';
import type { Callback, PoolConfig, PoolOptions, Queryable, Untyped } from '../declarations';
import { withDefaults } from '../parameters';
import type { Done, RequestConfig } from '../queries/request';
import type { Member } from './member';
import { Members } from './members';

type Release = (error?: Untyped) => void;
type OnClient = (error: Error | undefined, client: PoolClient | undefined, done: Release) => void;

interface PoolEvents {
  connect: [client: PoolClient];
  acquire: [client: PoolClient];
  remove: [client: PoolClient];
  release: [error: Error, client: PoolClient];
  error: [error: Error, client: PoolClient];
}

export interface Pool extends Queryable {
  on<E extends keyof PoolEvents>(event: E, listener: (...args: PoolEvents[E]) => void): this;
  on(event: string | symbol, listener: (...args: Untyped[]) => void): this;
}

/**
 * Clients with the interface of pg's Pool. Once it is full, a client that comes free may take
 * several of the plain reads that are waiting in `query`, and pipeline them.
 */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: Pool and Client share the overloads
export class Pool extends EventEmitter {
  options: PoolOptions;
  readonly Client: typeof Client;
  ending = false;
  ended = false;
  /** @internal A function, since a Proxy or a deep copy passes that on untouched. */
  readonly _members: () => Members;

  static {
    (Pool.prototype as { query: unknown }).query = query;
  }

  /** As in pg-pool, `clientClass` applies unless the options name one. */
  constructor(config?: PoolConfig, clientClass?: PoolConfig['Client']) {
    super();
    this.options = withDefaults(config ?? {});
    this.Client = ((this.options.Client ?? clientClass) as typeof Client | undefined) ?? Client;
    const members = new Members(this);
    this._members = () => members;
  }

  get totalCount(): number {
    return this._members().totalCount;
  }

  get idleCount(): number {
    return this._members().idleCount;
  }

  get waitingCount(): number {
    return this._members().waitingCount;
  }

  get expiredCount(): number {
    return this._members().expiredCount;
  }

  /** @internal Leaves out the options, whose connection string may hold a password. */
  [inspect.custom](): string {
    const { totalCount, idleCount, waitingCount, ending } = this;
    return `Pool ${inspect({ totalCount, idleCount, waitingCount, ending })}`;
  }

  /** A client of your own, until its `release()`. */
  connect(): Promise<PoolClient>;
  connect(callback: OnClient): void;
  connect(callback?: OnClient): Promise<PoolClient> | undefined {
    const [promise, done] = outcomeFor<PoolClient>(callback);
    const members = this._members();
    members.request({
      text: undefined,
      timer: undefined,
      serve: (member) => {
        const client = members.lend(member);
        callBack(done, undefined, client, client.release);
      },
      fail: (error) => callBack(done, error, undefined, ignore),
    });
    return promise;
  }

  /** Serves those who are waiting, and closes each client as it is released. */
  end(): Promise<void>;
  end(callback: (error?: Error) => void): void;
  end(callback?: (error?: Error) => void): Promise<void> | undefined {
    const [promise, done] = outcomeFor<void>(callback);
    this._members().end(done);
    return promise;
  }
}

const ownConnect = Pool.prototype.connect;

function query(this: Pool, config: unknown, second: unknown, third: Done | undefined): unknown {
  const [values, callback] =
    typeof second === 'function' ? [undefined, second as Done] : [second, third];
  if (typeof config === 'function') {
    const misuse = 'Passing a function as the first parameter to pool.query is not supported';
    return void setImmediate(config as Done, new Error(misuse));
  }
  const [promise, done] = callback ? [undefined, inCallerContext(callback)] : promised();
  // Applications set the tenant in `connect`, and tracers time it.
  if (this.connect === ownConnect) queryDirectly(this._members(), config, values, done);
  else queryThroughConnect(this, config, values, done);
  return promise;
}

/** Runs a query, gives the client back, and then reports. Returns what does those two, at most once. */
function run(
  client: PoolClient,
  config: unknown,
  values: unknown,
  release: Release,
  done: Done,
): Done {
  let settled = false;
  const settle: Done = (error, result) => {
    if (settled) return;
    settled = true;
    release(error);
    done(error ?? undefined, result);
  };
  try {
    client.query(config as string, values as unknown[], settle as Callback<Untyped>);
  } catch (error) {
    nextTick(settle, error as Error);
  }
  return settle;
}

/** The text of a query that may share a client. One with a deadline must not wait behind another. */
function shareableText(query: unknown): unknown {
  if (typeof query === 'string') return query;
  const config = query as (RequestConfig & { submit?: unknown }) | null | undefined;
  return config?.submit || config?.query_timeout ? undefined : config?.text;
}

function queryDirectly(members: Members, config: unknown, values: unknown, done: Done): void {
  // A subclass of Client, or a wrapper of its `query`, may look for the request that is calling.
  const context = callerContext();
  const serve = (member: Member): void => {
    const release: Release = (error) => members.release(member, error);
    context.runInAsyncScope(run, undefined, member.client, config, values, release, done);
  };
  const fail = (error: Error): void => callBack(done, error);
  members.request({ text: shareableText(config), timer: undefined, serve, fail });
}

/** Calls `pool.connect`, and `onClient` once. An override may take no callback, and return a promise. */
function borrow(
  pool: Pool,
  onClient: (error: Error | undefined, client?: PoolClient) => void,
): void {
  let answer: PoolClient | Error | undefined;
  const settle = (error: Error | undefined, client?: PoolClient): void => {
    if (answer === undefined) {
      answer = error ?? client;
      onClient(error, client);
    } else if (client && client !== answer) {
      client.release();
    }
  };
  Promise.resolve(pool.connect(settle) as unknown as PoolClient | undefined).then(
    (client) => typeof client?.query === 'function' && settle(undefined, client),
    settle,
  );
}

function queryThroughConnect(pool: Pool, config: unknown, values: unknown, done: Done): void {
  borrow(pool, (error, client) => {
    if (error || !client) {
      callBack(done, error);
      return;
    }
    const onError = (lost: Error): void => settle(lost);
    const release: Release = (failure) => {
      client.removeListener?.('error', onError);
      client.release(failure);
    };
    client.once?.('error', onError);
    const settle = run(client, config, values, release, done);
  });
}
