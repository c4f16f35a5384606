// A loopback proxy, in a process of its own, that holds each reply for a millisecond.
import { connect, createServer } from 'node:net';

const DELAY_MS = 1;
const target = Number(process.argv[2]);
const held = [];

// Timers are too coarse for this, so the loop naps briefly for as long as anything is held.
const napper = new Int32Array(new SharedArrayBuffer(4));
function release() {
  while (held.length > 0 && held[0].due <= performance.now()) {
    const { client, chunk } = held.shift();
    client.write(chunk);
  }
  if (held.length === 0) return;
  Atomics.wait(napper, 0, 0, Math.min(held[0].due - performance.now(), 0.1));
  setImmediate(release);
}

const server = createServer({ noDelay: true }, (client) => {
  const upstream = connect({ host: '127.0.0.1', port: target, noDelay: true });
  client.pipe(upstream);
  upstream.on('data', (chunk) => {
    if (held.push({ client, chunk, due: performance.now() + DELAY_MS }) === 1)
      setImmediate(release);
  });
  client.on('error', () => upstream.destroy());
  upstream.on('error', () => client.destroy()).on('end', () => client.end());
});
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('disconnect', () => process.exit());
