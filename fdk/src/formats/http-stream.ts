import { chmodSync, rmSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { constants } from 'node:os';
import { basename, dirname, join } from 'node:path';
import type { Call, Responder } from '../call';
import { ownHandle } from '../empty-loop';
import { markCallsInLog } from '../logs';
import { eachHeader, findHeader, type HeaderList } from '../wire/headers';
import type { Dialect } from './http-answer';
import { HttpConnection } from './http-connection';

const VERSION = 'Fn-Fdk-Version: fdk-hotfn/0.3.0\r\n';
const MAX_PATH_BYTES = 107;
/** The agent opens a connection for each call in flight, of which there may be 1,000. */
const BACKLOG = 1024;

const CLIENT_PREFIX = 'fn-http-h-';

/** Most handlers read few of a call's fields, so each is looked up when it is asked for. */
class StreamCall implements Call {
  readonly id: string;
  readonly isGateway: boolean;
  readonly body: Call['body'];
  length: Call['length'];
  client: Call['client'];
  readonly #method: string;
  readonly #received: HeaderList;
  #headers: HeaderList | undefined;

  constructor(method: string, received: HeaderList, body: Call['body']) {
    this.id = findHeader(received, 'fn-call-id') ?? '';
    this.isGateway = findHeader(received, 'fn-intent') === 'httprequest';
    this.body = body;
    this.#method = method;
    this.#received = received;
  }

  get deadline(): string {
    return findHeader(this.#received, 'fn-deadline') ?? '';
  }
  get token(): string | undefined {
    return findHeader(this.#received, 'fn-service-token');
  }
  get method(): string {
    return (
      this.#fromGateway('fn-http-method') ??
      this.#fromGateway('fn-http-request-method') ??
      this.#method
    );
  }
  get url(): string {
    return this.#fromGateway('fn-http-request-url') ?? '';
  }
  get params(): string {
    return this.#fromGateway('fn-http-params') ?? '';
  }
  get contentType(): string | undefined {
    return (
      findHeader(this.#received, 'content-type') ??
      this.#fromGateway(`${CLIENT_PREFIX}content-type`)
    );
  }
  get headers(): HeaderList {
    return (this.#headers ??= this.isGateway ? clientHeaders(this.#received) : this.#received);
  }

  #fromGateway(name: string): string | undefined {
    return this.isGateway ? findHeader(this.#received, name) : undefined;
  }
}

function clientHeaders(received: HeaderList): HeaderList {
  const headers: HeaderList = [];
  eachHeader(received, (name, value) => {
    const lower = name.toLowerCase();
    if (lower.startsWith(CLIENT_PREFIX)) headers.push(name.slice(CLIENT_PREFIX.length), value);
    else if (lower === 'content-type') headers.push(name, value);
  });
  return headers;
}

export const dialect: Dialect = {
  call: (method, received, body) => new StreamCall(method, received, body),

  head({ status, headers }, call) {
    const gateway = (call as StreamCall).isGateway;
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
  const server = createServer(
    (socket) => new HttpConnection(ownHandle(socket), socket, dialect, respond),
  );
  ownHandle(server).listen({ path: bound, backlog: BACKLOG }, () => {
    chmodSync(bound, 0o666);
    symlinkSync(basename(bound), path);
  });
  process.on('exit', removeFiles);
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      // A function with a listener of its own exits when it is ready to.
      if (process.listenerCount(signal) === 1) process.exit(128 + constants.signals[signal]);
    });
  }
  markCallsInLog(process.stdout);
}
