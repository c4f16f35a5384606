// Stands in for a module of scripts/lib/ in an emulated test, by calling the real one in host.mjs.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { openMailbox } from './mailbox.mjs';

/** The tests may fake the timers. */
const { setTimeout } = globalThis;
const path = join(process.env.PQLANE_MAILBOX, randomUUID());
const mailbox = openMailbox(`${path}.replies`, `${path}.calls`, toWire, fromWire);
const pause = new Int32Array(new SharedArrayBuffer(4));
const handles = new WeakMap();
const callbacks = [];
const awaited = new Map();

function toWire(value) {
  if (handles.has(value)) return { $handle: handles.get(value) };
  return typeof value === 'function' ? { $callback: callbacks.push(value) - 1 } : value;
}

function fromWire(value) {
  if (value?.$promise !== undefined) {
    if (awaited.size === 0) setTimeout(hearNews, 10);
    return new Promise((resolve, reject) => awaited.set(value.$promise, { resolve, reject }));
  }
  if (value?.$handle === undefined) return value;
  const proxy = new Proxy(class {}, {
    get: (_, name) =>
      typeof name === 'symbol' || name === 'toJSON' ? undefined : call('get', proxy, name),
    apply: (_, self, args) => call('apply', proxy, self, args),
    construct: (_, args) => call('construct', proxy, args),
  });
  handles.set(proxy, value.$handle);
  return proxy;
}

function call(...message) {
  // JSON would turn an omitted argument into null.
  const args = message.at(-1);
  while (Array.isArray(args) && args.length > 0 && args.at(-1) === undefined) args.pop();
  mailbox.send(message);
  for (; ; Atomics.wait(pause, 0, 0, 2)) {
    const reply = mailbox.receive();
    if (reply?.error) throw new Error(`on the host: ${reply.error}`);
    if (reply) return reply.result;
  }
}

function hearNews() {
  for (const { promise, result, error, callback, args, resolve, reject } of call('news')) {
    if (callback !== undefined) {
      (async () => callbacks[callback](...args))().then(resolve, ({ stack }) => reject({ stack }));
      continue;
    }
    const waiter = awaited.get(promise);
    awaited.delete(promise);
    error ? waiter.reject(new Error(`on the host: ${error}`)) : waiter.resolve(result);
  }
  if (awaited.size > 0) setTimeout(hearNews, 10);
}

/** The exports of a file in scripts/lib/. A function that is passed to one runs asynchronously. */
export const importFromHost = (file) => call('import', file);
