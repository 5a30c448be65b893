import { isUtf8 } from 'node:buffer';
import {
  eachHeader,
  findHeader,
  formatSize,
  type HeaderList,
  HotfnError,
  parseExactly,
  parseJson,
  stringifyExactly,
  tryJson,
} from '../../../common';
import {
  isJsonType,
  mediaTypeOf,
  parseCloudEvent,
  WORKFLOW_LIMITS,
} from '../../../common/workflows';
import { defineTask } from '../../offload/tasks';
import type { EncodedEvent } from '../engine/turn-types';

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
    // An event's data is passed on with every digit of its numbers.
    const exact = isBinary ? list : [parseExactly(request.body.toString())].flat();
    return list.map((fields, at) => {
      const event = parseCloudEvent(fields);
      const { data } = exact[at] as { data?: unknown };
      const body = Buffer.from(stringifyExactly('data' in event ? { ...event, data } : event));
      if (body.length > eventBytes)
        throw new HotfnError('too_large', `an event may be at most ${formatSize(eventBytes)}`);
      return { id: event.id, source: event.source, type: event.type, body };
    });
  },
);

function fromBinaryMode({ headers, body }: Request): object {
  const attributes: [string, unknown][] = [];
  eachHeader(headers, (name, value) => {
    if (/^ce-/i.test(name))
      attributes.push([name.slice(3).toLowerCase(), decodeHeader(name, value)]);
  });
  const type = findHeader(headers, 'content-type');
  if (body.length > 0) attributes.push(['datacontenttype', type], dataOf(body, mediaTypeOf(type)));
  return Object.fromEntries(attributes);
}

/** Unquotes the value, and then percent-decodes it once. A `%` that begins no escape stays as it is. */
function decodeHeader(name: string, value: string): string {
  const quoted = /^"((?:[^"\\]|\\.)*)"$/.exec(value)?.[1];
  const text = quoted?.replace(/\\(.)/g, '$1') ?? value;
  try {
    return text.replace(/(?:%[\da-f]{2})+/gi, decodeURIComponent);
  } catch {
    throw new HotfnError('invalid', `the percent-encoding of the header ${name} is not UTF-8`);
  }
}

function dataOf(body: Buffer, mediaType: string): [member: string, value: unknown] {
  // A type such as application/x-json holds JSON, but one such as application/x-ndjson may not.
  const read = isJsonType(mediaType) ? parseJson : tryJson;
  if (mediaType.includes('json') && read(body) !== undefined)
    return ['data', parseExactly(body.toString())];
  return isUtf8(body) ? ['data', body.toString()] : ['data_base64', body.toString('base64')];
}
