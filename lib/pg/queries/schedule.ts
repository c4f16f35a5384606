// A client's queue: which of its tasks has the session, and which are waiting.

import type { Session } from '../../session/session';
import { Queue } from '../../support/queue';
import type { CustomTypesConfig } from '../declarations';
import { queryError } from '../errors';
import type { Preparing } from './statement';
import type { Runner, Task } from './task';

/** Starts tasks in order: one at a time, unless they may be pipelined. */
export class Schedule implements Runner {
  readonly named: Record<string, string | undefined> = Object.create(null);
  /** Set by a pool while it gives the client plain reads that have nothing to do with each other. */
  sharing = false;
  #session: Session | undefined;
  readonly #waiting = new Queue<Task>();
  readonly #expired = new WeakSet<Task>();
  /** They nearly always finish in the order in which they started. */
  readonly #running = new Queue<Task>();
  #onlyReadsRun = false;

  constructor(
    readonly types: CustomTypesConfig,
    readonly preparing: Preparing,
    private readonly pipeline: boolean,
    private readonly onDrain: () => void,
  ) {}

  get session(): Session {
    return this.#session as Session;
  }

  get isPipelining(): boolean {
    return this.pipeline || this.sharing;
  }

  get isBusy(): boolean {
    return this.#running.length > 0;
  }

  /** Begins to run what is queued. */
  open(session: Session): void {
    this.#session = session;
    this.#advance();
  }

  /** Queues a task. At its deadline it fails, but as in pg the server is not told. */
  add(task: Task, timeoutMs: number | undefined): void {
    if (timeoutMs) {
      task.timer = setTimeout(() => {
        this.#expired.add(task);
        task.fail(new Error('Query read timeout'));
      }, timeoutMs);
    }
    this.#waiting.push(task);
    this.#advance();
  }

  finish(task: Task): void {
    clearTimeout(task.timer);
    const running = this.#running;
    if (running.length === 0) return;
    running.remove(task);
    if (this.#waiting.length > 0) this.#advance();
    if (running.length === 0 && !this.session.ended) this.onDrain();
  }

  #advance(): void {
    if (!this.#session || this.#session.ended) return;
    for (let task = this.#waiting.at(0); task; task = this.#waiting.at(0)) {
      const isRead = this.sharing && task.isPlainRead === true;
      if (this.isBusy && !this.pipeline && !(isRead && this.#onlyReadsRun)) return;
      this.#waiting.shift();
      if (task.timer && this.#expired.has(task)) continue;
      this.#onlyReadsRun = isRead;
      this.#running.push(task);
      try {
        task.start(this);
      } catch (error) {
        this.#failLater(task, queryError(error));
      }
    }
  }

  #failLater(task: Task, error: Error): void {
    process.nextTick(() => {
      this.finish(task);
      task.fail(error);
    });
  }

  /** Fails every task. */
  abandon(error: Error): void {
    for (const task of [...this.#running.drain(), ...this.#waiting.drain()]) {
      clearTimeout(task.timer);
      task.fail(error);
    }
  }
}
