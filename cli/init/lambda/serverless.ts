import {
  describeKey,
  type Fields,
  fieldsOf,
  type LambdaFunction,
  type LambdaProject,
  listOf,
  plainText,
  Reader,
  type Resolver,
} from './project';

/** What a function takes from `provider`, unless it has its own. */
const INHERITED = ['runtime', 'memorySize', 'timeout', 'environment', 'ephemeralStorageSize'];
const CARRIED = [
  ...INHERITED,
  'handler',
  'image',
  'description',
  'reservedConcurrency',
  'events',
  'url',
];
/** These only say where and how to deploy. */
const OF_DEPLOYMENT = [
  'name',
  'stage',
  'region',
  'profile',
  'ecr',
  'httpApi',
  'lambdaHashingVersion',
];
const MAX_DEPTH = 16;
const MAX_VALUE_LENGTH = 100_000;

export function readServerless(file: Fields): LambdaProject {
  const resolve = variableResolver(file);
  const reader = new Reader(resolve);
  const provider = fieldsOf(file.provider);
  reader.others(provider, [...INHERITED, ...OF_DEPLOYMENT], 'provider.');
  reader.others(fieldsOf(provider.httpApi), ['payload'], 'provider.httpApi.');
  const { leftOut } = reader;
  if (file.layers) leftOut.push(describeKey('layers', file.layers));
  for (const plugin of listOf(fieldsOf(file.plugins).modules ?? file.plugins))
    leftOut.push(`the plugin ${plainText(plugin) ?? JSON.stringify(plugin)}`);
  for (const key of ['constructs', 'stepFunctions']) if (file[key]) leftOut.push(key);

  const functions: LambdaFunction[] = [];
  for (const group of listOf(file.functions)) {
    if (typeof group === 'string') leftOut.push(`the functions in ${group}`);
    for (const [id, own] of Object.entries(fieldsOf(group))) {
      if (typeof own === 'string') leftOut.push(`the function ${id}, which is ${own}`);
      else functions.push(readFunction(id, fieldsOf(own), provider, new Reader(resolve)));
    }
  }
  for (const group of listOf(file.resources)) {
    if (typeof group === 'string') leftOut.push(`the resources in ${group}`);
    for (const [id, resource] of Object.entries(fieldsOf(fieldsOf(group).Resources)))
      leftOut.push(`the resource ${id} (${plainText(fieldsOf(resource).Type) ?? 'of no type'})`);
  }
  return { name: resolve(fieldsOf(file.service).name ?? file.service), functions, leftOut };
}

function readFunction(id: string, own: Fields, provider: Fields, reader: Reader): LambdaFunction {
  const setting = (key: string): unknown =>
    own[key] ?? (INHERITED.includes(key) ? provider[key] : undefined);
  const text = (key: string): string | undefined => reader.text(key, setting(key));
  const number = (key: string): number | undefined => reader.number(key, setting(key));
  for (const { environment } of [provider, own])
    if (typeof environment === 'string') reader.leftOut.push(`the environment in ${environment}`);
  const fn: LambdaFunction = {
    id,
    description: text('description'),
    folder: '.',
    ...(own.image !== undefined && readImage(own.image, provider, reader)),
    runtime: text('runtime') ?? 'nodejs',
    handler: text('handler'),
    memory: number('memorySize') ?? 1024,
    timeout: number('timeout') ?? 6,
    tmpSize: number('ephemeralStorageSize'),
    maxInstances: number('reservedConcurrency'),
    environment: reader.environment({
      ...fieldsOf(provider.environment),
      ...fieldsOf(own.environment),
    }),
    routes: [],
    schedules: [],
    leftOut: reader.leftOut,
  };
  for (const event of listOf(own.events)) {
    if (typeof event === 'string') fn.leftOut.push(`the events in ${event}`);
    for (const [type, value] of Object.entries(fieldsOf(event))) {
      if (type === 'http' || type === 'httpApi') readRoute(fn, reader, type, value, own, provider);
      else if (type === 'schedule') readSchedule(fn, reader, value);
      else fn.leftOut.push(`the ${type} event ${JSON.stringify(value)}`);
    }
  }
  if (own.url) {
    const guard = fieldsOf(own.url).authorizer ? 'the IAM check of its function URL' : undefined;
    fn.routes.push({ method: 'ANY', format: '2.0', guard });
    reader.others(fieldsOf(own.url), ['authorizer', 'invokeMode'], 'url.');
  }
  reader.others(own, [...CARRIED, 'httpApi']);
  return fn;
}

/** An image is named by its URI, or by a key of `provider.ecr.images`. */
function readImage(value: unknown, provider: Fields, reader: Reader): Partial<LambdaFunction> {
  const given = fieldsOf(value);
  const name = reader.text('image', given.uri ?? given.name ?? value) ?? '';
  const defined = fieldsOf(fieldsOf(provider.ecr).images)[name];
  const { path, uri = defined ?? name, ...others } = fieldsOf(defined);
  reader.others({ ...given, ...others }, ['uri', 'name'], 'image.');
  if (path !== undefined) return { image: true, folder: reader.text('image.path', path) ?? '.' };
  return { image: reader.text('image', uri) || true };
}

function readRoute(
  fn: LambdaFunction,
  reader: Reader,
  type: 'http' | 'httpApi',
  value: unknown,
  own: Fields,
  provider: Fields,
): void {
  const fields = fieldsOf(value);
  const line =
    typeof value === 'string'
      ? value
      : `${plainText(fields.method) ?? '*'} ${plainText(fields.path) ?? '*'}`;
  const [method, path = '*'] = reader.text(`the ${type} event`, line)?.trim().split(/\s+/) ?? [];
  if (!method) return;
  const payload = fieldsOf(own.httpApi).payload ?? fieldsOf(provider.httpApi).payload;
  const hasPolicy = type === 'http' && fieldsOf(provider.apiGateway).resourcePolicy;
  const check =
    (fields.authorizer && 'authorizer') ||
    (fields.private && 'API key') ||
    (hasPolicy && 'resource policy');
  fn.routes.push({
    method: method === '*' ? 'ANY' : method.toUpperCase(),
    path: path === '*' ? '$default' : path,
    format: type === 'http' || Number(payload) === 1 ? '1.0' : '2.0',
    guard: check ? `the ${check as string} of ${line}` : undefined,
  });
  reader.others(fields, ['method', 'path', 'authorizer', 'private'], `${line}: `);
}

function readSchedule(fn: LambdaFunction, reader: Reader, value: unknown): void {
  const fields = typeof value === 'string' ? { rate: value } : fieldsOf(value);
  const isEnabled = reader.text('a schedule’s enabled', fields.enabled ?? true) === 'true';
  const timezone = reader.text('a schedule’s timezone', fields.timezone);
  for (const rate of listOf(fields.rate)) {
    const expression = reader.text('a schedule', rate);
    if (expression && isEnabled) fn.schedules.push({ expression, timezone });
    else if (expression) fn.leftOut.push(`the schedule ${expression}, which may be disabled`);
  }
  const read = ['rate', 'enabled', 'timezone', 'name', 'description', 'method'];
  reader.others(fields, read, 'a schedule’s ');
}

/**
 * Resolves `${self:…}`, the stage, and the fallback after a comma. It never reads this machine's
 * environment or AWS, whose values may be secrets and must not be written into a func.yml.
 */
function variableResolver(file: Fields): Resolver {
  const lookUp = (source: string, depth: number): string | undefined => {
    const [, literal] = /^["'](.*)["']$/s.exec(source) ?? [];
    if (literal !== undefined || /^(\d+|true|false)$/.test(source)) return literal ?? source;
    if (source === 'sls:stage' || source === 'self:provider.stage')
      return resolve(fieldsOf(file.provider).stage ?? 'dev', depth + 1);
    if (!source.startsWith('self:')) return undefined;
    const keys = source.slice('self:'.length).split('.');
    return resolve(
      keys.reduce<unknown>((at, key) => fieldsOf(at)[key], file),
      depth + 1,
    );
  };
  const resolve = (value: unknown, depth: number): string | undefined => {
    let text = depth < MAX_DEPTH ? plainText(value) : undefined;
    // The innermost variable comes first.
    for (let found; text && (found = /\$\{([^{}]*)\}/.exec(text));) {
      const [whole, sources = ''] = found;
      let replacement: string | undefined;
      for (const source of sources.match(/(?:"[^"]*"|'[^']*'|[^,])+/g) ?? [])
        replacement ??= lookUp(source.trim(), depth);
      if (replacement === undefined || text.length > MAX_VALUE_LENGTH) return undefined;
      const isInner = text.lastIndexOf('${', found.index - 1) > text.lastIndexOf('}', found.index);
      const isFallback = isInner && /,\s*$/.test(text.slice(0, found.index));
      text = text.replace(whole, () => (isFallback ? `"${replacement}"` : replacement));
    }
    return text;
  };
  return (value) => resolve(value, 0);
}
