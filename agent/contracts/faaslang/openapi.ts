import { type Definition, NOT_FOUND, type Parameter, type Type } from '../../../common';

type Schema = Record<string, unknown>;

interface Service {
  title: string;
  version: string;
  /** Where the service's paths start. */
  url: string;
  isPrivate: boolean;
}

const ref = (name: string): Schema => ({ $ref: `#/components/schemas/${name}` });
const json = (schema: Schema): Schema => ({ 'application/json': { schema } });
const only = (name: string, schema: Schema): Schema => ({
  type: 'object',
  properties: { [name]: schema },
  required: [name],
  additionalProperties: false,
});

const SCHEMAS: Record<Type, Schema> = {
  boolean: { type: 'boolean' },
  string: { type: 'string' },
  number: { type: 'number' },
  float: { type: 'number' },
  integer: { type: 'integer', minimum: Number.MIN_SAFE_INTEGER, maximum: Number.MAX_SAFE_INTEGER },
  object: { type: 'object' },
  'object.http': ref('Http'),
  array: { type: 'array', items: {} },
  buffer: ref('Buffer'),
  any: {},
};
/** In a query, these are written as JSON. */
const STRUCTURED: Type[] = ['object', 'object.http', 'array', 'buffer'];

const COMPONENTS = {
  Buffer: {
    oneOf: [
      only('_base64', { type: 'string', contentEncoding: 'base64' }),
      only('_bytes', { type: 'array', items: { type: 'integer', minimum: 0, maximum: 255 } }),
    ],
  },
  Http: {
    type: 'object',
    required: ['body'],
    properties: {
      statusCode: { type: 'integer', minimum: 100, maximum: 599 },
      headers: { type: 'object' },
      body: { oneOf: [{ type: 'string' }, ref('Buffer')] },
    },
  },
  Error: only('error', {
    type: 'object',
    required: ['type', 'message'],
    properties: {
      type: { enum: ['ClientError', 'ParameterError', 'FatalError', 'RuntimeError', 'ValueError'] },
      message: { type: 'string' },
      details: { type: 'object' },
    },
  }),
};

const failure = (description: string): Schema => ({ description, content: json(ref('Error')) });
const ERRORS = {
  400: failure('ParameterError or ClientError: the request is at fault'),
  403: failure('RuntimeError: the function failed'),
  500: failure('FatalError: the function could not be run, or timed out'),
  502: failure('ValueError: the function returned a value of the wrong type'),
};

/** An OpenAPI 3.1 document. `__notfound__` functions have no path, and are left out. */
export function describeService(service: Service, definitions: Definition[]): Schema {
  const named = definitions.filter(({ name }) => !name.endsWith(NOT_FOUND));
  const bearer = { securitySchemes: { token: { type: 'http', scheme: 'bearer' } } };
  return {
    openapi: '3.1.0',
    info: { title: service.title, version: service.version },
    servers: [{ url: service.url }],
    ...(service.isPrivate && { security: [{ token: [] }] }),
    paths: Object.fromEntries(named.map((one) => [`/${one.name}`, describeFunction(one)])),
    components: { schemas: COMPONENTS, ...(service.isPrivate && bearer) },
  };
}

function describeFunction({ name, description, params, returns }: Definition): Schema {
  const operation = (method: string): Schema => ({
    // A name holds no dots, so no two functions get the same id.
    operationId: [method, ...name.split('/').filter(Boolean)].join('.'),
    summary: description.trim(),
    responses: {
      200: { description: returns.description || 'The result', content: resultOf(returns.type) },
      ...ERRORS,
    },
  });
  const body = {
    type: 'object',
    properties: Object.fromEntries(params.map((param) => [param.name, schemaOf(param)])),
    required: params.filter(isRequired).map((param) => param.name),
  };
  const parameters = params.map((param) => ({
    name: param.name,
    in: 'query',
    description: param.description,
    required: isRequired(param),
    ...(STRUCTURED.includes(param.type)
      ? { content: json(schemaOf(param)) }
      : { schema: schemaOf(param) }),
  }));
  return {
    get: { ...operation('get'), parameters },
    post: { ...operation('post'), requestBody: { required: true, content: json(body) } },
  };
}

function resultOf(type: Type): Schema {
  if (type === 'buffer') return { 'application/octet-stream': {} };
  return type === 'object.http' ? { '*/*': {} } : json(SCHEMAS[type]);
}

function schemaOf({ type, description, defaultValue }: Parameter): Schema {
  const nullable = defaultValue === null && type !== 'any';
  const schema = nullable ? { anyOf: [SCHEMAS[type], { type: 'null' }] } : SCHEMAS[type];
  return { ...schema, description, default: defaultValue };
}

function isRequired(param: Parameter): boolean {
  return param.defaultValue === undefined;
}
