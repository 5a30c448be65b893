import {
  type Definition,
  groupHeaders,
  type HeaderList,
  HotfnError,
  type Invocation,
  isObject,
  pathnameOf,
  tryJson,
} from '../../../common';
import { defineTask } from '../../offload/tasks';
import { type Input, readArguments } from './arguments';
import { checkArguments } from './check';
import { acceptance, detailedError } from './responses';

export interface ServiceRequest extends Input {
  appId: string;
  definition: Definition;
  alias: string;
  queued: boolean;
  url: string | undefined;
  headers: HeaderList;
  remoteAddress: string;
}

/** Checks a request's arguments. Gives the body of the call, and for a queued one the client's answer. */
export const prepareInvocation = defineTask(
  __filename,
  async function prepareInvocation(request: ServiceRequest) {
    const { definition, queued } = request;
    const given = await readArguments(request, definition.params);
    const faults = checkArguments(definition.params, given);
    if (faults) throw detailedError('ParameterError', faults);
    return {
      invocation: encodeInvocation(request, given.values),
      accepted: queued ? acceptance(definition, given.values) : undefined,
    };
  },
);

/** The body that the node runtime receives. */
function encodeInvocation(request: ServiceRequest, values: Map<string, unknown>): Buffer {
  const { definition } = request;
  const buffers: string[] = [];
  // Only `context` can show a function its undeclared parameters.
  const names = definition.context ? [...values.keys()] : definition.params.map(({ name }) => name);
  const params = names.map((name): [string, unknown] => {
    const value = values.get(name);
    if (!Buffer.isBuffer(value)) return [name, value];
    buffers.push(name);
    return [name, value.toString('base64')];
  });
  const invocation: Invocation = {
    app: request.appId,
    pathname: pathnameOf(definition),
    async: definition.format.async ?? false,
    background: request.queued,
    signature: definition.params.map(({ name, type }) => [name, type]),
    params: Object.fromEntries(params),
    buffers,
    returns: definition.returns.type,
    context: definition.context ? contextOf(request) : null,
  };
  try {
    return Buffer.from(JSON.stringify(invocation));
  } catch {
    // A control character takes six in JSON, and a string holds 512 MB.
    throw new HotfnError(
      'too_large',
      'the parameters are too large as JSON; send bytes as a buffer',
    );
  }
}

function contextOf(request: ServiceRequest): Invocation['context'] {
  const { definition, alias, body, url, method, remoteAddress } = request;
  const grouped = Object.entries(groupHeaders(request.headers, (name) => name.toLowerCase()));
  const headers = Object.fromEntries(
    grouped.map(([name, all]) => [name, all.join(name === 'cookie' ? '; ' : ', ')]),
  );
  if (body.length > 0) headers['content-length'] = String(body.length);
  const sent = headers['x-authorization-keys'];
  const offered = sent && tryJson(Buffer.from(sent));
  const keys = (definition.keys ?? []).map((key): [string, unknown] => [
    key,
    isObject(offered) && Object.hasOwn(offered, key) ? offered[key] : null,
  ]);
  return {
    name: definition.name,
    alias,
    path: alias.split('/'),
    remoteAddress,
    http: { url, method, headers, body: body.toString() },
    keys: Object.fromEntries(keys),
    user: null,
    service: null,
  };
}
