import {
  type Dispatch,
  filterHeaders,
  findHeader,
  headerLines,
  replyHeaders,
  requestTarget,
  UPGRADE_HEADERS,
} from '../../common';
import type { HeadReader } from './reply-head';
import { socketFormat } from './socket-channel';

/** What only the agent may say to a server. WSGI and Rack read `_` in a name as `-`. */
const OURS = new Set(['fn-call-id', 'fn-deadline', 'fn-service-token', 'fn-invoke-type']);

/** A call that did not come through a trigger is a POST to the root. */
function requestHead({ id, deadline, serviceToken, request }: Dispatch): string {
  const { gateway, method, url, upgrade } = request;
  const headers = filterHeaders(request.headers, (name) => !OURS.has(name.replaceAll('_', '-')));
  if (findHeader(headers, 'host') === undefined) headers.push('Host', 'localhost');
  headers.push('Fn-Call-Id', id, 'Fn-Deadline', deadline);
  if (serviceToken) headers.push('Fn-Service-Token', serviceToken);
  if (upgrade) headers.push(...UPGRADE_HEADERS);
  return `${method} ${gateway ? requestTarget(url) : '/'} HTTP/1.1\r\n${headerLines(headers)}`;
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
