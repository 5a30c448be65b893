import {
  endToEnd,
  findHeader,
  type HeaderList,
  isWebApp,
  type ReplyHead,
  type ReplySink,
  type Target,
  toHeaderValue,
} from '../../../common';
import { newCall } from '../../calls/call';
import { amending } from '../../ingress/amend';
import { enqueue, isAsync } from '../../ingress/enqueue';
import type { Incoming } from '../../ingress/incoming';
import type { Ingress, Services } from '../../ingress/ingress';
import { isWebSocket } from '../../ingress/listener';
import { failAsFn, FN_STATUS } from '../../ingress/statuses';
import { restorePrefix, showToWebApp } from './web-app';

/** `/t/{app}/{source}`: the function sees the client's request, and shapes the response. */
export const triggerIngress: Ingress = {
  handle: (incoming, target, services) => serveHttp(incoming, target, services),
  fail: failAsFn,
};

/** `/r/{app}/{path}`: the same triggers, as Fn served them in 2018. */
export const routeIngress: Ingress = {
  handle(incoming, target, services) {
    incoming.extraHeaders.push('FN_CALL_ID', incoming.id);
    return serveHttp(incoming, target, services, 'application/json');
  },
  fail(incoming, { code, message }) {
    incoming.sendJson(FN_STATUS[code], { error: { message, code, call_id: incoming.id } });
  },
};

async function serveHttp(
  incoming: Incoming,
  target: Target,
  services: Services,
  defaultType?: string,
): Promise<void> {
  const { fn, revision } = target;
  const isWeb = isWebApp(revision.spec);
  if (isAsync(incoming, target)) {
    const request = await incoming.toQueue(true);
    if (isWeb) showToWebApp(incoming, request);
    return enqueue(incoming, target, services, { trigger: 'http', request });
  }
  const request = await incoming.passOn(true, target);
  let sink: ReplySink = incoming;
  if (fn.headers || defaultType) {
    sink = amending(sink, (head) => withDefaults(head, fn.headers, defaultType));
  }
  if (isWeb) {
    showToWebApp(incoming, request);
    request.upgrade = isWebSocket(incoming.req);
    sink = amending(sink, (head) => restorePrefix(head, request, revision.spec));
  }
  await services.runner.run(newCall(incoming, target, 'http', request), sink);
}

/** Adds a function's `headers`, and a Content-Type, where its reply has none of the same name. */
export function withDefaults(
  { status, headers, statedLength }: ReplyHead,
  added: Record<string, string[]> = {},
  defaultType?: string,
): ReplyHead {
  const extra: HeaderList = Object.entries(added)
    .filter(([name]) => findHeader(headers, name.toLowerCase()) === undefined)
    .flatMap(([name, values]) => values.flatMap((value) => [name, toHeaderValue(value)]));
  const lacksType = defaultType && findHeader(headers, 'content-type') === undefined;
  const fallback = lacksType ? ['Content-Type', defaultType] : [];
  return { status, headers: [...endToEnd([...fallback, ...extra]), ...headers], statedLength };
}
