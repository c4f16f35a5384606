// A server that breaks the protocol. A real one works out the answers, which are then rewritten.
import { connect, type Socket } from 'node:net';
import { serve } from '../support/proxy';
import { splitter, typeOf } from './messages';

/** What to send in place of one message. */
export type Rewrite = (message: Buffer) => Buffer[];

/** Rewrites the first message of a type, and no other. */
export function first(type: string, rewrite: Rewrite): Rewrite {
  let done = false;
  return (message) => {
    if (done || typeOf(message) !== type) return [message];
    done = true;
    return rewrite(message);
  };
}

export class FaultyServer {
  port = 0;
  /** While unset, the server is honest. */
  rewrite: Rewrite | undefined;
  /** The socket of the latest client. */
  client!: Socket;

  /** Listens until the current test ends. */
  static async start(real: { host: string; port: number }) {
    const server = new FaultyServer();
    server.port = await serve((client) => {
      server.client = client;
      const backend = connect({ host: real.host, port: real.port, noDelay: true });
      const split = splitter();
      backend.on('data', (chunk) => {
        const answers = split(chunk).flatMap((message) => server.rewrite?.(message) ?? [message]);
        if (client.writable) client.write(Buffer.concat(answers));
      });
      backend.on('error', () => undefined).on('close', () => client.end());
      client.on('close', () => backend.destroy()).pipe(backend);
    });
    return server;
  }

  /** Sends a client to this server, in plain text. */
  get options() {
    const libpq = { sslmode: 'disable', gssencmode: 'disable' };
    return { host: '127.0.0.1', port: this.port, libpq };
  }
}
