import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { atEnd } from './processes';

/** A webhook on loopback that keeps its messages. It answers the next `refusals` with a 500. */
export async function startWebhook() {
  const server = createServer(async (req, res) => {
    const message = await json(req);
    if (hook.refusals-- > 0) return res.writeHead(500).end(`Cannot POST ${req.url}`);
    // The queue delivers at least once, as after a kill. An event that was sent twice would have two ids.
    const { id } = (message as any).event;
    if (!hook.received.some(({ event }) => event.id === id)) hook.received.push(message);
    return res.end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  atEnd(() => server.close().closeAllConnections());
  const hook = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/hooks/T0KEN`,
    refusals: 0,
    received: [] as any[],
    /** The types of the messages about one function. */
    about: ({ name }): string[] =>
      hook.received.filter(({ event }) => event.subject === name).map(({ event }) => event.type),
  };
  return hook;
}
