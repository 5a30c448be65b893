import { type Call, signalOf } from './call';
import { type Emit, emitAs } from './emit';
import { type Invoke, invokeAs } from './invoke';
import {
  filterHeaders,
  findHeader,
  fromHeaderValue,
  groupHeaders,
  type HeaderList,
  isValidHeader,
  toHeaderValue,
} from './wire/headers';

/** What a handler knows of its call, and how it shapes the response. */
export interface Context {
  readonly callId: string;
  /** When the agent stops waiting for the call. */
  readonly deadline: Date;
  /** The app's config, the function's config and secrets, and the `FN_*` variables. */
  readonly config: Readonly<Record<string, string | undefined>>;
  readonly fnId: string;
  readonly fnName: string;
  readonly appId: string;
  readonly appName: string;
  /** The memory limit, in MB. */
  readonly memory: number;
  /** The room under /tmp, in MB. */
  readonly tmpSize: number;
  /** The client's method; `POST` for a direct invocation. */
  readonly method: string;
  /** The client's full URL; empty for a direct invocation over http-stream. */
  readonly url: string;
  /** Every value of each request header, by lower-case name. */
  readonly headers: Readonly<Record<string, string[] | undefined>>;
  /** The trigger's `:name` parameters, and its wildcard as `*`. */
  readonly params: Readonly<Record<string, string | undefined>>;
  /** With `service_account`, a token that can call the app's private functions. */
  readonly token: string | undefined;
  /** With `service_account`, calls another function of the app. */
  readonly invoke: Invoke;
  /** With `service_account`, sends an event to the app. */
  readonly emit: Emit;
  /** Aborts when the client leaves, with the formats http-stream and http. */
  readonly signal: AbortSignal;
  /** The response's status, 200 to 599. */
  status: number;
  /** The first value of a request header. */
  header(name: string): string | undefined;
  /** Sets a response header, replacing its earlier values. */
  setHeader(name: string, value: string | readonly string[]): void;
  /** Adds a value to a response header, as each `Set-Cookie` needs. */
  addHeader(name: string, value: string): void;
}

export class CallContext implements Context {
  readonly #call: Call;
  #status = 200;
  #headers: Context['headers'] | undefined;
  responseHeaders: HeaderList = [];

  constructor(call: Call) {
    this.#call = call;
  }

  get callId(): string {
    return this.#call.id;
  }
  get deadline(): Date {
    return new Date(this.#call.deadline);
  }
  get config(): Context['config'] {
    return process.env;
  }
  get fnId(): string {
    return process.env.FN_FN_ID ?? '';
  }
  get fnName(): string {
    return process.env.FN_FN_NAME ?? process.env.FN_NAME ?? '';
  }
  get appId(): string {
    return process.env.FN_APP_ID ?? '';
  }
  get appName(): string {
    return process.env.FN_APP_NAME ?? '';
  }
  get memory(): number {
    return Number(process.env.FN_MEMORY ?? 0);
  }
  get tmpSize(): number {
    return Number(process.env.FN_TMPSIZE ?? 0);
  }
  get method(): string {
    return this.#call.method;
  }
  get url(): string {
    return this.#call.url;
  }
  get headers(): Context['headers'] {
    return (this.#headers ??= groupHeaders(this.#call.headers, (name) => name.toLowerCase()));
  }
  get params(): Context['params'] {
    return Object.fromEntries(new URLSearchParams(this.#call.params));
  }
  get token(): string | undefined {
    return this.#call.token;
  }
  get invoke(): Invoke {
    return invokeAs(this.#call.token);
  }
  get emit(): Emit {
    return emitAs(this.#call.token);
  }

  get signal(): AbortSignal {
    return signalOf(this.#call);
  }

  get status(): number {
    return this.#status;
  }
  set status(status: number) {
    if (!Number.isInteger(status) || status < 200 || status > 599) {
      throw new RangeError(`a status must be a whole number from 200 to 599, not ${status}`);
    }
    this.#status = status;
  }

  header(name: string): string | undefined {
    const value = findHeader(this.#call.headers, name.toLowerCase());
    return value === undefined ? undefined : fromHeaderValue(value);
  }

  setHeader(name: string, value: string | readonly string[]): void {
    const replaced = name.toLowerCase();
    this.responseHeaders = filterHeaders(this.responseHeaders, (other) => other !== replaced);
    for (const one of [value].flat()) this.addHeader(name, one);
  }

  addHeader(name: string, value: string): void {
    const bytes = toHeaderValue(String(value));
    if (!isValidHeader(name, bytes)) {
      throw new TypeError(`the header ${JSON.stringify(name)} has a character that HTTP forbids`);
    }
    // Framing is ours to write, but the answer to a HEAD states the length of a body it does not have.
    const isFraming = /^(content-length|transfer-encoding|connection)$/i.test(name);
    const isHeadLength = this.method === 'HEAD' && /^content-length$/i.test(name);
    if (!isFraming || isHeadLength) this.responseHeaders.push(name, bytes);
  }
}
