// What a client queues: a query, a cursor or a COPY.
import type { Session } from '../../session/session';
import type { Timer } from '../../support/timers';
import type { CustomTypesConfig, Submittable } from '../declarations';
import { unsupported } from '../errors';
import type { NamedStatements } from './named';

/** What a task may use of its client. */
export interface Runner {
  readonly session: Session;
  readonly types: CustomTypesConfig;
  /** Whether other tasks may be sent before this one is answered. */
  readonly isPipelining: boolean;
  readonly named: NamedStatements;
  /** The task no longer needs the session. `report` tells its user, who may queue more before `drain`. */
  finish(task: Task, report?: () => void): void;
}

/** Work that has a client's session from `start` until it calls `finish`. */
export interface Task {
  /** Whether it may be sent behind others of its kind that a pool has given the same client. */
  readonly isPlainRead?: boolean;
  /** Its deadline, which the client sets and clears. */
  timer?: Timer;
  /** A throw fails and finishes it. */
  start(runner: Runner): void;
  /** Reports a failure to its user, unless it has had its outcome. */
  fail(error: Error): void;
}

/** The key under which this module's own submittables give their task. */
export const TASK = Symbol('task');

/** A submittable of this module's. */
export interface OwnSubmittable extends Submittable {
  [TASK](): Task;
}

/** The body of their `submit`, which only another driver's client would call. */
export function refuseSubmit(): never {
  throw unsupported("passing its cursors and streams to another driver's client");
}
