import { isUtf8 } from 'node:buffer';
import {
  decode,
  eachHeader,
  findHeader,
  formatSize,
  type HeaderList,
  HotfnError,
  parseJson,
} from '../../common';
import { parseCloudEvent, WORKFLOW_LIMITS } from '../../common/workflows';
import { defineTask } from '../offload/tasks';
import type { EncodedEvent } from './engine/turn-types';

interface Request {
  headers: HeaderList;
  body: Buffer;
}

/** The events of a request in any mode of CloudEvents' HTTP binding: structured, batched or binary. */
export const readEvents = defineTask(
  __filename,
  function readEvents(request: Request): EncodedEvent[] {
    const isStructured = /^application\/cloudevents/i.test(
      findHeader(request.headers, 'content-type') ?? '',
    );
    const isBinary = !isStructured && findHeader(request.headers, 'ce-type') !== undefined;
    const given = isBinary ? fromBinaryMode(request) : parseJson(request.body);
    const list: unknown[] = Array.isArray(given) ? given : [given];
    const { eventsPerRequest, eventBytes } = WORKFLOW_LIMITS;
    if (list.length > eventsPerRequest) {
      throw new HotfnError('too_large', `a request may have at most ${eventsPerRequest} events`);
    }
    return list.map((fields) => {
      const event = parseCloudEvent(fields);
      const body = Buffer.from(JSON.stringify(event));
      if (body.length > eventBytes)
        throw new HotfnError('too_large', `an event may be at most ${formatSize(eventBytes)}`);
      return { id: event.id, source: event.source, type: event.type, body };
    });
  },
);

function fromBinaryMode({ headers, body }: Request): object {
  const attributes: [string, unknown][] = [];
  eachHeader(headers, (name, value) => {
    if (/^ce-/i.test(name)) attributes.push([name.slice(3).toLowerCase(), decode(value)]);
  });
  const type = findHeader(headers, 'content-type');
  if (body.length > 0) {
    attributes.push(['datacontenttype', type]);
    if (/json/i.test(type ?? '')) attributes.push(['data', parseJson(body)]);
    else if (isUtf8(body)) attributes.push(['data', body.toString()]);
    else attributes.push(['data_base64', body.toString('base64')]);
  }
  return Object.fromEntries(attributes);
}
