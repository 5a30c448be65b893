import { isUtf8 } from 'node:buffer';
import {
  AWS_ACCOUNT,
  eachHeader,
  findHeader,
  fromHeaderValue,
  type HeaderList,
  type PayloadFormat,
  type RequestHead,
  type Target,
} from '../../../common';
import { defineTask } from '../../offload/tasks';
import { commonLogTime, dictionary, lastValues } from '../event/request';

/**
 * A request as the function is to see it. Its `url` and `route` lack any prefix that is hidden from the
 * function, and its forwarding headers are the agent's.
 */
export type HttpRequest = RequestHead & { body: Buffer };

interface Source {
  request: HttpRequest;
  format: PayloadFormat | undefined;
  id: string;
  time: number;
  apiId: string;
}

const STAGE = '$default';
const PROTOCOL = 'HTTP/1.1';
/** In payload 2.0 a body of any other type is in base64, even a form. */
const TEXT_TYPE = /^(text\/|application\/([\w.-]+\+)?(json|xml|javascript|yaml)\s*(;|$))/i;

/** The JSON that API Gateway, or a function URL, makes of a request that arrived at `time`. */
export function httpEvent(
  { app, revision }: Target,
  request: HttpRequest,
  id: string,
  time: number,
): Promise<Buffer> {
  const format = revision.spec.payload_format;
  return encodeHttpEvent({ request, format, id, time, apiId: app.name }, request.body.length);
}

const encodeHttpEvent = defineTask(__filename, function encodeHttpEvent(source: Source) {
  return Buffer.from(JSON.stringify(source.format === '1.0' ? restEvent(source) : v2Event(source)));
});

/** Payload 2.0 leaves out what is empty, and joins repeated values with commas. */
function v2Event({ request, id, time, apiId }: Source): object {
  const { method, body } = request;
  const { host, path, query } = splitUrl(request.url);
  const headers = dictionary<string>();
  eachHeader(headersOf(request), (written, bytes) => {
    const name = written.toLowerCase();
    const value = fromHeaderValue(bytes);
    const earlier = headers[name];
    headers[name] =
      earlier === undefined ? value : earlier + (name === 'cookie' ? '; ' : ',') + value;
  });
  const isText = TEXT_TYPE.test(headers['content-type'] ?? '') && isUtf8(body);
  const routeKey = routeKeyOf(request);
  return {
    version: '2.0',
    routeKey,
    rawPath: path,
    rawQueryString: query,
    cookies: headers.cookie?.split(/\s*;\s*/).filter(Boolean),
    headers,
    queryStringParameters: query ? joinedValues(groupQuery(query)) : undefined,
    pathParameters: pathParameters(request),
    requestContext: {
      accountId: AWS_ACCOUNT,
      apiId,
      domainName: host,
      domainPrefix: domainPrefixOf(host),
      http: {
        method,
        path,
        protocol: PROTOCOL,
        sourceIp: headers['x-forwarded-for'],
        userAgent: headers['user-agent'] ?? '',
      },
      requestId: id,
      routeKey,
      stage: STAGE,
      time: commonLogTime(new Date(time)),
      timeEpoch: time,
    },
    body: body.length > 0 ? body.toString(isText ? 'utf8' : 'base64') : undefined,
    isBase64Encoded: body.length > 0 && !isText,
  };
}

/** Payload 1.0 has null for what is empty, and keeps the case of headers' names. */
function restEvent({ request, id, time, apiId }: Source): object {
  const { method: httpMethod, body } = request;
  const { host, path, query } = splitUrl(request.url);
  const multiValueHeaders = dictionary<string[]>();
  eachHeader(headersOf(request), (name, value) =>
    (multiValueHeaders[name] ??= []).push(fromHeaderValue(value)),
  );
  const parameters = query ? groupQuery(query) : null;
  const resource = resourceOf(request);
  const isText = isUtf8(body);
  return {
    resource,
    path,
    httpMethod,
    headers: lastValues(multiValueHeaders),
    multiValueHeaders,
    queryStringParameters: parameters && lastValues(parameters),
    multiValueQueryStringParameters: parameters,
    pathParameters: pathParameters(request) ?? null,
    stageVariables: null,
    requestContext: {
      accountId: AWS_ACCOUNT,
      apiId,
      domainName: host,
      domainPrefix: domainPrefixOf(host),
      httpMethod,
      identity: {
        sourceIp: findHeader(request.headers, 'x-forwarded-for'),
        userAgent: fromHeaderValue(findHeader(request.headers, 'user-agent') ?? '') || null,
      },
      path,
      protocol: PROTOCOL,
      requestId: id,
      requestTime: commonLogTime(new Date(time)),
      requestTimeEpoch: time,
      resourcePath: resource,
      stage: STAGE,
    },
    body: body.length > 0 ? body.toString(isText ? 'utf8' : 'base64') : null,
    isBase64Encoded: !isText,
  };
}

function splitUrl(url: string): { host: string; path: string; query: string } {
  const [, host = '', path = '', query = ''] = /^\w+:\/\/([^/]*)([^?]*)\??(.*)/s.exec(url) ?? [];
  return { host, path, query };
}

const domainPrefixOf = (host: string): string => host.replace(/[.:].*/, '');

/** The ingress has removed the framing, and body parsers go by it. */
function headersOf({ headers, body }: HttpRequest): HeaderList {
  return body.length > 0 ? [...headers, 'Content-Length', String(body.length)] : headers;
}

function groupQuery(query: string): Record<string, string[]> {
  const groups = dictionary<string[]>();
  for (const [name, value] of new URLSearchParams(query)) (groups[name] ??= []).push(value);
  return groups;
}

function joinedValues(groups: Record<string, string[]>): Record<string, string> {
  const joined = dictionary<string>();
  for (const [name, values] of Object.entries(groups)) joined[name] = values.join(',');
  return joined;
}

/** A trigger's source as AWS writes it: `/users/:id/*` is `/users/{id}/{proxy+}`. */
function resourceOf({ route = '/*' }: HttpRequest): string {
  return route.replace(/\/:(\w+)/g, '/{$1}').replace(/\/\*$/, '/{proxy+}');
}

function routeKeyOf(request: HttpRequest): string {
  const { route = '/*', method } = request;
  if (route === '/*') return '$default';
  return `${route.endsWith('/*') ? 'ANY' : method} ${resourceOf(request)}`;
}

/** What a wildcard matched is `proxy`, unless that is nothing. */
function pathParameters({ params }: HttpRequest): Record<string, string> | undefined {
  if (!params) return undefined;
  const named = [...new URLSearchParams(params)]
    .filter(([, value]) => value !== '')
    .map(([name, value]): [string, string] => [name === '*' ? 'proxy' : name, value]);
  return named.length > 0 ? Object.fromEntries(named) : undefined;
}
