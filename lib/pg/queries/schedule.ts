// A client's queue: which of its tasks has the session, and which are waiting.

import type { Session } from '../../session/session';
import { Queue } from '../../support/queue';
import { clearTimer, nextTick, setTimeout } from '../../support/timers';
import type { CustomTypesConfig } from '../declarations';
import { queryError } from '../errors';
import { NamedStatements } from './named';
import type { Runner, Task } from './task';

/** What a schedule tells its client. */
export interface ScheduleHooks {
  /** The last task has finished and reported, and its user has queued no other. */
  onDrain(): void;
  /** A task has passed its deadline in a pipeline, where it holds up all that follow. */
  onStuck(): void;
}

/** Starts tasks in order: one at a time, unless they may be pipelined. */
export class Schedule implements Runner {
  readonly named: NamedStatements = new NamedStatements();
  /** Set by a pool while it gives the client plain reads that have nothing to do with each other. */
  sharing = false;
  #session: Session | undefined;
  readonly #waiting = new Queue<Task>();
  /** They nearly always finish in the order in which they started. */
  readonly #running = new Queue<Task>();
  #onlyReadsRun = false;

  constructor(
    readonly types: CustomTypesConfig,
    private readonly pipeline: boolean,
    private readonly hooks: ScheduleHooks,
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

  /** Whether no task is running or waiting. */
  get isEmpty(): boolean {
    return !this.isBusy && this.#waiting.length === 0;
  }

  /** Begins to run what is queued. */
  open(session: Session): void {
    this.#session = session;
    this.#advance();
  }

  /** Queues a task. At its deadline it fails, but as in pg the server is not told. */
  add(task: Task, timeoutMs: number | undefined): void {
    if (timeoutMs) task.timer = setTimeout(() => this.#expire(task), Number(timeoutMs));
    this.#waiting.push(task);
    this.#advance();
  }

  #expire(task: Task): void {
    const isRunning = this.#running.toArray().includes(task);
    if (!isRunning) this.#waiting.remove(task);
    task.fail(new Error('Query read timeout'));
    if (isRunning && this.pipeline) this.hooks.onStuck();
  }

  finish(task: Task, report?: () => void): void {
    clearTimer(task.timer);
    this.#running.remove(task);
    if (this.#waiting.length > 0) this.#advance();
    report?.();
    if (this.isEmpty && !this.session.ended) this.hooks.onDrain();
  }

  #advance(): void {
    if (!this.#session || this.#session.ended) return;
    for (let task = this.#waiting.at(0); task; task = this.#waiting.at(0)) {
      const isRead = this.sharing && task.isPlainRead === true;
      if (this.isBusy && !this.pipeline && !(isRead && this.#onlyReadsRun)) return;
      this.#waiting.shift();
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
    nextTick(() => this.finish(task, () => task.fail(error)));
  }

  /** Fails every task. */
  abandon(error: Error): void {
    for (const task of [...this.#running.drain(), ...this.#waiting.drain()]) {
      clearTimer(task.timer);
      task.fail(error);
    }
  }
}
