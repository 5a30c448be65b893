import { Agent, type IncomingHttpHeaders, request as open } from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

export interface Options {
  method?: string;
  /** An object, or names and values in turn to repeat a header. */
  headers?: Record<string, string> | string[];
  /** Anything but a string, a Buffer or a stream is sent as JSON. */
  body?: unknown;
  signal?: AbortSignal;
}

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  rawHeaders: string[];
  body: Buffer;
  text: string;
  /** `undefined` unless the body is JSON. */
  json: any;
}

const agent = new Agent({ keepAlive: true });

/** Unlike `fetch`, it sends any header as given and has no timeout. With a body it is a POST. */
export function request(url: string, { method, headers = {}, body, signal }: Options = {}) {
  const isRaw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
  const isJson = !isRaw && !(body instanceof Readable);
  const list = Array.isArray(headers) ? [...headers] : Object.entries(headers).flat();
  const lacks = (name: string) =>
    !list.some((one, at) => at % 2 === 0 && one.toLowerCase() === name);
  const payload = isJson ? JSON.stringify(body) : body;
  const { origin, host } = new URL(url);
  if (lacks('host')) list.push('Host', host);
  if (isJson && lacks('content-type')) list.push('Content-Type', 'application/json');
  if (payload !== undefined && !(payload instanceof Readable)) {
    list.push('Content-Length', String(Buffer.byteLength(payload as string)));
  }
  method ??= body === undefined ? 'GET' : 'POST';

  return new Promise<Answer>((resolve, reject) => {
    const options = {
      method,
      path: url.slice(origin.length),
      headers: list as never,
      agent,
      signal,
    };
    const req = open(origin, options, (res) => {
      buffer(res).then((bytes) => {
        const { statusCode: status = 0, headers, rawHeaders } = res;
        const text = bytes.toString();
        resolve({ status, headers, rawHeaders, body: bytes, text, json: tryParse(text) });
      }, reject);
    });
    req.on('error', reject);
    if (payload instanceof Readable) payload.pipe(req);
    else req.end(payload);
  });
}

function tryParse(text: string) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Repeats `check` until it stops throwing, and returns its result. */
export async function eventually<T>(check: () => T | Promise<T>, ms = 45_000): Promise<T> {
  for (const deadline = Date.now() + ms; ; await sleep(100)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Keeps `connections` calls in flight until `stop`, which returns their results or errors. */
export function underLoad<T>(connections: number, call: (serial: number) => Promise<T>) {
  const results: (T | Error)[] = [];
  let [serial, running] = [0, true];
  const loops = Array.from({ length: connections }, async () => {
    while (running) {
      results.push(await call(serial++).catch((error: Error) => sleep(20, error)));
    }
  });
  return {
    results,
    /** Resolves once `count` more calls have ended. */
    async progress(count = 50) {
      const goal = results.length + count;
      while (results.length < goal) await sleep(20);
    },
    async stop() {
      running = false;
      await Promise.all(loops);
      return results;
    },
  };
}
