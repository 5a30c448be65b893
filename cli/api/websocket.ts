import type { IncomingMessage } from 'node:http';
import { WebSocket } from 'ws';
import { CliError } from '../errors';
import { type Api, checkStatus } from './client';

/** Opens a WebSocket to a management route. It is paused, so that no message comes before its listener. */
export async function openWebSocket(api: Api, path: string): Promise<WebSocket> {
  const url = api.url(path);
  const socket = new WebSocket(url, { headers: api.credentials, agent: await api.tunnelFor(url) });
  return new Promise((resolve, reject) => {
    socket.on('open', () => {
      socket.pause();
      resolve(socket);
    });
    socket.on('error', (error) => reject(api.failure(error, api.url(''))));
    socket.on('unexpected-response', (_request, response: IncomingMessage) => {
      const noUpgrade = new CliError(`${api.address} does not pass WebSockets on to the agent`);
      void checkStatus(response)
        .then(() => reject(noUpgrade), reject)
        .then(() => socket.terminate());
    });
  });
}
