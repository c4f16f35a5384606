// What the tests of values share.
import { connect as connectSocket } from 'node:net';
import { ConversionError, type Query, type Queryable } from 'pqlane';
import { expect } from 'vitest';
import { failure } from '../support/database';
import { serve } from '../support/proxy';

/** A query's rows, which must be the same unprepared (text), on a first run, and later (binary). */
export async function rowsOf(db: Queryable, query: Query<any>): Promise<any[]> {
  const text = await db.all(query, { prepare: false });
  expect(await db.all(query), 'the first prepared run').toEqual(text);
  expect(await db.all(query), 'a later run').toEqual(text);
  return text;
}

/** As `rowsOf`, for the only cell. */
export async function cellOf(db: Queryable, query: Query<any>): Promise<any> {
  const text = await db.value(query, { prepare: false });
  expect(await db.value(query), 'the first prepared run').toEqual(text);
  expect(await db.value(query), 'a later run').toEqual(text);
  return text;
}

/** The ConversionError that every run of a query gives. The connection must go on working. */
export async function refusalOf(db: Queryable, query: Query<any>): Promise<ConversionError> {
  const first = await failure(db.all(query, { prepare: false }));
  expect(first).toBeInstanceOf(ConversionError);
  for (const _ of ['first', 'later']) {
    expect((await failure(db.all(query))).message).toBe(first.message);
  }
  expect(await db.value('select 1')).toBe(1);
  return first;
}

/** A loopback proxy that sees, and may replace, the first value of each row that the server sends. */
export async function tamperer(server: { host: string; port: number }) {
  const state = {
    /** Whether the latest result was in binary. */
    binary: false,
    replace: undefined as ((value: Buffer) => Buffer) | undefined,
    options: { host: '127.0.0.1', port: 0, libpq: { sslmode: 'disable', gssencmode: 'disable' } },
  };
  let isTypeLookup = false;
  const pass = (message: Buffer): Buffer => {
    const type = String.fromCharCode(message[0]);
    if (type === 'T' && message.length > 7) state.binary = message.at(-1) === 1;
    if (type === 'T') isTypeLookup = message.includes('json_build_object');
    if (type !== 'D' || !state.replace || isTypeLookup) return message;
    const end = 11 + message.readInt32BE(7);
    const value = state.replace(Buffer.from(message.subarray(11, end)));
    const changed = Buffer.concat([message.subarray(0, 11), value, message.subarray(end)]);
    changed.writeInt32BE(changed.length - 1, 1);
    changed.writeInt32BE(value.length, 7);
    return changed;
  };
  state.options.port = await serve((client) => {
    const upstream = connectSocket({ host: server.host, port: server.port, noDelay: true });
    upstream.on('error', () => undefined).on('close', () => client.destroy());
    client.on('close', () => upstream.destroy()).pipe(upstream);
    let pending = Buffer.alloc(0);
    upstream.on('data', (chunk) => {
      pending = Buffer.concat([pending, chunk]);
      const messages: Buffer[] = [];
      while (pending.length >= 5 && pending.length > pending.readInt32BE(1)) {
        const length = pending.readInt32BE(1) + 1;
        messages.push(pass(pending.subarray(0, length)));
        pending = pending.subarray(length);
      }
      client.write(Buffer.concat(messages));
    });
  });
  return state;
}
