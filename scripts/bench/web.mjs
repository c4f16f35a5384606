// The end-to-end workload: a web server on each driver, and the client that drives it over loopback.
import { once } from 'node:events';
import { Agent, createServer, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { ACCOUNTS, ROWS } from './data.mjs';
import { keyOf } from './workloads.mjs';

const HOST = '127.0.0.1';
const PAGE_ROWS = 20;

/** What the workload is, in the form of a query workload. */
export const web = {
  title: 'a node:http request with a look-up, 20 rows and a transaction, under one signal',
  inFlight: 32,
  connections: 8,
  warmUps: 6,
  reset: 'truncate events',
  who: ['pqlane', 'postgres.js', 'pg, pool'],
};

async function answer(driver, id, signal) {
  const [item] = await driver.signalledPoint(id, signal);
  const page = await driver.signalledRange(id, id + PAGE_ROWS, signal);
  const account = id % ACCOUNTS || 1;
  const changed = await driver.signalledTransaction(
    async (tx) =>
      (await tx.adjust(1, account)) + (await tx.insert(account, 'visit', 1, new Date())),
    signal,
  );
  return { item, page, changed };
}

/** Starts the server, and gives its port. A request's work is aborted if its client leaves. */
export async function serve(driver) {
  const server = createServer(async (request, response) => {
    const controller = new AbortController();
    response.once('close', () => response.writableFinished || controller.abort());
    const body = await answer(driver, Number(request.url.slice(1)), controller.signal);
    response.setHeader('content-type', 'application/json').end(JSON.stringify(body));
  });
  await once(server.listen(0, HOST), 'listening');
  return { port: server.address().port };
}

/** A step that sends the server on `port` one request and checks the answer, and a way to hang up. */
export function visitor(port) {
  const agent = new Agent({ keepAlive: true });
  const step = async (n) => {
    const id = keyOf(n, ROWS - PAGE_ROWS);
    const [response] = await once(get({ host: HOST, port, path: `/${id}`, agent }), 'response');
    const { item, page, changed } = await json(response);
    if (item.id !== id || page.length !== PAGE_ROWS || changed !== 2) {
      throw new Error(`wrong answer for key ${id}`);
    }
  };
  return { step, close: () => agent.destroy() };
}
