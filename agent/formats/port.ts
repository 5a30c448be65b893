import {
  type Dispatch,
  filterHeaders,
  findHeader,
  headerLines,
  replyHeaders,
  requestTarget,
  UPGRADE_HEADERS,
  withHyphens,
} from '../../common';
import type { HeadReader } from './reply-head';
import { socketFormat } from './socket-channel';

/** What only the agent may say to a server. */
const OURS = new Set(['fn-call-id', 'fn-deadline', 'fn-service-token', 'fn-invoke-type']);

const isTheirs = (name: string): boolean => !OURS.has(withHyphens(name));

/** A call that did not come through a trigger is a POST to the root. */
function requestHead({ id, deadline, serviceToken, request }: Dispatch): string {
  const { gateway, method, url, upgrade } = request;
  const headers = filterHeaders(request.headers, isTheirs);
  let head = `${method} ${gateway ? requestTarget(url) : '/'} HTTP/1.1\r\n${headerLines(headers)}`;
  if (findHeader(headers, 'host') === undefined) head += 'Host: localhost\r\n';
  head += `Fn-Call-Id: ${id}\r\nFn-Deadline: ${deadline}\r\n`;
  if (serviceToken) head += `Fn-Service-Token: ${serviceToken}\r\n`;
  return upgrade ? head + headerLines(UPGRADE_HEADERS) : head;
}

const readHead: HeadReader = (status, headers, statedLength) => ({
  status,
  headers: filterHeaders(replyHeaders(status, headers), (name) => name !== 'fn-call-id'),
  statedLength,
});

/** An ordinary HTTP server on $PORT. Requests and replies cross as they are. */
export const portFormat = socketFormat('port', {
  requestHead,
  headReader: () => readHead,
  isPlainHttp: true,
});
