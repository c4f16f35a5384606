// What a client queues: a query, a cursor or a COPY.
import type { Session } from '../../session/session';
import type { CustomTypesConfig, Submittable } from '../declarations';
import { unsupported } from '../errors';
import type { Preparing } from './statement';

/** What a task may use of its client. */
export interface Runner {
  readonly session: Session;
  readonly types: CustomTypesConfig;
  /** For statements that have no name. */
  readonly preparing: Preparing;
  /** Whether other tasks may be sent before this one is answered. */
  readonly isPipelining: boolean;
  /** The text of each named statement. */
  readonly named: Record<string, string | undefined>;
  /** The task no longer needs the session. */
  finish(task: Task): void;
}

/** Work that has a client's session from `start` until it calls `finish`. */
export interface Task {
  /** Whether it may be sent behind others of its kind that a pool has given the same client. */
  readonly isPlainRead?: boolean;
  /** Its deadline, which the client sets and clears. */
  timer?: NodeJS.Timeout;
  /** A throw fails and finishes it. */
  start(runner: Runner): void;
  /** Reports a failure to its user, unless it has had its outcome. */
  fail(error: Error): void;
}

/** The key under which this module's own submittables keep their task. */
export const TASK = Symbol('task');

/** A submittable of this module's. */
export interface OwnSubmittable extends Submittable {
  readonly [TASK]: Task;
}

/** The body of their `submit`, which only another driver's client would call. */
export function refuseSubmit(): never {
  throw unsupported("passing its cursors and streams to another driver's client");
}

/** Calls a user's function. What it throws is an uncaught exception, and disturbs nothing here. */
export function callBack<A extends unknown[]>(callback: (...args: A) => unknown, ...args: A): void {
  try {
    callback(...args);
  } catch (error) {
    process.nextTick(() => {
      throw error;
    });
  }
}
