// Runs the functions of scripts/lib/ for emulated tests, which cannot start this machine's programs.
import { mkdtempSync, rmSync, watch } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openMailbox } from './mailbox.mjs';

const isData = (value) =>
  Object(value) !== value ||
  Array.isArray(value) ||
  Object.getPrototypeOf(value) === Object.prototype;

/** Gives a function that answers one guest's call, if it has made one. */
function serve(path, hostPath) {
  const held = [];
  /** What the guest has yet to hear of: settled promises, and calls of its functions. */
  const news = [];

  function toWire(value) {
    if (isData(value)) return value;
    const handle = held.push(value) - 1;
    if (!(value instanceof Promise)) return { $handle: handle };
    value.then(
      (result) => news.push({ promise: handle, result }),
      (error) => news.push({ promise: handle, error: error.stack }),
    );
    return { $promise: handle };
  }

  function fromWire(value) {
    if (typeof value === 'string') return hostPath(value);
    if (value?.$handle !== undefined) return held[value.$handle];
    if (value?.$callback === undefined) return value;
    return (...args) =>
      new Promise((resolve, reject) =>
        news.push({ callback: value.$callback, args, resolve, reject }),
      );
  }

  const { get, apply, construct } = Reflect;
  const operations = { get, apply, construct, news: () => news.splice(0) };
  const mailbox = openMailbox(`${path}.calls`, `${path}.replies`, toWire, fromWire);
  return async () => {
    const [operation, ...args] = mailbox.receive() ?? [];
    try {
      if (operation === 'import')
        mailbox.send({ result: { ...(await import(`../lib/${args[0]}`)) } });
      else if (operation) mailbox.send({ result: operations[operation](...args) });
    } catch (error) {
      mailbox.send({ error: error.stack });
    }
  };
}

/** Serves guest.mjs from a new directory, which it returns. `hostPath` translates a guest's path. */
export function serveGuests(hostPath = (text) => text) {
  const directory = mkdtempSync(join(tmpdir(), 'pqlane-mailbox-'));
  const guests = new Map();
  watch(directory, (_, name) => {
    const [guest, kind] = name.split('.');
    if (kind !== 'calls') return;
    if (!guests.has(guest)) guests.set(guest, serve(join(directory, guest), hostPath));
    void guests.get(guest)();
  }).unref();
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  return directory;
}
