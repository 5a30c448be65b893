import { eachHeader, isObject, isValidHeader } from '../../../common';
import {
  type Authentication,
  expressionIn,
  type HttpArguments,
  reusable,
} from '../../../common/workflows';
import type { HttpReply, HttpRequest } from '../../containers/http-client';
import { Fault } from './fault';
import type { Step } from './step';

// `call: http`. The request is only described here; a container of the workflow's sends it.

const asText = (value: unknown): string =>
  typeof value === 'string' ? value : JSON.stringify(value);

export async function httpRequest(step: Step<'call'>): Promise<HttpRequest> {
  const { run, node, scope } = step;
  const input = run.values.get(step.input);
  const {
    endpoint,
    output = 'content',
    redirect = false,
    ...rest
  } = node.task.with as HttpArguments;
  const { uri, authentication } = typeof endpoint === 'string' ? { uri: endpoint } : endpoint;
  const { method, headers, query, body } = (await scope.fill(rest, input)) as Record<
    string,
    unknown
  >;

  const url = parseUrl(
    expressionIn(uri) === undefined ? expand(uri, input) : await scope.evaluate(uri, input),
  );
  for (const [name, value] of entriesOf('query', query)) {
    for (const one of [value].flat()) url.searchParams.append(name, asText(one));
  }
  const fields = new Map(
    entriesOf('headers', headers).map(([name, value]) => [name.toLowerCase(), asText(value)]),
  );
  if (!fields.has('traceparent')) {
    eachHeader(run.input.origin.traceHeaders, (name, value) =>
      fields.set(name.toLowerCase(), value),
    );
  }
  if (authentication) fields.set('authorization', await credentials(step, authentication, input));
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
    body: body === undefined ? undefined : encodeBody(body, fields.get('content-type') ?? ''),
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
    return value === null ? '' : encodeURIComponent(Buffer.from(asText(value)).toString());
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

function encodeBody(body: unknown, contentType: string): string {
  if (/json/i.test(contentType)) return JSON.stringify(body);
  if (!/x-www-form-urlencoded/i.test(contentType) || !isObject(body)) return asText(body);
  const pairs = entriesOf('body', body).map(([name, value]): [string, string] => [
    name,
    asText(value),
  ]);
  return new URLSearchParams(pairs).toString();
}

async function credentials(
  { run, scope }: Step<'call'>,
  given: Authentication,
  input: unknown,
): Promise<string> {
  const { basic, bearer } =
    reusable(run.program.workflow.use?.authentications, given.use ?? '') ?? given;
  const written = basic ?? bearer ?? {};
  const found =
    'use' in written ? scope.secret(written.use as string) : await scope.fill(written, input);
  const part = (key: string): string => {
    const value = isObject(found) ? found[key] : undefined;
    if (value !== undefined && value !== null) return asText(value);
    throw Fault.of('configuration', `the authentication has no ${key}`);
  };
  if (bearer) return `Bearer ${typeof found === 'string' ? found : part('token')}`;
  const pair = typeof found === 'string' ? found : `${part('username')}:${part('password')}`;
  return `Basic ${Buffer.from(pair).toString('base64')}`;
}
