import { eachHeader, isObject, isValidHeader } from '../../../common';
import {
  expressionIn,
  type HttpArguments,
  isJsonType,
  mediaTypeOf,
} from '../../../common/workflows';
import type { HttpReply, HttpRequest } from '../http-client/client';
import { Fault } from './fault';
import type { Step } from './step';

// `call: http`. The request is only described here; a container of the workflow's sends it.

/** The media types of NDJSON, JSON Lines and JSON text sequences (RFC 7464). */
const JSON_RECORDS = /(ndjson|jsonl|json-?lines|json-seq)$/;

const asText = (value: unknown): string =>
  typeof value === 'string' ? value : JSON.stringify(value);

/** A lone surrogate cannot be encoded, so it is replaced first. */
const percentEncode = (text: string): string => encodeURIComponent(Buffer.from(text).toString());

export async function httpRequest(step: Step<'call'>): Promise<HttpRequest> {
  const { run, node, scope } = step;
  const input = run.values.get(step.input);
  const {
    endpoint,
    output = 'content',
    redirect = false,
    ...rest
  } = node.task.with as HttpArguments;
  const uri = typeof endpoint === 'string' ? endpoint : endpoint.uri;
  const { method, headers, query, body } = (await scope.fill(rest, input)) as Record<
    string,
    unknown
  >;

  const url = parseUrl(
    expressionIn(uri) === undefined ? expand(uri, input) : await scope.evaluate(uri, input),
  );
  // `searchParams` would encode the endpoint's own query again, as a form.
  const added = pairsOf('query', query).map((pair) => pair.map(percentEncode).join('='));
  if (added.length > 0) url.search = [url.search, ...added].filter(Boolean).join('&');
  const fields = new Map(
    entriesOf('headers', headers).map(([name, value]) => [name.toLowerCase(), asText(value)]),
  );
  if (!fields.has('traceparent')) {
    eachHeader(run.input.origin.traceHeaders, (name, value) =>
      fields.set(name.toLowerCase(), value),
    );
  }
  const authorization = await scope.authorization();
  if (authorization)
    fields.set('authorization', `${authorization.scheme} ${authorization.parameter}`);
  if (body !== undefined && !fields.has('content-type'))
    fields.set('content-type', 'application/json');
  for (const [name, value] of fields) {
    if (!isValidHeader(name, value))
      throw Fault.of('validation', `the header ${name} is not valid`);
  }
  return {
    method: asText(method).toUpperCase(),
    uri: url.href,
    headers: Object.fromEntries(fields),
    body:
      body === undefined ? undefined : encodeBody(body, mediaTypeOf(fields.get('content-type'))),
    output,
    redirect,
  };
}

/** The task's result, unless the reply is a failure. */
export function readHttpReply(value: unknown): unknown {
  const reply = value as HttpReply;
  if ('result' in reply) return reply.result;
  const { kind, status, detail, inside } = reply;
  throw Fault.of(kind, detail, status, `${detail}: ${inside}`);
}

/** Fills each `{name}` from the input's own members. */
function expand(template: string, input: unknown): string {
  return template.replace(/\{([^{}]+)\}/g, (_, name: string) => {
    const value = isObject(input) && Object.hasOwn(input, name) ? input[name] : null;
    // A URL's parser would take dots alone for a step up the path, however they were escaped.
    if ((typeof value === 'object' && value !== null) || /^\.\.?$/.test(asText(value))) {
      throw Fault.of(
        'expression',
        `{${name}} in the endpoint must be a number or text, and not . or ..`,
      );
    }
    return value === null ? '' : percentEncode(asText(value));
  });
}

function parseUrl(text: unknown): URL {
  if (typeof text === 'string' && /^https?:/i.test(text) && URL.canParse(text))
    return new URL(text);
  throw Fault.of('validation', 'the endpoint is not an http:// or https:// URL');
}

function entriesOf(key: string, map: unknown = {}): [string, unknown][] {
  if (!isObject(map)) throw Fault.of('validation', `\`${key}\` must give an object`);
  return Object.entries(map).filter(([, value]) => value !== null);
}

/** The fields of a query or a form, in which a list repeats its name. */
function pairsOf(key: string, map: unknown): [string, string][] {
  return entriesOf(key, map).flatMap(([name, value]) =>
    [value].flat().map((one): [string, string] => [name, asText(one)]),
  );
}

function encodeBody(body: unknown, mediaType: string): string {
  if (isJsonType(mediaType)) return JSON.stringify(body);
  if (mediaType === 'application/x-www-form-urlencoded' && isObject(body)) {
    return new URLSearchParams(pairsOf('body', body)).toString();
  }
  if (Array.isArray(body) && JSON_RECORDS.test(mediaType)) {
    const separator = mediaType.endsWith('json-seq') ? '\x1e' : '';
    return body.map((item) => `${separator}${JSON.stringify(item)}\n`).join('');
  }
  return asText(body);
}
