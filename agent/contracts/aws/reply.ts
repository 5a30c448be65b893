import type { Reply } from '../../../common';
import type { Call } from '../../calls/call';
import { decodeResponse } from './http-response';
import { isResponseStream, readWholeStream } from './streams';

/** The response in a function's whole reply to an HTTP event. Its status becomes the call's. */
export async function readHttpReply(reply: Reply, { target, record }: Call): Promise<Reply> {
  const { body: json } = reply;
  const response = isResponseStream(reply)
    ? readWholeStream(reply)
    : await decodeResponse({ json, format: target.revision.spec.payload_format }, json.length);
  record.status_code = response.status;
  return response;
}
