import { EventEmitter } from 'node:events';
import { inspect } from 'node:util';
import { Pacer } from '../../client/pool/pacer';
import { ignore } from '../../session/jobs/internal';
import { Queue } from '../../support/queue';
import { Client, type PoolClient } from '../client';
import type { PoolConfig, PoolOptions, Queryable, Untyped } from '../declarations';
import { withDefaults } from '../parameters';
import { type Done, plainReadOf, promised } from '../queries/request';
import type { Statement } from '../queries/statement';
import { callBack } from '../queries/task';
import { Member } from './member';

type Release = (error?: Untyped) => void;
type OnClient = (error: Error | undefined, client: PoolClient | undefined, done: Release) => void;

/** A call of `connect` or `query` that has no client yet. */
interface Waiter {
  /** Its statement, if it is a query that may share a client. */
  readonly read: Statement | undefined;
  timer: NodeJS.Timeout | undefined;
  serve(member: Member): void;
  fail(error: Error): void;
}

interface PoolEvents {
  connect: [client: PoolClient];
  acquire: [client: PoolClient];
  remove: [client: PoolClient];
  release: [error: Error, client: PoolClient];
  error: [error: Error, client: PoolClient];
}

const LARGEST_BATCH = 256;

function releasedTwice(): never {
  throw new Error('Release called on client which has already been released to the pool.');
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
  readonly #members = new Set<Member>();
  /** The most recently used is last, and is the next to be used. */
  readonly #idle: Member[] = [];
  readonly #waiters = new Queue<Waiter>();
  readonly #pacer = new Pacer();
  #closing = 0;
  #scheduled = false;
  #onEnded: () => void = ignore;

  static {
    (Pool.prototype as { query: unknown }).query = function query(
      this: Pool,
      config: unknown,
      values: unknown,
      callback: Done | undefined,
    ): unknown {
      if (typeof values === 'function') return this.#query(config, undefined, values as Done);
      if (callback) return this.#query(config, values, callback);
      if (typeof config === 'function') {
        const misuse = 'Passing a function as the first parameter to pool.query is not supported';
        return void setImmediate(config as Done, new Error(misuse));
      }
      const [promise, done] = promised();
      this.#query(config, values, done);
      return promise;
    };
  }

  constructor(config?: PoolConfig) {
    super();
    this.options = withDefaults(config ?? {});
    this.Client = (this.options.Client as typeof Client | undefined) ?? Client;
  }

  get totalCount(): number {
    return this.#members.size;
  }

  get idleCount(): number {
    return this.#idle.length;
  }

  get waitingCount(): number {
    return this.#waiters.length;
  }

  get expiredCount(): number {
    return [...this.#members].filter(({ retiring }) => retiring === 'expired').length;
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
    const [promise, done] = callback ? [undefined, callback] : promised<PoolClient>();
    this.#request({
      read: undefined,
      timer: undefined,
      serve: (member) => {
        const { client } = member;
        let released = false;
        member.exclusive = true;
        client.removeListener('error', member.onIdleError);
        client.release = (error) => {
          if (released) releasedTwice();
          released = true;
          client.on('error', member.onIdleError);
          this.#release(member, error);
        };
        callBack(done, undefined, client, client.release);
      },
      fail: (error) => callBack(done, error, undefined, ignore),
    });
    return promise;
  }

  #query(config: unknown, values: unknown, done: Done): void {
    const serve = (member: Member): void => {
      let settled = false;
      const settle: Done = (error, result) => {
        if (settled) return;
        settled = true;
        this.#release(member, error);
        done(error ?? undefined, result);
      };
      try {
        member.client.query(config as string, values as unknown[], settle);
      } catch (error) {
        process.nextTick(settle, error);
      }
    };
    const read = this.options.pipeline === false ? undefined : plainReadOf(config);
    this.#request({ read, timer: undefined, serve, fail: done });
  }

  #request(waiter: Waiter): void {
    const { max, connectionTimeoutMillis } = this.options;
    if (this.ending) {
      waiter.fail(new Error('Cannot use a pool after calling end on the pool'));
    } else if (this.#idle.length === 0 && this.#members.size < max && this.#waiters.length === 0) {
      this.#open(waiter, this.#create());
    } else {
      if (connectionTimeoutMillis) {
        waiter.timer = setTimeout(() => this.#giveUp(waiter), connectionTimeoutMillis).unref();
      }
      this.#waiters.push(waiter);
      if (this.#idle.length > 0 || this.#members.size < max) this.#dispatchSoon();
    }
  }

  #giveUp(waiter: Waiter): void {
    this.#waiters.remove(waiter);
    waiter.fail(new Error('timeout exceeded when trying to connect'));
  }

  #dispatchSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    process.nextTick(() => {
      this.#scheduled = false;
      this.#dispatch();
    });
  }

  #next(): Waiter {
    const waiter = this.#waiters.shift() as Waiter;
    clearTimeout(waiter.timer);
    return waiter;
  }

  #dispatch(): void {
    while (this.#waiters.length > 0) {
      const member = this.#idle.pop();
      if (member) {
        clearTimeout(member.idleTimer);
        if (this.options.allowExitOnIdle) member.client.ref();
        this.#feed(member);
      } else if (this.#members.size < this.options.max) {
        const waiter = this.#next();
        try {
          this.#open(waiter, this.#create());
        } catch (error) {
          waiter.fail(error as Error);
        }
      } else {
        return;
      }
    }
    if (!this.ending) return;
    for (const member of [...this.#idle]) this.#remove(member);
    if (this.ended || this.#members.size + this.#closing > 0) return;
    this.ended = true;
    this.#onEnded();
  }

  /** Gives a free client to the first waiter, and to as many reads behind it as is prudent. */
  #feed(member: Member): void {
    let room = this.#roomOn(member);
    if (!member.client.share?.(room > 1)) room = 1;
    for (; room > 0; room--) {
      const waiter = this.#next();
      const more = waiter.read && this.#pacer.add(member.pace, waiter.read.sql);
      this.#acquire(member);
      waiter.serve(member);
      if (!more || !this.#waiters.at(0)?.read) break;
    }
  }

  /** A client's even share of the queries, or 1 if each can have a client to itself. */
  #roomOn({ uses }: Member): number {
    const { max, maxUses } = this.options;
    const waiting = this.#waiters.length;
    const spare = max - this.#members.size + this.#idle.length;
    if (!this.#waiters.at(0)?.read || this.#members.size < max || waiting <= spare + 1) return 1;
    let [queries, clients] = [waiting, 0];
    for (const { exclusive, users } of this.#members) {
      if (exclusive) continue;
      queries += users;
      clients++;
    }
    return Math.min(Math.ceil(queries / clients), LARGEST_BATCH, maxUses - uses);
  }

  #acquire(member: Member): void {
    member.users++;
    if (this.listenerCount('acquire') > 0) callBack(() => this.emit('acquire', member.client));
  }

  #release(member: Member, error: unknown): void {
    const { client } = member;
    member.uses++;
    if (error) member.retiring = 'failed';
    if (this.listenerCount('release') > 0) callBack(() => this.emit('release', error, client));
    if (--member.users > 0) return;

    member.exclusive = false;
    if (member.pace.count > 0) {
      this.#pacer.finish(member.pace, performance.now(), this.#waiters.length > 0);
    }
    const { maxUses, idleTimeoutMillis, min, allowExitOnIdle } = this.options;
    if (member.retiring || !client._queryable || client._ending || member.uses >= maxUses) {
      this.#remove(member);
      return;
    }
    this.#idle.push(member);
    if (this.#waiters.length > 0 || this.ending) {
      this.#dispatch();
      return;
    }
    if (allowExitOnIdle) client.unref();
    if (!idleTimeoutMillis || this.#members.size <= min) return;
    const reap = (): void => void (this.#members.size > min && this.#remove(member));
    member.idleTimer = setTimeout(reap, idleTimeoutMillis).unref();
  }

  #create(): Member {
    const client = new this.Client(this.options) as PoolClient;
    const onIdleError = (error: Error): void => {
      // While `query` has the client, a lost connection is reported through the query.
      if (member.users > 0 || !this.#members.has(member)) return;
      this.#remove(member);
      this.emit('error', Object.assign(error, { client }), client);
    };
    const member: Member = new Member(client, onIdleError);
    return member;
  }

  #open(waiter: Waiter, member: Member): void {
    this.options.log?.('connecting new client');
    this.#members.add(member);
    member.connect(this.options).then(
      () => this.#welcome(member, waiter),
      (error) => {
        this.options.log?.('client failed to connect', error);
        this.#members.delete(member);
        member.client.end(ignore);
        this.#dispatch();
        callBack(waiter.fail, error);
      },
    );
  }

  #welcome(member: Member, waiter: Waiter): void {
    const { client } = member;
    const { maxLifetimeSeconds, verify } = this.options;
    if (maxLifetimeSeconds) {
      const timer = setTimeout(() => {
        member.retiring ??= 'expired';
        if (member.users === 0) this.#remove(member);
      }, maxLifetimeSeconds * 1000).unref();
      client.once('end', () => clearTimeout(timer));
    }
    callBack(() => this.emit('connect', client));
    this.#acquire(member);
    const proceed = (error?: Error): void => {
      member.exclusive = false;
      if (error) {
        this.#release(member, error);
        waiter.fail(error);
      } else {
        waiter.serve(member);
      }
    };
    if (verify) callBack(verify, client, proceed);
    else proceed();
  }

  #remove(member: Member): void {
    if (!this.#members.delete(member)) return;
    clearTimeout(member.idleTimer);
    const index = this.#idle.indexOf(member);
    if (index >= 0) this.#idle.splice(index, 1);
    this.options.log?.('remove client');
    this.#closing++;
    member.client.end(() => {
      this.#closing--;
      this.emit('remove', member.client);
      this.#dispatch();
    });
  }

  /** Serves those who are waiting, and closes each client as it is released. */
  end(): Promise<void>;
  end(callback: (error?: Error) => void): void;
  end(callback?: (error?: Error) => void): Promise<void> | undefined {
    const [promise, done] = callback ? [undefined, callback] : promised<void>();
    if (this.ending) {
      done(new Error('Called end on pool more than once'));
      return promise;
    }
    this.ending = true;
    this.#onEnded = () => done(undefined);
    this.#dispatch();
    return promise;
  }
}
