import { isUtf8 } from 'node:buffer';
import { type IncomingMessage, validateHeaderName, validateHeaderValue } from 'node:http';
import { z } from 'zod';
import { DOMAIN_CHECK_PATH, KB, messageOf, type TestAnswer } from '../../common';
import { callIdOf, destinationOf, statusOf } from '../api/calls';
import { type Api, ApiError, route } from '../api/client';
import { findFnById } from '../api/lookup';
import type { App, Fn } from '../api/types';

const SHOWN_BYTES = 256 * KB;

const testCall = z.object({
  fn_id: z.string().min(1),
  /** Without it, the function is invoked directly. */
  http: z
    .object({
      method: z.string().regex(/^[A-Z]+$/),
      host: z.string().optional(),
      path: z.string().startsWith('/'),
    })
    .optional(),
  headers: z.array(z.tuple([z.string(), z.string()])),
  body: z.string(),
  queue: z.boolean(),
});
type TestCall = z.output<typeof testCall>;

/** The request left, so the function may have run. After any other error of a test call, it has not. */
export class NoAnswer extends Error {}

const invalid = (message: string): ApiError => new ApiError(400, { message });

/** Calls a function for the page, which gets the answer as data: it never loads what a function sent. */
export async function sendTestCall(api: Api, input: unknown): Promise<TestAnswer> {
  const parsed = testCall.safeParse(input);
  if (!parsed.success) throw invalid(z.prettifyError(parsed.error));
  const call = parsed.data;
  const fn = await findFnById(api, call.fn_id);
  const { url, authorise } = await destination(api, fn, call);
  const headers = headersOf(call);
  if (authorise) (headers.authorization ??= []).unshift(await authorizationFor(api, fn));
  const host = call.http?.host;
  const began = performance.now();
  const response = await api
    .send(
      call.http?.method ?? 'POST',
      url,
      { ...headers, ...(host && { host }), 'content-length': Buffer.byteLength(call.body) },
      call.body,
    )
    .catch((error: unknown) => {
      throw new NoAnswer(messageOf(error));
    });
  return {
    ...(await readStart(response)),
    status: statusOf(response),
    headers: response.rawHeaders,
    call_id: callIdOf(response),
    duration_ms: performance.now() - began,
  };
}

/** A token that may not sign a service token is sent itself, and the agent decides whether it may call. */
async function authorizationFor(api: Api, { app_id }: Fn): Promise<string> {
  try {
    const { token } = await api.post<{ token: string }>(route`/v2/apps/${app_id}/service-tokens`);
    return `Bearer ${token}`;
  } catch (error) {
    const own = api.credentials.authorization;
    if (own && error instanceof ApiError && error.status === 403) return own;
    throw error;
  }
}

async function destination(api: Api, fn: Fn, { http, queue }: TestCall) {
  if (!http) return destinationOf(api, fn, { async: queue });
  const app = await api.get<App>(route`/v2/apps/${fn.app_id}`);
  // Resolved by itself first, so that no `..` leads out of the app's triggers.
  const { pathname, search } = new URL(`http://trigger${http.path}`);
  const prefix = http.host ? '' : route`/t/${app.name}`;
  if (http.host) await requireDomain(api, http.host);
  return { url: api.url(prefix + pathname + search), authorise: fn.private === true };
}

/** On any other host, the path would be one of management. */
async function requireDomain(api: Api, domain: string): Promise<void> {
  await api.get(DOMAIN_CHECK_PATH, { domain });
}

function headersOf({ headers, queue }: TestCall): Record<string, string[]> {
  const all = Object.create(null) as Record<string, string[]>;
  for (const [name, value] of headers) {
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value);
    } catch (error) {
      throw invalid(messageOf(error));
    }
    if (/^(host|content-length|transfer-encoding|connection|upgrade)$/i.test(name)) {
      throw invalid(`the header ${name} is the console's to set`);
    }
    (all[name.toLowerCase()] ??= []).push(value);
  }
  if (queue) all['fn-invoke-type'] = ['detached'];
  return all;
}

async function readStart(response: IncomingMessage): Promise<Pick<TestAnswer, 'body' | 'note'>> {
  const chunks: Buffer[] = [];
  let size = 0;
  let note: string | undefined;
  try {
    for await (const chunk of response as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      size += chunk.length;
      if (size <= SHOWN_BYTES) continue;
      note = `Only the first ${SHOWN_BYTES / KB} KB were read.`;
      break;
    }
  } catch {
    note = 'The connection closed before the answer was complete.';
  }
  const bytes = Buffer.concat(chunks).subarray(0, SHOWN_BYTES);
  // A cut may fall inside a character.
  const isText = [0, 1, 2, 3].some(
    (cut) => (note || !cut) && isUtf8(bytes.subarray(0, bytes.length - cut)),
  );
  if (isText) return { body: bytes.toString(), note };
  return {
    body: bytes.toString('base64'),
    note: `Not text, so shown in base64. ${note ?? ''}`.trim(),
  };
}
