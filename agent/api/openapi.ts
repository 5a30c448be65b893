import { z } from 'zod';
import { VERSION } from '../../common';
import { filtered } from './access';
import { type Endpoint, endpoint } from './endpoint';

const ANY = ['get', 'post', 'put', 'patch', 'delete'];

/** The call routes take what the function takes, so they have no schemas. */
const CALL_ROUTES: [path: string, methods: string[], summary: string][] = [
  ['/t/{app}/{source}', ANY, 'Call an HTTP trigger'],
  ['/r/{app}/{path}', ANY, 'Call an HTTP trigger, with the errors and defaults of 2018'],
  ['/invoke/{id}', ['post'], 'Invoke a function; with Fn-Invoke-Type: detached, asynchronously'],
  ['/f/{id}', ANY, 'Call a function with an HTTP event'],
  ['/f/{app}/{fn}', ANY, 'Call a function with an HTTP event, by name'],
  ['/s/{app}/{fn}/{name}', ['get', 'post'], 'Call an endpoint of a FaaSlang service'],
  ['/api/v1/functions/{id}/invoke', ['post'], 'Invoke a function made from source code'],
  ['/api/v1/functions/{id}/async', ['post'], 'Queue a call to a function made from source code'],
];

function schemaOf(schema: z.ZodType): z.core.JSONSchema.JSONSchema {
  const json = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  delete json.$schema;
  return json;
}

function pathParameters(path: string): object[] {
  const names = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name);
  return names.map((name) => ({ name, in: 'path', required: true, schema: { type: 'string' } }));
}

function scopesOf(access: Endpoint['access']): string[] {
  return typeof access === 'object' ? [access.scope] : [access ?? 'admin'];
}

function operation({ method, path, summary, body, query, status, access }: Endpoint): object {
  const open = access === 'anyone';
  const { properties = {}, required = [] } = query ? schemaOf(query) : {};
  const queryParameters = Object.entries(properties).map(([name, schema]) => {
    const hasDefault = typeof schema === 'object' && 'default' in schema;
    return { name, in: 'query', required: required.includes(name) && !hasDefault, schema };
  });
  return {
    tags: [open ? 'operations' : 'management'],
    summary,
    security: open ? [] : [{ bearer: scopesOf(access) }],
    parameters: [...pathParameters(path), ...queryParameters],
    requestBody: body && { content: { 'application/json': { schema: schemaOf(body) } } },
    responses: {
      [status ?? (method === 'delete' ? 204 : 200)]: { description: 'Success' },
      default: { description: 'An error, with its cause' },
    },
  };
}

function describe(endpoints: Endpoint[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const one of endpoints) (paths[one.path] ??= {})[one.method] = operation(one);
  for (const [path, methods, summary] of CALL_ROUTES) {
    const call = {
      tags: ['calls'],
      summary,
      // Only a private function needs a token.
      security: [{}, { bearer: [] }],
      parameters: pathParameters(path),
      responses: { default: { description: 'The function’s answer, or an error' } },
    };
    paths[path] = Object.fromEntries(methods.map((method) => [method, call]));
  }
  return {
    openapi: '3.1.0',
    info: { title: 'hotfn', version: VERSION },
    paths,
    components: { securitySchemes: { bearer: { type: 'http', scheme: 'bearer' } } },
  };
}

/** Adds the endpoint that describes them all. */
export function withOpenApi(endpoints: Endpoint[]): Endpoint[] {
  const self = endpoint({
    method: 'get',
    path: '/openapi.json',
    summary: 'Describe this API',
    access: filtered('read'),
    handle: ({ origin }) => ({ ...describe(all), servers: [{ url: origin }] }),
  });
  const all: Endpoint[] = [...endpoints, self];
  return all;
}
