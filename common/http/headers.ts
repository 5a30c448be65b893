import { eachHeader, findHeader, type HeaderList } from '../../fdk/src/wire';

const NOT_FORWARDED = new Set([
  'connection',
  'content-length',
  'expect',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/**
 * The headers that may travel on: not those of one connection, which include any that
 * `Connection` names, and not the framing, which each hop writes for itself. Of several
 * Content-Types the last is kept.
 */
export function endToEnd(headers: HeaderList): HeaderList {
  const kept: HeaderList = [];
  let named: string[] | undefined;
  let typeAt = -1;
  for (let i = 0; i < headers.length; i += 2) {
    const name = headers[i] as string;
    const value = headers[i + 1] as string;
    const lower = name.toLowerCase();
    if (lower === 'content-type') {
      if (typeAt === -1) typeAt = kept.push(name, value) - 1;
      else kept[typeAt] = value;
    } else if (!NOT_FORWARDED.has(lower)) {
      kept.push(name, value);
    } else if (lower === 'connection' && value !== 'keep-alive' && value !== 'close') {
      (named ??= []).push(...value.split(',').map((token) => token.trim().toLowerCase()));
    }
  }
  if (!named) return kept;
  const dropped = new Set(named);
  const rest: HeaderList = [];
  eachHeader(kept, (name, value) => {
    if (!dropped.has(name.toLowerCase())) rest.push(name, value);
  });
  return rest;
}

/** The headers of a server's reply that travel on. A 426 must still say what to upgrade to. */
export function replyHeaders(status: number, headers: HeaderList): HeaderList {
  const kept = endToEnd(headers);
  const upgrade = status === 426 ? findHeader(headers, 'upgrade') : undefined;
  // Given any other `Connection`, Node would keep a connection that its client had asked to close.
  if (upgrade) kept.push('Upgrade', upgrade, 'Connection', 'Upgrade, close');
  return kept;
}

/** The length that a function put in a header, if it is one. */
export function statedLength(headers: HeaderList, name = 'content-length'): number | undefined {
  const value = findHeader(headers, name);
  return value !== undefined && /^\d{1,15}$/.test(value) ? Number(value) : undefined;
}

/** Each hop of a WebSocket's handshake writes these for itself, in the request and in the 101. */
export const UPGRADE_HEADERS = ['Connection', 'Upgrade', 'Upgrade', 'websocket'];

/** A URL's path and query, as a request line has them. */
export function requestTarget(url: string): string {
  return url.replace(/^\w+:\/\/[^/]*/, '') || '/';
}

/** Whether a reply is server-sent events, whose client waits for the head before any event comes. */
export function isEventStream(headers: HeaderList): boolean {
  return /^text\/event-stream\b/i.test(findHeader(headers, 'content-type') ?? '');
}

/** Whether HTTP forbids a body with this status. */
export function isBodiless(status: number): boolean {
  return status === 204 || status === 304;
}

/** Marks a refusal that came before the function saw the call, so that it is safe to send elsewhere. */
export const NOT_RUN_HEADER = 'Fn-Not-Run';

export function bearerToken(authorization: string | undefined): string | undefined {
  return /^Bearer +(\S+)$/i.exec(authorization ?? '')?.[1];
}

/** `Connection` is a list, in any case, and may be repeated. */
export function asksToClose(headers: HeaderList): boolean {
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at] as string;
    const value = headers[at + 1] as string;
    if (name.length !== 10 || value === 'keep-alive' || name.toLowerCase() !== 'connection')
      continue;
    if (/(^|,)\s*close\s*(,|$)/i.test(value)) return true;
  }
  return false;
}

/** A header's name as CGI, WSGI and Rack understand it, to which `_` is `-`. */
export function withHyphens(name: string): string {
  return name.includes('_') ? name.replaceAll('_', '-') : name;
}
