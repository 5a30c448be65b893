import {
  type ErrorCode,
  findHeader,
  formatSize,
  HotfnError,
  LIMITS,
  type Reply,
  type RequestHead,
} from '../../../common';
import { newCall } from '../../calls/call';
import { enqueue, isAsync } from '../../ingress/enqueue';
import { encodeEvent } from './request';
import { readEventReply } from './response';
import type { Incoming } from '../../ingress/incoming';
import type { Ingress } from '../../ingress/ingress';
import { FN_STATUS } from '../../ingress/statuses';

type Request = RequestHead & { body: Buffer };

const STATUS: Record<ErrorCode, number> = {
  ...FN_STATUS,
  unauthorized: 403,
  cancelled: 400,
  busy: 429,
  queue_full: 429,
};

/** `/f/…`, and the triggers of functions with `integration: event`. */
export const eventIngress: Ingress = {
  async handle(incoming, target, services) {
    const { restricted, query } = incoming;
    const integration = restricted ? null : new URLSearchParams(query).get('integration');
    const raw = integration === 'raw' || integration === 'async';
    // A trigger's query is otherwise the function's own business.
    if (!raw && integration !== null && incoming.route === undefined) {
      throw new HotfnError('invalid', 'integration must be raw or async');
    }
    const body = await incoming.body(LIMITS.eventBytes);
    const request = raw ? rawRequest(incoming, body) : await eventRequest(incoming, body);

    if (integration === 'async' || isAsync(incoming, target)) {
      const contract = raw ? undefined : 'event';
      return enqueue(incoming, target, services, { trigger: 'http', request, contract });
    }
    const call = newCall(incoming, target, 'http', request);
    const reply = await services.runner.collect(call, {
      maxBytes: LIMITS.eventBytes,
      read: raw ? rawReply : readEventReply,
    });
    incoming.whole(reply, reply.body);
  },

  fail(incoming, error) {
    const { response } = error.details;
    if (response) return incoming.whole(response, response.body);
    const status = STATUS[error.code];
    const isFunctions = status === 502 || status === 504;
    incoming.sendJson(status, describe(error), isFunctions ? ['X-Function-Error', 'true'] : []);
  },
};

async function eventRequest(incoming: Incoming, body: Buffer): Promise<Request> {
  const { id, method, path, query, params, req } = incoming;
  const { rawHeaders: headers } = req;
  const address = incoming.clientAddress;
  const port = req.socket.remotePort ?? 0;
  const source = { id, method, path, query, headers, params, address, port, body };
  const json = await encodeEvent(source, body.length);
  if (json.length > LIMITS.eventBytes) {
    const limit = formatSize(LIMITS.eventBytes);
    throw new HotfnError('too_large', `the request, as an event, is over the limit of ${limit}`);
  }
  return direct(incoming, 'event', 'application/json', json);
}

function rawRequest(incoming: Incoming, body: Buffer): Request {
  return direct(incoming, 'raw', incoming.req.headers['content-type'], body);
}

/** The function sees none of the client's headers. The intent tells our runtimes what the body is. */
function direct(
  incoming: Incoming,
  intent: string,
  type: string | undefined,
  body: Buffer,
): Request {
  const headers = type ? ['Fn-Intent', intent, 'Content-Type', type] : ['Fn-Intent', intent];
  return { ...incoming.withBody(false, body), method: 'POST', headers };
}

function rawReply({ headers, body }: Reply): Reply {
  const type = findHeader(headers, 'content-type');
  return { status: 200, headers: type ? ['Content-Type', type] : [], body };
}

function describe({ code, message: errorMessage, details }: HotfnError): object {
  return details.failure ?? { errorMessage, errorType: code };
}
