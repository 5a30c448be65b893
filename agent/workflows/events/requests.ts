import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { HotfnError, LIMITS } from '../../../common';
import type { Parent } from '../../calls/call';
import type { ServiceTokens } from '../../calls/service-tokens';
import { Bodies } from '../../ingress/bodies';
import { FN_STATUS } from '../../ingress/statuses';
import type { Events } from './events';
import { readEvents } from './read-events';

/** Where a function posts events, on the socket in its container. */
export const SOCKET_EVENTS_PATH = '/events';

/** Takes the events in HTTP requests: those to the API, and those of functions. */
export class EventRequests {
  /** Apart from management's, since more people have an app's token than the admin's. */
  readonly #bodies = new Bodies(Infinity);
  readonly #events: Events;

  constructor(events: Events) {
    this.#events = events;
  }

  /** Resolves with the body of the answer, once the events are stored. */
  async take(appId: string, req: IncomingMessage, res: ServerResponse, parent?: Parent) {
    const body = await this.#bodies.read(req, res, LIMITS.managementBodyBytes, appId);
    const sent = await readEvents({ headers: req.rawHeaders, body }, body.length);
    const headers = [...(parent?.traceHeaders ?? []), ...req.rawHeaders];
    const callIds = await this.#events.publish(appId, sent, headers, parent);
    return { events: sent.map((event, at) => ({ id: event.id, call_ids: callIds[at] })) };
  }

  /** Serves `context.emit`. The calls that its events start are the sender's children, so a cycle ends. */
  socketListener(tokens: ServiceTokens): RequestListener {
    const take = async (req: IncomingMessage, res: ServerResponse): Promise<object> => {
      const parent = tokens.callerOf(req.headers.authorization);
      return this.take(parent.appId, req, res, parent);
    };
    return (req, res) => {
      const send = (status: number, body: object): void => {
        const json = JSON.stringify(body);
        const length = Buffer.byteLength(json);
        res.writeHead(status, { 'Content-Type': 'application/json', 'Content-Length': length });
        res.end(json);
      };
      take(req, res).then(
        (answer) => send(202, answer),
        (thrown: unknown) => {
          const { code, message } = HotfnError.from(thrown);
          send(FN_STATUS[code], { message, code });
        },
      );
    };
  }
}
