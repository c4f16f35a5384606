// The diagnostics_channel tracing channels. docs/reference/observability.md describes them for users.
import { type TracingChannel, tracingChannel } from 'node:diagnostics_channel';

/** What the `pqlane:query` channel publishes. */
export interface QueryTrace {
  /** The method that was called, such as `one` or `batch`. */
  method: string;
  /** The SQL. For a batch, its statements joined by semicolons. */
  text: string;
  /** Only under the `traceValues` option. */
  values?: readonly unknown[];
  result?: unknown;
  error?: unknown;
}

/** What the `pqlane:connect` channel publishes. The server's details are set once connected. */
export interface ConnectTrace {
  host?: string;
  port?: number;
  user?: string;
  database?: string;
  backendPid?: number;
  error?: unknown;
}

/** What the `pqlane:pool-wait` channel publishes. */
export interface PoolWaitTrace {
  /** How many others were waiting when this wait began. */
  waiting: number;
  error?: unknown;
}

/** A tracing channel that can be asked, at almost no cost, whether anyone listens. */
export interface Tracer<Context extends object> {
  readonly hasSubscribers: boolean;
  tracePromise<T>(work: () => Promise<T>, context: Context): Promise<T>;
}

function tracer<Context extends object>(name: string): Tracer<Context> {
  const channel: TracingChannel<unknown, Context> = tracingChannel(name);
  return channel as unknown as Tracer<Context>;
}

/** From a call until it settles. */
export const queryTracer: Tracer<QueryTrace> = tracer('pqlane:query');

/** Opening a session, over all the hosts that are tried. */
export const connectTracer: Tracer<ConnectTrace> = tracer('pqlane:connect');

/** From asking a pool until it gives a session. */
export const poolWaitTracer: Tracer<PoolWaitTrace> = tracer('pqlane:pool-wait');

/** Ends a trace, as a failure if there is an error. Only the first call counts. */
export type EndTrace = (error?: unknown) => void;

/** Begins a trace of work that no single promise stands for. */
export function beginTrace<Context extends object>(
  tracer: Tracer<Context>,
  context: Context,
): EndTrace {
  let end: EndTrace = () => undefined;
  const work = (): Promise<void> =>
    new Promise((resolve, reject) => {
      end = (error) => (error === undefined ? resolve() : reject(error));
    });
  tracer.tracePromise(work, context).catch(() => undefined);
  return end;
}

/** A statement as the query channel shows it. */
export function queryTrace(
  { traceValues }: { readonly traceValues: boolean },
  method: string,
  text: string,
  values?: readonly unknown[],
): QueryTrace {
  return traceValues && values ? { method, text, values: [...values] } : { method, text };
}
