import type { Host } from '../../session/executor';
import type { Call } from '../../sql/call';
import { beginTrace, type EndTrace, queryTrace, queryTracer } from '../../support/tracing';

/** Begins the trace of a query that is read over time, if anyone listens. */
export function traceReading(host: Host, method: string, call: Call): EndTrace | undefined {
  if (!queryTracer.hasSubscribers) return undefined;
  return beginTrace(queryTracer, queryTrace(host.config, method, call.sql.text, call.values));
}
