// The working part of a Pool: its clients, and those who wait for one.
import type { EventEmitter } from 'node:events';
import { Pacer } from '../../client/pool/pacer';
import { ignore } from '../../session/jobs/internal';
import { Queue } from '../../support/queue';
import { clearTimer, nextTick, nextTurn, now, setTimeout, type Timer } from '../../support/timers';
import { callBack } from '../callbacks';
import type { Client, PoolClient } from '../client';
import type { PoolOptions } from '../declarations';
import { plainReadOf } from '../queries/request';
import { Member } from './member';

/** A call of `connect` or `query` that has no client yet. */
export interface Waiter {
  /** Its text, if it is a query that may share a client should that be a plain read. */
  readonly text: unknown;
  timer: Timer | undefined;
  serve(member: Member): void;
  fail(error: Error): void;
}

/** What the members read of their pool, and keep up to date on it. */
export interface PoolState extends EventEmitter {
  readonly options: PoolOptions;
  readonly Client: typeof Client;
  ending: boolean;
  ended: boolean;
}

const LARGEST_BATCH = 256;
/** Turns of the event loop in which a last message, and the end that follows it, are read. */
const HEARING_TURNS = 4;

function releasedTwice(): never {
  throw new Error('Release called on client which has already been released to the pool.');
}

/** Opens, hands out and closes one pool's clients. */
export class Members {
  readonly #members = new Set<Member>();
  /** The most recently used is last, and is the next to be used. */
  readonly #idle: Member[] = [];
  readonly #waiters = new Queue<Waiter>();
  readonly #pacer = new Pacer();
  #closing = 0;
  #scheduled = false;
  #onEnded: () => void = ignore;

  constructor(private readonly pool: PoolState) {}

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

  /** Makes a client that has been acquired the caller's own, until its `release()`. */
  lend(member: Member): PoolClient {
    const { client } = member;
    let released = false;
    member.exclusive = true;
    client.removeListener('error', member.onIdleError);
    client.release = (error) => {
      if (released) releasedTwice();
      released = true;
      client.on('error', member.onIdleError);
      this.release(member, error);
    };
    return client;
  }

  /** Serves a waiter when its turn comes. Throws if the options allow no client to be created. */
  request(waiter: Waiter): void {
    const { max, connectionTimeoutMillis } = this.pool.options;
    if (this.pool.ending) {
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
    nextTick(() => {
      this.#scheduled = false;
      this.#dispatch();
    });
  }

  #next(): Waiter {
    const waiter = this.#waiters.shift() as Waiter;
    clearTimer(waiter.timer);
    return waiter;
  }

  #dispatch(): void {
    while (this.#waiters.length > 0) {
      const member = this.#idle.pop();
      if (member) {
        clearTimer(member.idleTimer);
        if (this.pool.options.allowExitOnIdle) member.client.ref?.();
        const session = member.client._lifecycle?.().session;
        if (session?.isIdle && session.catchUp()) void this.#hearOut(member);
        else this.#feed(member);
      } else if (this.#members.size < this.pool.options.max) {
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
    if (!this.pool.ending) return;
    for (const member of [...this.#idle]) this.#remove(member);
    if (this.pool.ended || this.#members.size + this.#closing > 0) return;
    this.pool.ended = true;
    this.#onEnded();
  }

  /** Sets a client aside until its unread input has been read, which may be the server's goodbye. */
  async #hearOut(member: Member): Promise<void> {
    member.users++;
    for (let turn = 0; turn < HEARING_TURNS; turn++) await nextTurn();
    member.users--;
    this.#takeBack(member);
    this.#dispatch();
  }

  /** Gives a free client to the first waiter, and to as many reads behind it as is prudent. */
  #feed(member: Member): void {
    let room = this.#roomOn(member);
    if (!member.client._lifecycle?.().share(room > 1)) room = 1;
    for (; room > 0; room--) {
      const waiter = this.#next();
      const read = plainReadOf(waiter.text);
      const more = read && this.#pacer.add(member.pace, read.sql);
      this.#acquire(member);
      waiter.serve(member);
      if (!more || !plainReadOf(this.#waiters.at(0)?.text)) break;
    }
  }

  /** A client's even share of the queries, or 1 if each can have a client to itself. */
  #roomOn({ uses }: Member): number {
    const { max, maxUses } = this.pool.options;
    const waiting = this.#waiters.length;
    const spare = max - this.#members.size + this.#idle.length;
    if (this.#members.size < max || waiting <= spare + 1) return 1;
    if (!plainReadOf(this.#waiters.at(0)?.text)) return 1;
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
    if (this.pool.listenerCount('acquire') > 0)
      callBack(() => this.pool.emit('acquire', member.client));
  }

  /** One of a client's callers is done with it. After an error, it is closed. */
  release(member: Member, error: unknown): void {
    const { client } = member;
    member.uses++;
    if (error) member.retiring = 'failed';
    if (this.pool.listenerCount('release') > 0)
      callBack(() => this.pool.emit('release', error, client));
    if (--member.users === 0) this.#takeBack(member);
  }

  /** Nobody has the client now. It is closed, given to a waiter, or left idle. */
  #takeBack(member: Member): void {
    const { client } = member;
    member.exclusive = false;
    if (member.pace.count > 0) {
      this.#pacer.finish(member.pace, now(), this.#waiters.length > 0);
    }
    const { maxUses, idleTimeoutMillis, min, allowExitOnIdle } = this.pool.options;
    if (member.retiring || !client._queryable || client._ending || member.uses >= maxUses) {
      this.#remove(member);
      return;
    }
    this.#idle.push(member);
    if (this.#waiters.length > 0 || this.pool.ending) {
      this.#dispatch();
      return;
    }
    if (allowExitOnIdle) client.unref?.();
    if (!idleTimeoutMillis || this.#members.size <= min) return;
    const reap = (): void => void (this.#members.size > min && this.#remove(member));
    member.idleTimer = setTimeout(reap, idleTimeoutMillis).unref();
  }

  #create(): Member {
    const client = new this.pool.Client(this.pool.options) as PoolClient;
    const onIdleError = (error: Error): void => {
      // While `query` has the client, a lost connection is reported through the query.
      if (member.users > 0 || !this.#members.has(member)) return;
      this.#remove(member);
      this.pool.emit('error', Object.assign(error, { client }), client);
    };
    const member: Member = new Member(client, onIdleError);
    return member;
  }

  #open(waiter: Waiter, member: Member): void {
    this.pool.options.log?.('connecting new client');
    this.#members.add(member);
    member.connect(this.pool.options).then(
      () => this.#welcome(member, waiter),
      (error) => {
        this.pool.options.log?.('client failed to connect', error);
        this.#members.delete(member);
        this.#dispatch();
        waiter.fail(error);
      },
    );
  }

  #welcome(member: Member, waiter: Waiter): void {
    const { client } = member;
    const { maxLifetimeSeconds, verify } = this.pool.options;
    if (maxLifetimeSeconds) {
      const timer = setTimeout(() => {
        member.retiring ??= 'expired';
        if (member.users === 0) this.#remove(member);
      }, maxLifetimeSeconds * 1000).unref();
      client.once('end', () => clearTimer(timer));
    }
    callBack(() => this.pool.emit('connect', client));
    this.#acquire(member);
    const proceed = (error?: Error): void => {
      member.exclusive = false;
      if (error) {
        this.release(member, error);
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
    clearTimer(member.idleTimer);
    const index = this.#idle.indexOf(member);
    if (index >= 0) this.#idle.splice(index, 1);
    this.pool.options.log?.('remove client');
    this.#closing++;
    member.client.end(() => {
      this.#closing--;
      this.pool.emit('remove', member.client);
      this.#dispatch();
    });
  }

  /** Serves those who are waiting, closes each client as it is released, and then calls `done`. */
  end(done: (error?: Error) => void): void {
    if (this.pool.ending) {
      done(new Error('Called end on pool more than once'));
      return;
    }
    this.pool.ending = true;
    this.#onEnded = done;
    this.#dispatch();
  }
}
