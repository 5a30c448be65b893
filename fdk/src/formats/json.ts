import { isUtf8 } from 'node:buffer';
import { collect, reportFailure, type Responder } from '../call';
import { settleReply, withinCall } from '../current-call';
import { takeStdout } from '../logs';
import { canonicalName, findHeader, groupHeaders, toHeaderValue } from '../wire/headers';
import { JsonFramer } from '../wire/json-framer';

interface Request {
  call_id?: string;
  deadline?: string;
  body?: string;
  service_token?: string;
  protocol?: {
    method?: string;
    request_url?: string;
    headers?: Record<string, string[]>;
    params?: Record<string, string>;
  };
}

export function serveJson(respond: Responder): void {
  const output = takeStdout();
  let framer = new JsonFramer(Infinity);
  process.stdin.on('data', (chunk: Buffer) => {
    while (chunk.length > 0) {
      chunk = chunk.subarray(framer.push(chunk));
      if (!framer.done) return;
      const request = JSON.parse(framer.bytes.toString()) as Request;
      void withinCall(request.call_id ?? '', () => answer(request, respond)).then((reply) => {
        output.write(`${JSON.stringify(reply)}\n\n`);
      });
      framer = new JsonFramer(Infinity);
    }
  });
}

async function answer(request: Request, respond: Responder): Promise<object> {
  const { call_id = '', protocol = {} } = request;
  try {
    const reply = await settleReply(respond, {
      id: call_id,
      deadline: request.deadline ?? '',
      method: protocol.method ?? 'POST',
      url: protocol.request_url ?? '',
      headers: Object.entries(protocol.headers ?? {}).flatMap(([name, values]) =>
        values.flatMap((value) => [name, toHeaderValue(value)]),
      ),
      params: new URLSearchParams(protocol.params).toString(),
      token: request.service_token,
      body: Buffer.from(request.body ?? ''),
    });
    const body = await collect(reply.body);
    if (!isUtf8(body)) throw new Error('the json format cannot carry a reply that is not UTF-8');
    return {
      call_id,
      body: body.toString(),
      content_type: findHeader(reply.headers, 'content-type'),
      protocol: { status_code: reply.status, headers: groupHeaders(reply.headers, canonicalName) },
    };
  } catch (thrown) {
    return { call_id, body: '', fn_error: reportFailure(thrown), protocol: { status_code: 502 } };
  }
}
