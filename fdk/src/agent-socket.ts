import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Chunks } from './wire/chunks';
import { headerLines, type HeaderList } from './wire/headers';
import { HttpParser } from './wire/http-parser';
import { writeMessage } from './wire/http-writer';

export interface AgentResponse {
  status: number;
  headers: HeaderList;
  body: Buffer;
}

const MAX_RESULT_MB = 64;
const BUSY_RETRY_MS = 10;

/** Makes a request on the socket that FN_AGENT_SOCKET names, with the token of a call. */
export async function postToAgent(
  path: string,
  token: string,
  headers: HeaderList,
  body: Buffer | string,
): Promise<AgentResponse> {
  const head =
    `POST ${path} HTTP/1.1\r\nHost: localhost\r\n` +
    headerLines(['Connection', 'close', 'Authorization', `Bearer ${token}`, ...headers]);
  for (;;) {
    try {
      return await exchange(process.env.FN_AGENT_SOCKET ?? '', head, body);
    } catch (error) {
      // The agent's listen backlog is full, so nothing was sent.
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      await sleep(BUSY_RETRY_MS);
    }
  }
}

/** Each request has a connection of its own, so none is lost to one that was about to be closed. */
function exchange(path: string, head: string, body: Buffer | string): Promise<AgentResponse> {
  return new Promise((resolve, reject) => {
    const chunks = new Chunks();
    let status = 0;
    let headers: HeaderList = [];
    const parser = new HttpParser({
      onStartLine: (line) => (status = Number(line.split(' ')[1])),
      onHeaders(received, declared) {
        headers = received;
        return declared ?? 0;
      },
      onBody(chunk) {
        chunks.push(chunk);
        if (chunks.size > MAX_RESULT_MB << 20) {
          throw new Error(`its result is over ${MAX_RESULT_MB} MB`);
        }
      },
    });
    const socket = connect(path);
    socket.on('error', reject).on('close', () => {
      if (!parser.done) reject(new Error('its answer was cut short'));
    });
    socket.on('data', (chunk: Buffer) => {
      try {
        parser.push(chunk);
      } catch (error) {
        socket.destroy(error as Error);
        return;
      }
      if (!parser.done) return;
      socket.destroy();
      resolve({ status, headers, body: chunks.join() });
    });
    writeMessage(socket, head, body);
  });
}
