import { isUtf8 } from 'node:buffer';
import {
  type CallRequest,
  filterHeaders,
  formatSize,
  functionArn,
  HotfnError,
  LAMBDA_ARN_HEADER,
  LIMITS,
  type RequestHead,
  type Target,
  tryJson,
} from '../../../common';
import { defineTask } from '../../offload/tasks';

const EMPTY_EVENT = Buffer.from('{}');

const isTraceHeader = (name: string): boolean => name === 'traceparent' || name === 'tracestate';

/** The request that hands `event` to a function. Of the caller's headers, only a trace goes with it. */
export function invocation(target: Target, from: RequestHead, event: Buffer): CallRequest {
  const { method, route } = from;
  const headers = filterHeaders(from.headers, isTraceHeader);
  headers.push('Content-Type', 'application/json', LAMBDA_ARN_HEADER, functionArn(target));
  return { gateway: false, method, url: '', headers, route, body: event };
}

/** A caller's payload as an event. It must be JSON, because Lambda's runtimes exit on anything else. */
export async function payloadEvent(body: Buffer): Promise<Buffer> {
  if (body.length === 0) return EMPTY_EVENT;
  if (body.length > LIMITS.lambdaBytes) {
    const limit = formatSize(LIMITS.lambdaBytes);
    throw new HotfnError('invalid', `the payload of a Lambda function may be at most ${limit}`);
  }
  if (await isJson(body, body.length)) return body;
  throw new HotfnError('invalid', 'the payload of a Lambda function must be JSON');
}

const isJson = defineTask(__filename, function isJson(body: Buffer) {
  return isUtf8(body) && tryJson(body) !== undefined;
});
