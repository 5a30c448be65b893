// The code of a workflow's container: it makes the workflow's HTTP calls, from the function's network.
// Its compiled text is loaded as a function from source code is, so it can import nothing of ours.

export interface HttpRequest {
  method: string;
  uri: string;
  headers: Record<string, string>;
  body?: string;
  output: 'content' | 'raw' | 'response';
  /** Whether a status of 3xx is a success. No redirect is followed. */
  redirect: boolean;
}

export type HttpReply =
  | { result: unknown }
  | {
      kind: 'communication' | 'timeout' | 'runtime';
      status?: number;
      detail: string;
      inside: string;
    };

/** The limit of any value in a workflow. */
const MAX_BYTES = 8 * 1024 * 1024;
/** The request is given up this long before the container would be, with the others in it. */
const MARGIN_MS = 250;
const QUOTED_BYTES = 500;

interface Context {
  getRemainingTimeInMillis(): number;
  signal: AbortSignal;
}

export async function send(request: HttpRequest, context: Context): Promise<HttpReply> {
  const { method, uri, headers, body } = request;
  const ended = new AbortController();
  const timer = setTimeout(() => ended.abort(), context.getRemainingTimeInMillis() - MARGIN_MS);
  context.signal.addEventListener('abort', () => ended.abort());
  try {
    const { signal } = ended;
    return await read(
      request,
      await fetch(uri, { method, headers, body, signal, redirect: 'manual' }),
    );
  } catch (error) {
    if (ended.signal.aborted) {
      return {
        kind: 'timeout',
        detail: 'the HTTP call timed out',
        inside: 'see `timeout` in func.yml',
      };
    }
    const { message, cause } = error as { message: string; cause?: NodeJS.ErrnoException };
    const inside = cause?.message || cause?.code || message;
    return { kind: 'communication', detail: 'the HTTP call failed', inside };
  } finally {
    clearTimeout(timer);
  }
}

async function read(request: HttpRequest, response: Response): Promise<HttpReply> {
  const { status } = response;
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    if ((size += chunk.length) > MAX_BYTES) {
      return {
        kind: 'runtime',
        detail: 'the HTTP response is too large',
        inside: 'the limit is 8 MB',
      };
    }
    chunks.push(chunk);
  }
  const bytes = Buffer.concat(chunks);
  if (status >= (request.redirect ? 400 : 300)) {
    const detail = `the server answered with status ${status}`;
    return {
      kind: 'communication',
      status,
      detail,
      inside: bytes.toString('utf8', 0, QUOTED_BYTES),
    };
  }
  if (request.output === 'raw') return { result: bytes.toString('base64') };
  const content = contentOf(bytes, response.headers.get('content-type') ?? '');
  if (request.output === 'content') return { result: content };
  const shown = Object.entries(request.headers).filter(([name]) => name !== 'authorization');
  return {
    result: {
      request: { method: request.method, uri: request.uri, headers: Object.fromEntries(shown) },
      statusCode: status,
      headers: headersOf(response),
      content,
    },
  };
}

/** Iteration gives each `Set-Cookie` by itself, whereas `get` joins them as it does any other header. */
function headersOf({ headers }: Response): Record<string, string | null> {
  return Object.fromEntries([...headers.keys()].map((name) => [name, headers.get(name)]));
}

function contentOf(bytes: Buffer, type: string): unknown {
  if (bytes.length === 0) return null;
  let text: string | undefined;
  try {
    text = new TextDecoder('utf-8', { fatal: true }).decode(bytes);
    return /json|^$/i.test(type) ? JSON.parse(text) : text;
  } catch {
    return text ?? bytes.toString('base64');
  }
}
