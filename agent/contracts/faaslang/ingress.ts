import {
  eachHeader,
  fromHeaderValue,
  HotfnError,
  LIMITS,
  type Reply,
  type Target,
} from '../../../common';
import { newCall } from '../../calls/call';

import { enqueue, isAsync, type Queued } from '../../ingress/enqueue';
import { type Incoming, jsonReply } from '../../ingress/incoming';
import type { Ingress } from '../../ingress/ingress';
import { addressOf } from './address';
import { prepareInvocation } from './invocation';
import { describeService } from './openapi';
import { errorReply, readServiceReply, send, withServiceHeaders } from './responses';
import { findDefinition } from './find-definition';

const METHODS = ['GET', 'POST', 'OPTIONS', 'HEAD'];
const EMPTY: Reply = { status: 200, headers: [], body: Buffer.alloc(0) };
/** No function can have this name, which holds a dot. */
const OPENAPI = 'openapi.json';

/** Every route to a function with `integration: faaslang`. */
export const faaslangIngress: Ingress = {
  async handle(incoming, target, services) {
    const { method } = incoming;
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
    const { invocation, accepted } = await prepareInvocation(
      {
        appId: target.app.id,
        definition,
        alias,
        queued: background || isAsync(incoming, target),
        method,
        url: incoming.req.url,
        headers: incoming.headers,
        remoteAddress: incoming.clientAddress,
        contentType,
        query,
        body,
        convert: 'x-convert-strings' in incoming.req.headers,
      },
      body.length,
    );
    const request = { ...incoming.withBody(true, invocation), method: 'POST', headers: [] };
    if (accepted) {
      const credentials = credentialsOf(incoming);
      const call: Queued = { trigger: 'http', request, contract: 'faaslang', credentials };
      return enqueue(incoming, target, services, call, () =>
        withServiceHeaders(incoming, accepted),
      );
    }
    const options = { maxBytes: LIMITS.faaslangBodyBytes, read: readServiceReply };
    send(
      incoming,
      await services.runner.collect(newCall(incoming, target, 'http', request), options),
    );
  },

  fail(incoming, error) {
    // A browser's preflight carries no token, and learns nothing from the answer.
    const isPreflight = incoming.method === 'OPTIONS' && error.code === 'unauthorized';
    send(incoming, isPreflight ? EMPTY : errorReply(error));
  },
};

/** A function's `context` holds the request's headers, so these are in the body of its call. */
function credentialsOf({ headers }: Incoming): string[] {
  const values: string[] = [];
  eachHeader(headers, (name, value) => {
    if (/^(authorization|cookie)$/i.test(name)) values.push(fromHeaderValue(value));
  });
  return values;
}

function openApiReply(incoming: Incoming, { app, fn, revision }: Target): Reply {
  const path = incoming.restricted
    ? (incoming.req.url ?? '').replace(/\/openapi\.json\/?(\?.*)?$/, '')
    : `/s/${encodeURIComponent(app.name)}/${encodeURIComponent(fn.name)}`;
  const service = {
    title: `${app.name}/${fn.name}`,
    version: fn.version ?? String(revision.number),
    url: incoming.origin + path,
    isPrivate: fn.private,
  };
  return jsonReply(200, describeService(service, revision.spec.definitions ?? []));
}
