import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { trace } from '@opentelemetry/api';
import { PgInstrumentation } from '@opentelemetry/instrumentation-pg';
import sdk from '@opentelemetry/sdk-trace-node';

export default async function scenario(connectionString) {
  const exporter = new sdk.InMemorySpanExporter();
  new sdk.NodeTracerProvider({
    spanProcessors: [new sdk.SimpleSpanProcessor(exporter)],
  }).register();
  new PgInstrumentation({ enhancedDatabaseReporting: true });
  const pg = createRequire(import.meta.url)('pg');
  const request = (name, work) =>
    trace.getTracer('scenario').startActiveSpan(name, (span) => work().finally(() => span.end()));

  const pool = new pg.Pool({ connectionString, max: 1 });
  await Promise.all([1, 2, 3].map((n) => request(`pool ${n}`, () => pool.query('select $1', [n]))));
  await request('lent', async () => {
    const client = await pool.connect();
    await client.query({ name: 'named', text: 'select 1' });
    await client.query('selec').catch(() => {});
    client.release();
  });
  await request('client', async () => {
    const client = await new pg.Client(connectionString).connect();
    await new Promise((resolve) => client.query('select 2', resolve));
    await client.end();
  });
  await pool.end();

  const spans = exporter.getFinishedSpans();
  const nameOf = (id) => spans.find((span) => span.spanContext().spanId === id)?.name;
  const database = new URL(connectionString).pathname.slice(1);
  const seen = spans.map(({ name, parentSpanContext, status, attributes }) => {
    const span = { name, parent: nameOf(parentSpanContext?.spanId), status, attributes };
    return JSON.stringify(span).replaceAll(database, 'db');
  });
  const count = (prefix) => spans.filter(({ name }) => name.startsWith(prefix)).length;
  assert.deepEqual(['pg.query', 'pg.connect', 'pg-pool.connect'].map(count), [6, 2, 4]);
  return seen.sort();
}
