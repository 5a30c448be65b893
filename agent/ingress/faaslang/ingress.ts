import { findHeader } from '../../../fdk/src/wire/headers';
import { newCall } from '../../calls/call';
import type { Reply } from '../../model/call';
import type { Target } from '../../model/entities';
import { HotfnError } from '../../model/errors';
import { VALUE_ERROR_HEADER } from '../../model/faaslang/invocation';
import { tryJson } from '../../model/json';
import { LIMITS } from '../../model/limits';
import { isAsync } from '../detach';
import type { Incoming } from '../incoming';
import type { Ingress } from '../ingress';
import { addressOf } from './address';
import { readArguments } from './arguments';
import { checkArguments } from './check';
import { encodeInvocation } from './invocation';
import { describeService } from './openapi';
import { acceptance, DetailedError, errorReply, jsonReply, send } from './responses';
import { findDefinition } from './routes';

const METHODS = ['GET', 'POST', 'OPTIONS', 'HEAD'];
const EMPTY: Reply = { status: 200, headers: [], body: Buffer.alloc(0) };
/** No function can have this name, which holds a dot. */
const OPENAPI = 'openapi.json';

/** Every route to a function with `integration: faaslang`. */
export const faaslangIngress: Ingress = {
  async handle(incoming, target, { runner, queue }) {
    const { id, method, tag } = incoming;
    if (!METHODS.includes(method)) {
      incoming.extraHeaders.push('Allow', METHODS.join(', '));
      throw new HotfnError('method_not_allowed', `${method} is not supported: use GET or POST`);
    }
    if (method === 'OPTIONS' || method === 'HEAD') return send(incoming, EMPTY);

    const { definitions = [] } = target.revision.spec;
    const { alias, background, query, contentType } = addressOf(incoming, definitions);
    if (alias === OPENAPI) return send(incoming, openApiReply(incoming, target));
    const definition = findDefinition(definitions, alias);
    if (!definition) throw new HotfnError('not_found', `the service has no function "${alias}"`);

    const body = await incoming.body(LIMITS.faaslangBodyBytes);
    const convert = 'x-convert-strings' in incoming.req.headers;
    const { params } = definition;
    const given = await readArguments({ method, contentType, query, body, convert }, params);
    const faults = checkArguments(params, given);
    if (faults) throw new DetailedError('ParameterError', faults);

    const { values } = given;
    const queued = background || isAsync(incoming, target);
    const invocation = encodeInvocation(incoming, target, {
      definition,
      alias,
      values,
      body,
      queued,
    });
    const request = { ...incoming.withBody(true, invocation), method: 'POST', headers: [] };
    if (queued) {
      await queue.submit({ id, target, trigger: 'http', request, tag });
      return send(incoming, acceptance(definition, values));
    }
    const options = { maxBytes: LIMITS.faaslangBodyBytes, read: unlessValueError };
    send(incoming, await runner.collect(newCall(incoming, target, 'http', request), options));
  },

  fail(incoming, error) {
    // A browser's preflight carries no token, and learns nothing from the answer.
    const isPreflight = incoming.method === 'OPTIONS' && error.code === 'unauthorized';
    send(incoming, isPreflight ? EMPTY : errorReply(error));
  },
};

function unlessValueError(reply: Reply): Reply {
  const isMarked =
    reply.status === 502 && findHeader(reply.headers, VALUE_ERROR_HEADER.toLowerCase());
  if (!isMarked) return reply;
  const returns = tryJson(reply.body) ?? {
    message: 'the value is too deep or too large to show',
    invalid: true,
  };
  throw new DetailedError('ValueError', { returns });
}

function openApiReply(incoming: Incoming, { app, fn, revision }: Target): Reply {
  const service = {
    title: `${app.name}/${fn.name}`,
    version: fn.version ?? String(revision.number),
    url: `${incoming.origin}/s/${encodeURIComponent(app.name)}/${encodeURIComponent(fn.name)}`,
    isPrivate: fn.private,
  };
  return jsonReply(200, describeService(service, revision.spec.definitions ?? []));
}
