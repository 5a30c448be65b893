import { chmodSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { constants } from 'node:os';
import { basename, dirname, join } from 'node:path';
import type { Call, Responder } from '../call';
import { markCallsInLog } from '../logs';
import { eachHeader, findHeader, type HeaderList } from '../wire/headers';
import type { Dialect } from './http-answer';
import { HttpConnection } from './http-connection';

const VERSION = 'Fn-Fdk-Version: fdk-hotfn/0.2.0\r\n';
const MAX_PATH_BYTES = 107;
/** The agent opens a connection for each call in flight, of which there may be 1,000. */
const BACKLOG = 1024;

const isGateway = (headers: HeaderList): boolean =>
  findHeader(headers, 'fn-intent') === 'httprequest';

export const dialect: Dialect = {
  call(method, received, body) {
    const gateway = isGateway(received);
    const headers = gateway ? [] : received;
    const call: Call = {
      id: '',
      deadline: '',
      method,
      url: '',
      headers,
      params: '',
      token: undefined,
      body,
      length: undefined,
      client: undefined,
    };
    eachHeader(received, (name, value) => {
      const lower = name.toLowerCase();
      if (lower === 'fn-call-id') call.id = value;
      else if (lower === 'fn-deadline') call.deadline = value;
      else if (lower === 'fn-service-token') call.token = value;
      else if (!gateway) return;
      else if (lower.startsWith('fn-http-h-')) headers.push(name.slice(10), value);
      else if (lower === 'content-type') headers.push(name, value);
      else if (lower === 'fn-http-request-url') call.url = value;
      else if (lower === 'fn-http-params') call.params = value;
      else if (lower === 'fn-http-method' || lower === 'fn-http-request-method') {
        call.method = value;
      }
    });
    return call;
  },

  head({ status, headers }, received) {
    const gateway = isGateway(received);
    let head = `HTTP/1.1 200 OK\r\n${VERSION}`;
    if (gateway || status !== 200) head += `Fn-Http-Status: ${status}\r\n`;
    eachHeader(headers, (name, value) => {
      const prefixed = gateway && !/^(fn-|content-type$)/i.test(name);
      head += `${prefixed ? 'Fn-Http-H-' : ''}${name}: ${value}\r\n`;
    });
    return head;
  },

  failureHead: `HTTP/1.1 502 Bad Gateway\r\n${VERSION}`,
};

export function serveHttpStream(respond: Responder): void {
  const listener = process.env.FN_LISTENER ?? '';
  if (!listener.startsWith('unix:/')) {
    throw new Error(`FN_LISTENER must be unix:/path/to/socket, not ${JSON.stringify(listener)}`);
  }
  const path = listener.slice('unix:'.length);
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new Error(`the path in FN_LISTENER is longer than ${MAX_PATH_BYTES} bytes`);
  }
  // The agent connects as soon as `path` exists, so the socket is bound under another name and
  // linked once it is writable. That name is no longer than the real one.
  const bound = join(dirname(path), basename(path) === 's' ? 't' : 's');
  const removeFiles = (): void => [path, bound].forEach((file) => rmSync(file, { force: true }));

  removeFiles();
  createServer((socket) => new HttpConnection(socket, socket, dialect, respond)).listen(
    { path: bound, backlog: BACKLOG },
    () => {
      chmodSync(bound, 0o666);
      symlinkSync(basename(bound), path);
    },
  );
  process.on('exit', removeFiles);
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      // A function with a listener of its own exits when it is ready to.
      if (process.listenerCount(signal) === 1) process.exit(128 + constants.signals[signal]);
    });
  }
  markCallsInLog(process.stdout);
}
