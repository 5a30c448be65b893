import type { Agent, IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { parseExactly, stringifyExactly } from '../../common';
import { parseAgentAddress, type SshAddress } from '../contexts/address';
import { findConnection } from '../contexts/connection';
import { CliError, quoteLog } from '../errors';
import type { Page } from './types';

type Query = Record<string, string | number | undefined>;

interface ErrorBody {
  message?: string;
  code?: string;
  exit_code?: number;
  log?: string[];
}

const PAGE_SIZE = 100;

/** The agent answered, and refused or failed. */
export class ApiError extends CliError {
  readonly status: number;
  /** Without the function's last output. */
  readonly summary: string;

  constructor(status: number, { message, exit_code, log }: ErrorBody) {
    const lines = [message ?? `the agent answered with status ${status}`];
    if (status === 401) lines.push("Set HOTFN_TOKEN to the agent's token.");
    if (typeof exit_code === 'number') lines.push(`Exit code: ${exit_code}`);
    const summary = lines.join('\n');
    if (log?.length) lines.push('Its last output:', quoteLog(log));
    super(lines.join('\n'));
    this.status = status;
    this.summary = summary;
  }
}

/** A tag for paths, which keeps each value inside its own segment. */
export function route(parts: TemplateStringsArray, ...values: string[]): string {
  const segments = values.map((value) => {
    if (/^\.{0,2}$/.test(value)) throw new CliError(`"${value}" is not a name or an id`);
    return encodeURIComponent(value);
  });
  return String.raw({ raw: parts }, ...segments);
}

export function readBody(response: IncomingMessage): Promise<Buffer> {
  return buffer(response).catch(() => {
    throw new CliError('the connection closed before the answer was complete');
  });
}

/** Gives undefined for text that is not JSON. A number that is too long for a double keeps its digits. */
export function parseJson(text: string): unknown {
  try {
    return parseExactly(text);
  } catch {
    return undefined;
  }
}

/** Gives a management request's response back if it succeeded, and otherwise throws its error. */
export async function checkStatus(response: IncomingMessage): Promise<IncomingMessage> {
  const status = response.statusCode ?? 0;
  if (status < 300) return response;
  throw new ApiError(status, parseJson((await readBody(response)).toString()) ?? {});
}

function describeFailure(
  { code = '', message }: NodeJS.ErrnoException,
  { origin }: URL,
  context?: string,
): string {
  if (code === 'ECONNRESET' || code === 'EPIPE') {
    return `the agent at ${origin} closed the connection without answering`;
  }
  const advice = /CERT|SIGNATURE/.test(code)
    ? 'To trust its certificate, name the file in NODE_EXTRA_CA_CERTS.'
    : context
      ? `That is the context ${context}. \`hotfn list contexts\` shows the others.`
      : 'Start one with `hotfn start`, or point HOTFN_API_URL at yours.';
  return `cannot reach the agent at ${origin} (${message || code}).\n${advice}`;
}

/** The agent, as the environment or a context names it. */
export class Api {
  /** What precedes each path. Through ssh, it is the agent's URL on its own machine. */
  readonly base: string;
  /** The agent as the user knows it: `base`, or the `ssh://` URL. */
  readonly address: string;
  readonly #ssh: SshAddress | undefined;
  readonly context: string | undefined;
  readonly #token: string | undefined;
  readonly #signal: AbortSignal | undefined;
  readonly #headers: OutgoingHttpHeaders;

  /** `signal` ends every request, and each has `headers`. */
  constructor(env = process.env, signal?: AbortSignal, headers: OutgoingHttpHeaders = {}) {
    this.#headers = headers;
    this.#signal = signal;
    const connection = findConnection(env);
    const { url, ssh } = parseAgentAddress(connection.url.trim(), connection.origin);
    this.#ssh = ssh;
    this.context = connection.context;
    // `fn` accepts an address that ends in the API's version.
    this.base = url.origin + url.pathname.replace(/(\/v[12])?\/*$/, '');
    this.address = ssh ? connection.url.trim() : this.base;
    this.#token = connection.token?.trim();
  }

  get credentials(): OutgoingHttpHeaders {
    return this.#token ? { authorization: `Bearer ${this.#token}` } : {};
  }

  url(path: string, query: Query = {}): URL {
    const url = new URL(this.base + path);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    return url;
  }

  /** The HTTP agent that a request to `url` must use, if it goes through ssh. */
  async tunnelFor(url: URL): Promise<Agent | undefined> {
    if (!this.#ssh || url.origin !== this.base) return undefined;
    const { connectThroughSsh } = await import('../contexts/ssh-tunnel.js');
    return connectThroughSsh(this.#ssh, url, this.#signal);
  }

  /** Explains why a request to `url` got no answer. */
  failure(error: NodeJS.ErrnoException, url: URL): CliError {
    if (!this.#ssh || url.origin !== this.base)
      return new CliError(describeFailure(error, url, this.context));
    return new CliError(
      `ssh reached ${this.#ssh.destination}, but no agent answered there at ${url.host} (${error.message}).\n` +
        'Check that it runs, and that sshd allows TCP forwarding. For another port, add ?port=N to the URL.',
    );
  }

  /** Sets no time limit: the agent bounds calls, pulls and starts, and some are long. */
  async send(
    method: string,
    url: URL,
    headers: OutgoingHttpHeaders,
    body?: Buffer | string,
  ): Promise<IncomingMessage> {
    const { request } = process.getBuiltinModule(
      url.protocol === 'https:' ? 'node:https' : 'node:http',
    ) as typeof import('node:http');
    const agent = (await this.tunnelFor(url)) ?? false;
    return new Promise((resolve, reject) => {
      request(
        url,
        { method, headers: { ...this.#headers, ...headers }, agent, signal: this.#signal },
        resolve,
      )
        .on('error', (error) => reject(this.failure(error, url)))
        .end(body);
    });
  }

  /** Makes a management request and gives its response, unread, if it succeeded. */
  async open(method: string, url: URL, body?: object): Promise<IncomingMessage> {
    const headers = { ...this.credentials, ...(body && { 'content-type': 'application/json' }) };
    return checkStatus(await this.send(method, url, headers, body && stringifyExactly(body)));
  }

  get<Result>(path: string, query?: Query): Promise<Result> {
    return this.#json('GET', this.url(path, query));
  }

  post<Result>(path: string, body: object = {}): Promise<Result> {
    return this.#json('POST', this.url(path), body);
  }

  put<Result>(path: string, body: object): Promise<Result> {
    return this.#json('PUT', this.url(path), body);
  }

  delete(path: string): Promise<void> {
    return this.#json('DELETE', this.url(path));
  }

  /** Follows cursors until the list ends or has `limit` items. */
  async list<Item>(path: string, query: Query = {}, limit = Infinity): Promise<Page<Item>> {
    const items: Item[] = [];
    let cursor = query.cursor?.toString();
    do {
      const per_page = Math.min(PAGE_SIZE, limit - items.length);
      const page = await this.get<Page<Item>>(path, { ...query, cursor, per_page });
      items.push(...page.items);
      cursor = page.next_cursor || undefined;
    } while (cursor && items.length < limit);
    return { items, next_cursor: cursor };
  }

  async #json<Result>(method: string, url: URL, body?: object): Promise<Result> {
    const text = (await readBody(await this.open(method, url, body))).toString();
    const result = parseJson(text);
    if (result === undefined && (text !== '' || method === 'GET')) {
      throw new CliError(`${this.address} does not answer like an agent. Check HOTFN_API_URL.`);
    }
    return result as Result;
  }
}
