import type { Responder } from '../call';
import { takeStdout } from '../logs';
import { findHeader, headerLines } from '../wire/headers';
import type { Dialect } from './http-answer';
import { HttpConnection } from './http-connection';

const dialect: Dialect = {
  call: (method, headers, body) => ({
    id: findHeader(headers, 'fn_call_id') ?? '',
    deadline: findHeader(headers, 'fn_deadline') ?? '',
    method,
    url: findHeader(headers, 'fn_request_url') ?? '',
    headers,
    params: findHeader(headers, 'fn_params') ?? '',
    token: findHeader(headers, 'fn_service_token'),
    body,
  }),

  head: ({ status, headers }, { id }) =>
    `HTTP/1.1 ${status} ${status < 400 ? 'OK' : 'Error'}\r\n` +
    // Under its own name, a HEAD's length would promise a body on the pipe.
    headerLines([
      ...headers.map((text, at) =>
        at % 2 === 0 && /^content-length$/i.test(text) ? 'Fn_content_length' : text,
      ),
      'Fn_call_id',
      id,
    ]),

  failureHead: 'HTTP/1.1 502 Bad Gateway\r\nFn_error: true\r\n',
};

export function serveHttp(respond: Responder): void {
  const output = takeStdout().on('close', () => process.exit(1));
  new HttpConnection(process.stdin, output, dialect, async (call) => {
    const reply = await respond(call);
    // These statuses have no body, so one would be read as the start of the next reply.
    return reply.status === 204 || reply.status === 304 ? { ...reply, body: '' } : reply;
  });
}
