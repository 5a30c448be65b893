import {
  type Dispatch,
  requestTarget,
  endToEnd,
  filterHeaders,
  findHeader,
  headerLines,
  statedLength,
} from '../../common';
import type { Format } from './format';
import { HttpExchange } from './http-exchange';
import { type StdioCall, StdioChannel } from './stdio-channel';

const isNotOurs = (name: string): boolean => !name.startsWith('fn_') && name !== 'fn-call-id';

function requestHead({ id, deadline, serviceToken, request }: Dispatch): string {
  const { method, url, params } = request;
  const headers = filterHeaders(request.headers, isNotOurs);
  if (findHeader(headers, 'host') === undefined) headers.push('Host', 'localhost');
  headers.push('Fn_call_id', id, 'Fn_deadline', deadline);
  headers.push('Fn_method', method, 'Fn_request_url', url);
  if (params) headers.push('Fn_params', params);
  if (serviceToken) headers.push('Fn_service_token', serviceToken);
  return `${method} ${requestTarget(url)} HTTP/1.1\r\n${headerLines(headers)}`;
}

function begin({ call, sink, wire, checkEcho, settle }: StdioCall): HttpExchange {
  const exchange: HttpExchange = new HttpExchange(
    wire,
    sink,
    (status, headers, declared) => {
      checkEcho(findHeader(headers, 'fn_call_id'));
      if (findHeader(headers, 'fn_error') === 'true') return 'failed';
      return {
        status,
        headers: filterHeaders(endToEnd(headers), isNotOurs),
        statedLength: statedLength(headers, 'fn_content_length') ?? (declared || undefined),
      };
    },
    settle,
  );
  exchange.answersHead = call.request.method === 'HEAD';
  exchange.send(requestHead(call), call);
  return exchange;
}

export const httpFormat: Format = {
  io: 'stdin',
  repliesOnStdout: true,
  callsPerContainer: 'sequential',
  open: (sandbox, events) => Promise.resolve(new StdioChannel(sandbox, events, begin)),
};
