import { groupHeaders } from '../../../fdk/src/wire/headers';
import type { Target } from '../../model/entities';
import { HotfnError } from '../../model/errors';
import { type Definition, pathnameOf } from '../../model/faaslang/definition';
import type { Invocation } from '../../model/faaslang/invocation';
import { isObject } from '../../model/faaslang/types';
import { tryJson } from '../../model/json';
import type { Incoming } from '../incoming';

interface Checked {
  definition: Definition;
  alias: string;
  values: Map<string, unknown>;
  /** The request's body, as it came. */
  body: Buffer;
  queued: boolean;
}

/** The body that the node runtime receives. */
export function encodeInvocation(incoming: Incoming, target: Target, checked: Checked): Buffer {
  const { definition, values } = checked;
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
    app: target.app.id,
    pathname: pathnameOf(definition),
    async: definition.format.async ?? false,
    background: checked.queued,
    signature: definition.params.map(({ name, type }) => [name, type]),
    params: Object.fromEntries(params),
    buffers,
    returns: definition.returns.type,
    context: definition.context ? contextOf(incoming, checked) : null,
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

function contextOf(
  incoming: Incoming,
  { definition, alias, body }: Checked,
): Invocation['context'] {
  const grouped = Object.entries(groupHeaders(incoming.headers, (name) => name.toLowerCase()));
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
    remoteAddress: incoming.clientAddress,
    http: { url: incoming.req.url, method: incoming.method, headers, body: body.toString() },
    keys: Object.fromEntries(keys),
    user: null,
    service: null,
  };
}
