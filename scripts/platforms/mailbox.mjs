// Carries calls between an emulated process and the host, as lines of files in a private directory.
// Files are the one channel that both sides have and that a caller can wait on without its event loop.
import { appendFileSync, openSync, readSync } from 'node:fs';

/** Gives a function that returns what was appended to a file since its last call. */
export function follow(path) {
  const fd = openSync(path, 'a+');
  const buffer = Buffer.alloc(1 << 16);
  let position = 0;
  return () => {
    const chunks = [];
    do {
      chunks.push(
        Buffer.from(buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, position))),
      );
      position += chunks.at(-1).length;
    } while (chunks.at(-1).length > 0);
    return Buffer.concat(chunks);
  };
}

/** One side of a conversation in turns. `toWire` and `fromWire` convert what JSON cannot hold. */
export function openMailbox(inbox, outbox, toWire, fromWire) {
  const read = follow(inbox);
  let received = Buffer.alloc(0);
  return {
    send: (message) =>
      appendFileSync(outbox, `${JSON.stringify(message, (_, value) => toWire(value))}\n`),
    /** The other side's message, or undefined until all of it is there. */
    receive() {
      received = Buffer.concat([received, read()]);
      if (!received.includes('\n')) return undefined;
      const text = received.toString();
      received = Buffer.alloc(0);
      return JSON.parse(text, (_, value) =>
        value?.type === 'Buffer' ? Buffer.from(value.data) : fromWire(value),
      );
    },
  };
}
