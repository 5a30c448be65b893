import { parameterResolver } from './cloudformation';
import {
  type Fields,
  fieldsOf,
  type LambdaFunction,
  type LambdaProject,
  plainText,
  Reader,
  type Route,
} from './project';

const FUNCTION = 'AWS::Serverless::Function';
const CARRIED = [
  'CodeUri',
  'Description',
  'Environment',
  'EphemeralStorage',
  'Events',
  'FunctionUrlConfig',
  'Handler',
  'ImageUri',
  'InlineCode',
  'MemorySize',
  'PackageType',
  'ReservedConcurrentExecutions',
  'Runtime',
  'Timeout',
];

export function isSamTemplate({ Resources }: Fields): boolean {
  return Object.values(fieldsOf(Resources)).some((one) => fieldsOf(one).Type === FUNCTION);
}

export function readSam(template: Fields): LambdaProject {
  const project: LambdaProject = { functions: [], leftOut: [] };
  for (const [id, value] of Object.entries(fieldsOf(template.Resources))) {
    const resource = fieldsOf(value);
    if (resource.Type === FUNCTION) project.functions.push(readFunction(id, resource, template));
    else project.leftOut.push(`the resource ${id} (${plainText(resource.Type) ?? 'of no type'})`);
  }
  for (const [kind, fields] of Object.entries(fieldsOf(template.Globals))) {
    if (kind === 'Function') continue;
    project.leftOut.push(...Object.keys(fieldsOf(fields)).map((key) => `Globals.${kind}.${key}`));
  }
  return project;
}

function readFunction(id: string, resource: Fields, template: Fields): LambdaFunction {
  const reader = new Reader(parameterResolver(fieldsOf(template.Parameters)));
  const globals = fieldsOf(fieldsOf(template.Globals).Function);
  const own = fieldsOf(resource.Properties);
  const properties = { ...globals, ...own };
  // SAM adds a function's layers to the global ones, as it does its variables.
  if (globals.Layers && own.Layers) properties.Layers = [globals.Layers, own.Layers].flat();
  const variablesOf = ({ Environment }: Fields): Fields =>
    fieldsOf(fieldsOf(Environment).Variables);
  const text = (key: string): string | undefined => reader.text(key, properties[key]);
  const number = (key: string): number | undefined => reader.number(key, properties[key]);
  const { DockerContext, Dockerfile = 'Dockerfile' } = fieldsOf(resource.Metadata);
  const isImage = properties.PackageType === 'Image';

  const fn: LambdaFunction = {
    id,
    description: text('Description'),
    folder: (isImage ? plainText(DockerContext) : text('CodeUri')) ?? '.',
    inlineCode: text('InlineCode'),
    image: isImage ? (DockerContext === undefined && text('ImageUri')) || true : undefined,
    runtime: text('Runtime'),
    handler: isImage ? undefined : text('Handler'),
    memory: number('MemorySize') ?? 128,
    timeout: number('Timeout') ?? 3,
    tmpSize: reader.number('EphemeralStorage', fieldsOf(properties.EphemeralStorage).Size),
    maxInstances: number('ReservedConcurrentExecutions'),
    environment: reader.environment({ ...variablesOf(globals), ...variablesOf(own) }),
    routes: [],
    schedules: [],
    leftOut: reader.leftOut,
  };
  if (Dockerfile !== 'Dockerfile')
    fn.leftOut.push(`the name ${JSON.stringify(Dockerfile)}: rename that file to Dockerfile`);
  if (resource.Condition) fn.leftOut.push(`its Condition ${JSON.stringify(resource.Condition)}`);
  for (const [name, event] of Object.entries(fieldsOf(properties.Events)))
    readEvent(fn, reader, name, fieldsOf(event), template);
  if (properties.FunctionUrlConfig) {
    const config = fieldsOf(properties.FunctionUrlConfig);
    const guard = config.AuthType === 'NONE' ? undefined : 'the IAM check of its function URL';
    fn.routes.push({ method: 'ANY', format: '2.0', guard });
    reader.others(config, ['AuthType', 'InvokeMode'], 'FunctionUrlConfig.');
  }
  reader.others(properties, CARRIED);
  return fn;
}

function readEvent(
  fn: LambdaFunction,
  reader: Reader,
  name: string,
  { Type: type, Properties }: Fields,
  template: Fields,
): void {
  const properties = fieldsOf(Properties);
  const where = `the event ${name}’s `;
  const text = (key: string): string | undefined => reader.text(where + key, properties[key]);
  if (type === 'Api' || type === 'HttpApi') {
    const path = properties.Path === undefined ? '$default' : text('Path');
    const method = text('Method')?.toUpperCase() ?? 'ANY';
    const isRest = type === 'Api' || Number(text('PayloadFormatVersion')) === 1;
    const guard = guardOf(name, type, properties, template);
    if (path) fn.routes.push({ method, path, format: isRest ? '1.0' : '2.0', guard });
    const read = ['Path', 'Method', 'PayloadFormatVersion', 'Auth', 'RestApiId', 'ApiId'];
    reader.others(properties, read, where);
  } else if (type === 'Schedule' || type === 'ScheduleV2') {
    const expression = text(type === 'Schedule' ? 'Schedule' : 'ScheduleExpression');
    if (text('Enabled') === 'false' || text('State') === 'DISABLED')
      fn.leftOut.push(`the schedule ${name}, which is disabled`);
    else if (expression)
      fn.schedules.push({ expression, timezone: text('ScheduleExpressionTimezone') });
    const read = Object.keys(properties).filter((key) =>
      /^(Schedule|Enabled$|State$|Name$|Description$)/.test(key),
    );
    reader.others(properties, read, where);
  } else {
    fn.leftOut.push(`the ${plainText(type) ?? 'unknown'} event ${name}`);
  }
}

/** What checks a route's callers: by its own `Auth`, its API's, or the template's global one. */
function guardOf(name: string, type: string, event: Fields, template: Fields): Route['guard'] {
  const apiId = fieldsOf(event.RestApiId ?? event.ApiId).Ref;
  const api = fieldsOf(fieldsOf(template.Resources)[plainText(apiId) ?? '']);
  const { Authorizer, DefaultAuthorizer, ApiKeyRequired, ResourcePolicy } = {
    ...fieldsOf(fieldsOf(fieldsOf(template.Globals)[type]).Auth),
    ...fieldsOf(fieldsOf(api.Properties).Auth),
    ...fieldsOf(event.Auth),
  };
  const authorizer = Authorizer ?? DefaultAuthorizer ?? 'NONE';
  if (authorizer !== 'NONE')
    return `the authorizer ${plainText(authorizer) ?? JSON.stringify(authorizer)} of ${name}`;
  if (ApiKeyRequired) return `the API key of ${name}`;
  return ResourcePolicy ? `the resource policy of ${name}` : undefined;
}
