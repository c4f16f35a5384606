// The addon checks what it is given, even though only the driver's own code calls it.
import { createRequire } from 'node:module';
import { expect, onTestFinished, test } from 'vitest';
import { range, useDatabase } from '../support/database';

const addon = createRequire(import.meta.url)('../../dist/addon/loader.js').loadAddon();
const db = useDatabase();

/** The last event of a connection. */
const CLOSED = 18;
const JUNK = [undefined, null, -1, 'a\0b', {}, Symbol('junk'), new Float64Array(1)];

async function open() {
  const native = await new Promise<any>((resolve, reject) =>
    addon.connect(db.url, (error: string, value: unknown) =>
      error ? reject(error) : resolve(value),
    ),
  );
  onTestFinished(() => native.close());
  return native;
}

test('methods throw before the start and after the close', async () => {
  const native = await open();
  const calls = [
    () => native.send(new Uint8Array(4), 4),
    () => native.putCopyData(new Uint8Array(1)),
    () => native.endCopy(),
    () => native.cancel(() => {}),
    () => native.info(),
    () => native.setting('TimeZone'),
  ];
  for (const call of calls) expect(call).toThrow('not open');
  native.start(() => {}, 1000);
  native.close();
  for (const call of calls) expect(call).toThrow('not open');
  expect(() => native.start(() => {}, 1000)).toThrow('already started');
});

test('arguments and receivers of the wrong type throw', async () => {
  const native = await open();
  native.start(() => {}, 1000);
  for (const junk of JUNK) {
    for (const name of ['parseConninfo', 'resolveConninfo', 'connect', 'lookUp']) {
      expect(() => addon[name](junk, junk), name).toThrow();
    }
    for (const name of ['setPaused', 'setKeepAlive', 'setting', 'cancel']) {
      expect(() => native[name](junk), name).toThrow();
    }
    expect(() => native.info.call(junk)).toThrow();
  }
});

test.each([
  ['nothing', []],
  ['an unknown command', [0, 99]],
  ['a string longer than the buffer', [0, 1, 0xffff_ffff]],
  ['a string with no terminator', [0, 1, 3, 0x6161_6161]],
  ['an unknown slot', [0, 3, 5, 0, 0, 0, 0, 0]],
  ['more parameters than words', [0, 7, 5, 3, 5, 0, 0, 0, 0, 0xffff_ffff]],
  ['a plan longer than the buffer', [0, 7, 5, 8, 5, 1000, ...range(4)]],
])('commands that hold %s end the connection', async (_, words) => {
  const native = await open();
  const event = new Promise((resolve) =>
    native.start((lane: ArrayBuffer) => {
      resolve(new Int32Array(lane)[0]);
      native.close();
    }, 1000),
  );
  native.send(new Uint8Array(Uint32Array.from(words).buffer), words.length * 4);
  expect(await event).toBe(CLOSED);
});
