import { setFlagsFromString } from 'node:v8';
import {
  type Call,
  currentCall,
  eachHeader,
  encodeReply,
  type FetchContext,
  type FetchHandler,
  emitAs,
  invokeAs,
  type Responder,
  signalOf,
} from '../../fdk/src/internal';
import { toReply } from './fetch-reply';

/**
 * A `Request` needs its signal from the start, since copies of it follow that one. A handler that
 * answers within this time saves the write that asks the agent to report a departed client.
 */
const WATCH_CLIENT_AFTER_MS = 25;
/** Below this memory limit, V8's young generation is kept at the size that it has. */
const SMALL_MEMORY_MB = 256;
/** Methods that a `Request` cannot have. */
const FORBIDDEN_METHOD = /^(CONNECT|TRACE|TRACK)$/;
/** A `Request` that is collected no longer passes an abort on, though its signal may be in use. */
const requests = new WeakMap<Call, Request>();

/** Serves a function from `Request` to `Response`. */
export function serveFetch(handler: FetchHandler): Responder {
  // Node loads its fetch classes at first use, which no caller should wait for.
  new Response('');
  collectGarbageSooner();

  return async (call) => {
    if (FORBIDDEN_METHOD.test(call.method)) {
      return encodeReply({ message: `a fetch handler cannot take ${call.method}` }, 405);
    }
    const url = call.url || 'http://localhost/';
    if (!URL.canParse(url)) return encodeReply({ message: 'the Host header is not valid' }, 400);
    const signal = signalOf(call, WATCH_CLIENT_AFTER_MS);
    const response = await handler(toRequest(call, url, signal), process.env, contextOf(call));
    return toReply(response, call.method, signal);
  };
}

/**
 * Node's requests, streams and signals last until a full collection. V8 would put that off until a
 * busy handler had filled a container of the default size.
 */
function collectGarbageSooner(): void {
  setFlagsFromString('--heap-growing-percent=50');
  if (Number(process.env.FN_MEMORY) < SMALL_MEMORY_MB) {
    setFlagsFromString('--semi-space-growth-factor=1');
  }
}

function toRequest(call: Call, url: string, signal: AbortSignal): Request {
  const { method } = call;
  const body = method === 'GET' || method === 'HEAD' || call.length === 0 ? null : call.body;
  const request = new Request(url, { method, body, signal, duplex: 'half' });
  requests.set(call, request);
  const { headers } = request;
  // A handler may pass its headers on to another server, which must not get the call's token.
  eachHeader(call.headers, (name, value) => {
    if (name.toLowerCase() !== 'fn-service-token') headers.append(name, value);
  });
  if (body && call.length !== undefined) headers.set('content-length', String(call.length));
  return request;
}

function contextOf(call: Call): FetchContext {
  const running = currentCall();
  return {
    callId: call.id,
    get deadline() {
      return new Date(call.deadline);
    },
    token: call.token,
    invoke: invokeAs(call.token),
    emit: emitAs(call.token),
    waitUntil(task) {
      if (running) running.openTasks++;
      void runInBackground(task).then(() => running && running.openTasks--);
    },
    passThroughOnException() {},
    props: {},
  };
}

let backgroundTasks = 0;
let isStopping = false;

/** A listener of our own keeps the FDK from exiting at once. */
function stopAfterTasks(): void {
  isStopping = true;
}

/** Logs a task's failure, and lets it use the time that a container is given to stop. */
async function runInBackground(task: unknown): Promise<void> {
  if (backgroundTasks++ === 0) process.on('SIGTERM', stopAfterTasks);
  try {
    await task;
  } catch (error) {
    console.error('A task given to waitUntil failed:', error);
  }
  if (--backgroundTasks > 0) return;
  process.off('SIGTERM', stopAfterTasks);
  if (isStopping && process.listenerCount('SIGTERM') === 1) process.exit(0);
}
