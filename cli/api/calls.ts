import type { IncomingMessage } from 'node:http';
import { credentialsFor } from './call-credentials';
import { type Api, parseJson, route } from './client';
import type { CallRecord, Fn } from './types';

export interface CallOptions {
  tag?: string;
  async?: boolean;
}

export interface Destination {
  url: URL;
  /** Whether the call may need a token. A function that needs none should never see one. */
  authorise: boolean;
}

/** An event function is called raw: its handler gets the data, not an HTTP event around it. */
export function destinationOf(api: Api, fn: Fn, { tag, async }: CallOptions = {}): Destination {
  const url =
    fn.integration === 'event'
      ? api.url(route`/f/${fn.id}`, { integration: async ? 'async' : 'raw', tag })
      : api.url(route`/invoke/${fn.id}`, { tag });
  return { url, authorise: fn.private === true || fn.expose === 'triggers' };
}

export async function sendCall(
  api: Api,
  { url, authorise }: Destination,
  call: { body: Buffer | string; contentType: string; async?: boolean },
): Promise<IncomingMessage> {
  const headers = {
    ...(authorise && (await credentialsFor(api, url))),
    ...(call.async && { 'fn-invoke-type': 'detached' }),
    'content-type': call.contentType,
  };
  return api.send('POST', url, headers, call.body);
}

/** A direct invocation is a 200 whatever status the function chose, which is then in a header. */
export function statusOf({ statusCode = 0, headers }: IncomingMessage): number {
  return (statusCode === 200 && Number(headers['fn-http-status'])) || statusCode;
}

export function callIdOf({ headers }: IncomingMessage): string | undefined {
  return headers['fn-call-id']?.toString();
}

/** The cause in an error body of any ingress; undefined if the body is the function's own. */
export function causeOf(body: Buffer): string | undefined {
  const parsed = parseJson(body.toString()) as Record<string, unknown> | null | undefined;
  const nested = parsed?.error as { message?: unknown } | null | undefined;
  return [parsed?.message, parsed?.errorMessage, nested?.message].find(
    (text): text is string => typeof text === 'string',
  );
}

export function findCall(api: Api, id: string): Promise<CallRecord> {
  return api.get<CallRecord>(route`/v2/calls/${id}`);
}

export async function callLog(api: Api, fnId: string, callId: string): Promise<string[]> {
  const path = route`/v2/fns/${fnId}/calls/${callId}/log`;
  let log = '';
  let before: string | undefined;
  do {
    const page = await api.get<{ log: string; previous_cursor?: string }>(path, { before });
    log = page.log + log;
    before = page.previous_cursor;
  } while (before);
  return log === '' ? [] : log.replace(/\n$/, '').split('\n');
}
