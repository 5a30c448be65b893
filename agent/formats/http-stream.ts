import {
  type Dispatch,
  endToEnd,
  FramingError,
  headerLines,
  type HeaderList,
  HotfnError,
  type ReplyHead,
  statedLength,
} from '../../common';

import type { HeadReader } from './reply-head';
import { socketFormat } from './socket-channel';

const PREFIX = 'fn-http-h-';
/** What only the agent may say to a function, or to a client. */
const OURS = /^(host|fn-call-id|fn-deadline|fn-service-token|fn-invoke-type)$/i;

function requestHead({ id, deadline, serviceToken, request }: Dispatch): string {
  const { gateway, headers, method, url, params } = request;
  let head = `POST /call HTTP/1.1\r\nHost: localhost\r\nFn-Call-Id: ${id}\r\nFn-Deadline: ${deadline}\r\n`;
  if (serviceToken) head += `Fn-Service-Token: ${serviceToken}\r\n`;
  if (!gateway) return head + headerLines(withoutOurs(headers));

  // The specification's text names the first method header, and its example the second.
  head += `Fn-Intent: httprequest\r\nFn-Http-Method: ${method}\r\nFn-Http-Request-Method: ${method}\r\nFn-Http-Request-Url: ${url}\r\n`;
  if (params) head += `Fn-Http-Params: ${params}\r\n`;
  for (let i = 0; i < headers.length; i += 2) {
    const name = headers[i] as string;
    const isType = name.length === 12 && name.toLowerCase() === 'content-type';
    head += `${isType ? '' : 'Fn-Http-H-'}${name}: ${headers[i + 1]}\r\n`;
  }
  return head;
}

function withoutOurs(headers: HeaderList): HeaderList {
  return headers.filter((_, i) => !OURS.test(headers[i - (i % 2)] as string));
}

function hasSucceeded(status: number): boolean {
  if (status === 200 || status === 502) return status === 200;
  if (status === 504) throw new HotfnError('timeout', 'the function reported that it timed out');
  throw new FramingError(`its status is ${status}, where 200, 502 or 504 is expected`);
}

const readDirect: HeadReader = (status, headers) =>
  hasSucceeded(status) ? { status, headers: withoutOurs(endToEnd(headers)) } : 'failed';

const readGateway: HeadReader = (status, headers) =>
  hasSucceeded(status) ? transposeReply(headers) : 'failed';

function transposeReply(received: HeaderList): ReplyHead {
  const headers: HeaderList = [];
  let status = 200;
  for (let i = 0; i < received.length; i += 2) {
    const name = received[i] as string;
    const value = received[i + 1] as string;
    const lower = name.toLowerCase();
    if (lower === 'content-type') {
      // First, so that a type which the function chose for the client outranks its FDK's default.
      headers.unshift(name, value);
    } else if (lower === 'fn-http-status') {
      if (!/^[2-5]\d\d$/.test(value)) {
        throw new FramingError('its Fn-Http-Status is not from 200 to 599', value);
      }
      status = Number(value);
    } else if (lower.startsWith(PREFIX) && lower !== PREFIX && lower !== `${PREFIX}fn-call-id`) {
      headers.push(name.slice(PREFIX.length), value);
    }
  }
  return { status, headers: endToEnd(headers), statedLength: statedLength(headers) };
}

export const httpStreamFormat = socketFormat('socket', {
  requestHead,
  headReader: (call) => (call.request.gateway ? readGateway : readDirect),
});
