import { LIMITS, type Reply, type ReplySink, type Target } from '../../../common';
import { newCall } from '../../calls/call';
import { amending } from '../../ingress/amend';
import { enqueue, isAsync, isDetached } from '../../ingress/enqueue';
import type { Incoming } from '../../ingress/incoming';
import type { Ingress, Services } from '../../ingress/ingress';
import { failAsFn } from '../../ingress/statuses';
import { withDefaults } from '../fn/trigger';
import { restorePrefix } from '../fn/web-app';
import { httpEvent, type HttpRequest } from './http-event';
import { invocation, payloadEvent } from './invocation';
import { readHttpReply } from './reply';
import { StreamingSink } from './streams';

/** The triggers of a function with `integration: aws`, which stand in for API Gateway. */
export const awsTriggerIngress: Ingress = { handle: serveHttp, fail: failAsFn };

/** `/f/…` stands in for a function URL. As for any function, `?integration=raw` passes the body alone. */
export const awsUrlIngress: Ingress = {
  handle(incoming, target, services) {
    const mode = new URLSearchParams(incoming.query).get('integration');
    if (mode !== 'raw' && mode !== 'async') return serveHttp(incoming, target, services);
    return invoke(incoming, target, services, mode === 'async');
  },
  fail: failAsFn,
};

/** Stands in for Lambda's Invoke, on a route whose errors are those of `usual`. */
export function awsInvokeIngress(usual: Ingress): Ingress {
  return {
    // The usual ingress refuses any other method.
    handle: (incoming, target, services) =>
      incoming.method === 'POST'
        ? invoke(incoming, target, services, false)
        : usual.handle(incoming, target, services),
    fail: (incoming, error) => usual.fail(incoming, error),
  };
}

async function invoke(
  incoming: Incoming,
  target: Target,
  services: Services,
  isQueued: boolean,
): Promise<void> {
  const event = await payloadEvent(await incoming.body(LIMITS.lambdaBytes));
  const request = incoming.withBody(false, event);
  if (isQueued || isDetached(incoming))
    return enqueue(incoming, target, services, { trigger: 'invoke', request });
  const call = newCall(incoming, target, 'invoke', invocation(target, request, event));
  await services.runner.run(call, incoming);
}

async function serveHttp(incoming: Incoming, target: Target, services: Services): Promise<void> {
  const request = shownRequest(incoming, await incoming.body(LIMITS.lambdaBytes));
  // The queue keeps the request, and makes the event for the revision that takes it.
  if (isAsync(incoming, target))
    return enqueue(incoming, target, services, { trigger: 'http', request });

  const event = await httpEvent(target, request, incoming.id, incoming.arrivedAt);
  const call = newCall(incoming, target, 'http', invocation(target, request, event));
  call.request.route = incoming.route;
  const client = clientOf(incoming, request, target);
  const streaming = new StreamingSink(client, call.record);
  const response = await services.runner.collect<Reply | void>(call, {
    maxBytes: LIMITS.lambdaReplyBytes,
    intercept: (collector) => streaming.before(collector),
    read: (reply) => (streaming.hasTaken ? streaming.checkEnd() : readHttpReply(reply, call)),
  });
  if (response) client.whole(response, response.body);
}

function clientOf(incoming: Incoming, request: HttpRequest, { fn, revision }: Target): ReplySink {
  return amending(incoming, (head) => {
    const restored = restorePrefix(head, request, revision.spec);
    return fn.headers ? withDefaults(restored, fn.headers) : restored;
  });
}

/** The client's request, with the part of its path that the function sees. */
function shownRequest(incoming: Incoming, body: Buffer): HttpRequest {
  const { path, query, method, params, req } = incoming;
  const depth = hiddenDepth(incoming);
  const below = withoutSegments(path, depth);
  const [wholePath = ''] = (req.url ?? '').split('?', 1);
  const headers = incoming.forwardedHeaders(wholePath.slice(0, wholePath.length - below.length));
  const site = /^\w+:\/\/[^/]*/.exec(incoming.origin)?.[0] ?? '';
  const url = `${site}${below || '/'}${query && `?${query}`}`;
  const route = incoming.route && (withoutSegments(incoming.route, depth) || '/');
  return { gateway: true, method, url, headers, route, params, body };
}

/**
 * Below a wildcard, a function is at the root of a site, as it is at a function URL. Any other
 * trigger is a route of an API, whose handler sees the route's whole path.
 */
function hiddenDepth({ match }: Incoming): number {
  if (!match || match.trigger.strip_prefix === false) return 0;
  const { trigger, mountDepth } = match;
  const isOwnMount = mountDepth === trigger.source.replace(/\/$/, '').split('/').length - 1;
  return isOwnMount ? 0 : mountDepth;
}

function withoutSegments(path: string, count: number): string {
  return count === 0 ? path : path.slice(path.split('/', 1 + count).join('/').length);
}
