import { type ErrorCode, HotfnError } from '../../common';
import type { Incoming } from './incoming';

/** Fn's statuses. An ingress whose specification differs starts from these. */
export const FN_STATUS: Record<ErrorCode, number> = {
  invalid: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  method_not_allowed: 405,
  conflict: 409,
  too_large: 413,
  rate_limited: 429,
  cancelled: 408,
  busy: 503,
  queue_full: 503,
  draining: 503,
  unavailable: 503,
  internal: 500,
  agent_lost: 502,
  image_unavailable: 502,
  pull_timeout: 504,
  start_failed: 502,
  start_timeout: 504,
  timeout: 504,
  out_of_memory: 502,
  crashed: 502,
  function_error: 502,
  bad_response: 502,
  chain_too_deep: 508,
};

/** An error as a stranger may see it. What was wrong with their own request is no secret. */
export function withoutDetail(error: HotfnError): HotfnError {
  if (FN_STATUS[error.code] < 500) return error;
  return new HotfnError(error.code, error.transient ? 'try again later' : 'the call failed');
}

export function failAsFn(incoming: Incoming, { code, message }: HotfnError): void {
  incoming.sendJson(FN_STATUS[code], { message, code, call_id: incoming.id });
}
