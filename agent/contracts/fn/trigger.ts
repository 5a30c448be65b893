import {
  endToEnd,
  findHeader,
  type HeaderList,
  type ReplyHead,
  type ReplySink,
  type Target,
  toHeaderValue,
} from '../../../common';
import { newCall } from '../../calls/call';
import { enqueue, isAsync } from '../../ingress/enqueue';
import type { Incoming } from '../../ingress/incoming';
import type { Ingress, Services } from '../../ingress/ingress';
import { failAsFn, FN_STATUS } from '../../ingress/statuses';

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
  const { fn } = target;
  if (isAsync(incoming, target)) {
    const request = await incoming.toQueue(true);
    return enqueue(incoming, target, services, { trigger: 'http', request });
  }
  const call = newCall(incoming, target, 'http', await incoming.passOn(true, target));
  await services.runner.run(
    call,
    fn.headers || defaultType ? amending(incoming, fn.headers, defaultType) : incoming,
  );
}

/** Adds a function's `headers`, and a Content-Type, where its reply has none of the same name. */
function amending(
  sink: ReplySink,
  added: Record<string, string[]> = {},
  defaultType?: string,
): ReplySink {
  const amend = ({ headers, ...rest }: ReplyHead): ReplyHead => {
    const extra: HeaderList = Object.entries(added)
      .filter(([name]) => findHeader(headers, name.toLowerCase()) === undefined)
      .flatMap(([name, values]) => values.flatMap((value) => [name, toHeaderValue(value)]));
    const fallback = defaultType ? ['Content-Type', defaultType] : [];
    return { ...rest, headers: endToEnd([...fallback, ...extra, ...headers]) };
  };
  return {
    whole: (head, body) => sink.whole(amend(head), body),
    stream: (head, length) => sink.stream(amend(head), length),
  };
}
