// A loopback proxy, for the faults of a network.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';

/** Listens on a free loopback port until the current test ends, and gives the port. */
export async function serve(onSocket: (socket: Socket) => unknown): Promise<number> {
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => {
    sockets.add(socket);
    socket.on('error', () => undefined).on('close', () => sockets.delete(socket));
    onSocket(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return (server.address() as AddressInfo).port;
}

const CANCEL_REQUEST = 80877102;

/** One proxied connection. */
export class Link {
  /** While set, nothing is forwarded and nothing is closed. */
  stalled = false;
  /** Everything that the client has sent, if the proxy records. */
  readonly sent: Buffer[] = [];

  constructor(readonly sockets: Socket[]) {}

  cut() {
    for (const socket of this.sockets) socket.destroy();
  }
}

export class TcpProxy {
  port = 0;
  readonly links = new Set<Link>();
  /** Stalls every connection, new ones included. */
  stalled = false;
  /** Forwards the server's answers one byte at a time. */
  dribble = false;
  /** Holds each of the server's answers back for this long. */
  delayMs = 0;
  /** Holds cancel requests back for this long. */
  cancelDelayMs = 0;
  record = false;
  /** How many times a client has spoken again after hearing from the server. */
  roundTrips = 0;

  static async start(host: string, port: number) {
    const proxy = new TcpProxy();
    proxy.port = await serve((client) =>
      proxy.#join(client, connect({ host, port, noDelay: true, allowHalfOpen: true })),
    );
    onTestFinished(() => proxy.cut());
    return proxy;
  }

  /** Sends a client through the proxy, in plain text. */
  get options() {
    return {
      host: '127.0.0.1',
      port: this.port,
      libpq: { sslmode: 'disable', gssencmode: 'disable' },
    };
  }

  /** Closes every connection. */
  cut() {
    for (const link of this.links) link.cut();
  }

  /** How many round trips `work` takes. The delay keeps what is sent together from counting twice. */
  async countRoundTrips(work: () => Promise<unknown>) {
    await sleep(30);
    this.delayMs = 30;
    const before = this.roundTrips;
    await work();
    this.delayMs = 0;
    return this.roundTrips - before;
  }

  #join(client: Socket, server: Socket) {
    const link = new Link([client, server]);
    this.links.add(link);
    client.on('close', () => this.links.delete(link));
    server.on('error', () => undefined);
    let answered = true;
    void this.#pump(link, client, server, async (chunk) => {
      if (answered) this.roundTrips++;
      answered = false;
      if (this.record) link.sent.push(chunk);
      if (chunk.length >= 16 && chunk.readInt32BE(4) === CANCEL_REQUEST)
        await sleep(this.cancelDelayMs);
      server.write(chunk);
    });
    void this.#pump(link, server, client, async (first) => {
      if (this.delayMs > 0) await sleep(this.delayMs);
      answered = true;
      const chunk = Buffer.concat([first, (this.delayMs > 0 && server.read()) || Buffer.alloc(0)]);
      let at = 0;
      for (; this.dribble && at < chunk.length; at++) {
        client.write(chunk.subarray(at, at + 1));
        await nextTurn();
      }
      client.write(chunk.subarray(at));
    });
  }

  async #pump(link: Link, from: Socket, to: Socket, forward: (chunk: Buffer) => Promise<void>) {
    const waitWhile = async (blocked: () => boolean) => {
      while (blocked() && !to.destroyed) await sleep(2);
    };
    const stalled = () => this.stalled || link.stalled;
    try {
      for await (const chunk of from.iterator({ destroyOnReturn: false })) {
        await waitWhile(() => stalled() || to.writableNeedDrain);
        await forward(chunk);
      }
      await waitWhile(stalled);
      to.end();
    } catch {
      await waitWhile(stalled);
      link.cut();
    }
  }
}
