import type { Executor } from '../../session/executor';
import type { Call } from '../../sql/call';
import { beginTrace, type EndTrace, queryTrace, queryTracer } from '../../support/tracing';

/** Begins the trace of a query that is read over time, if anyone listens. */
export function traceReading(executor: Executor, method: string, call: Call): EndTrace | undefined {
  if (!queryTracer.hasSubscribers) return undefined;
  return beginTrace(queryTracer, queryTrace(executor.config, method, call.sql.text, call.values));
}
