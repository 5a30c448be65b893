import { decode, found, HotfnError } from '../../../common';
import type { ServiceTokens } from '../../calls/service-tokens';
import type { Ingress, Route } from '../../ingress/ingress';
import { FN_STATUS } from '../../ingress/statuses';
import { invokeIngress } from './invoke';

/** As `/invoke`. The caller is of the same app, so it is also told what the function threw. */
export const nestedIngress: Ingress = {
  handle: invokeIngress.handle,
  fail(incoming, { code, message, details: { failure } }) {
    const thrown = failure && { errorType: failure.errorType, errorMessage: failure.errorMessage };
    const body = { message, code, call_id: incoming.id, ...thrown };
    incoming.sendJson(FN_STATUS[code], body, ['Fn-Error-Code', code]);
  },
};

/** `POST /invoke/{name}` on the socket in a function's container: a call to another of its app. */
export function nestedRoute(tokens: ServiceTokens, integrations: Route['integrations']): Route {
  return {
    kind: 'nested',
    pattern: /^(.*)$/s,
    trigger: 'invoke',
    ingress: nestedIngress,
    integrations,
    locate(view, incoming, path) {
      const [, name] = /^\/invoke\/([^/]+)\/?$/.exec(path) ?? [];
      if (!name)
        throw new HotfnError('not_found', 'this socket serves only /invoke/{name} and /events');
      const parent = (incoming.parent = tokens.callerOf(incoming.req.headers.authorization));
      return found(view.fns.find(parent.appId, decode(name)), `The function ${decode(name)}`);
    },
  };
}
