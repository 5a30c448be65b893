import { newCall } from '../calls/call';
import { billedTime, type CallRecord, type Reply } from '../model/call';
import { HotfnError } from '../model/errors';
import { JsonGauge, parseJson, tryJson } from '../model/json';
import { LIMITS } from '../model/limits';
import type { Incoming } from './incoming';
import type { Ingress } from './ingress';
import { FN_STATUS } from './statuses';

const EMPTY_PAYLOAD = Buffer.from('{}');

/** This API reports the function's failures as 500. */
export function sourceStatus({ code }: HotfnError): number {
  return FN_STATUS[code] === 502 ? 500 : FN_STATUS[code];
}

/** `POST /api/v1/functions/{id}/invoke` and `/async`: JSON in, and JSON in an envelope out. */
export const sourceIngress: Ingress = {
  async handle(incoming, target, { runner, queue }) {
    if (incoming.method !== 'POST')
      throw new HotfnError('method_not_allowed', 'method not allowed');
    const { id, path } = incoming;
    const given = await incoming.body(LIMITS.bufferedBodyBytes);
    const payload = given.length === 0 ? EMPTY_PAYLOAD : given;
    parseJson(payload, 'the payload');
    const request = {
      ...incoming.withBody(false, payload),
      headers: ['Content-Type', 'application/json'],
    };
    if (path === '/async') {
      await queue.submit({ id, target, trigger: 'invoke', request });
      return incoming.sendJson(202, { request_id: id, status: 'accepted' });
    }

    const call = newCall(incoming, target, 'invoke', request);
    try {
      const options = { maxBytes: LIMITS.bufferedBodyBytes, keepPayloads: true, read: readResult };
      respond(incoming, call.record, 200, await runner.collect(call, options));
    } catch (thrown) {
      const error = HotfnError.from(thrown);
      if (error.transient || error.code === 'internal') throw error;
      respond(
        incoming,
        call.record,
        sourceStatus(error),
        `"error":${JSON.stringify(call.record.error)}`,
      );
    }
  },

  fail(incoming, error) {
    incoming.sendJson(sourceStatus(error), { error: error.message });
  },
};

/** The function's JSON is passed on as text, so that no number loses its digits. */
function readResult({ body }: Reply): string {
  const text = body.toString();
  if (tryJson(body) !== undefined) return `"body":${text}`;
  const excess = /^\s*[[{]/.test(text) && new JsonGauge().excess(body);
  if (excess) throw new HotfnError('bad_response', `the function’s result ${excess}`);
  return `"body":${text === '' ? 'null' : JSON.stringify({ output: text })}`;
}

function respond(incoming: Incoming, record: CallRecord, status: number, outcome: string): void {
  const { id, duration_ms, cold_start } = record;
  const fields = JSON.stringify({
    request_id: id,
    status_code: status,
    duration_ms: Math.round(duration_ms),
    cold_start,
    billed_time_ms: billedTime(Math.round(duration_ms)),
  });
  const body = Buffer.from(`${fields.slice(0, -1)},${outcome}}`);
  incoming.whole({ status, headers: ['Content-Type', 'application/json'] }, body);
}
