import {
  billedTime,
  type CallRecord,
  HotfnError,
  JsonGauge,
  LIMITS,
  NOT_RUN_HEADER,
  parseJson,
  type Reply,
  tryJson,
} from '../../../common';
import { newCall } from '../../calls/call';
import { concatInTurns } from '../../offload/buffers';
import { defineTask } from '../../offload/tasks';
import { enqueue, type Queued } from '../../ingress/enqueue';
import { type Incoming, jsonReply } from '../../ingress/incoming';
import type { Ingress } from '../../ingress/ingress';
import { FN_STATUS } from '../../ingress/statuses';

const EMPTY_PAYLOAD = Buffer.from('{}');

/** This API reports the function's failures as 500. */
export function sourceStatus({ code }: HotfnError): number {
  return FN_STATUS[code] === 502 ? 500 : FN_STATUS[code];
}

/** `POST /api/v1/functions/{id}/invoke` and `/async`: JSON in, and JSON in an envelope out. */
export const sourceIngress: Ingress = {
  async handle(incoming, target, services) {
    if (incoming.method !== 'POST')
      throw new HotfnError('method_not_allowed', 'method not allowed');
    const { path } = incoming;
    const given = await incoming.body(LIMITS.bufferedBodyBytes);
    const payload = given.length === 0 ? EMPTY_PAYLOAD : given;
    await checkPayload(payload, payload.length);
    const request = {
      ...incoming.withBody(false, payload),
      headers: ['Content-Type', 'application/json'],
    };
    if (path === '/async') {
      const call: Queued = { trigger: 'invoke', request, contract: 'source' };
      const answer = (id: string): Reply => jsonReply(202, { request_id: id, status: 'accepted' });
      return enqueue(incoming, target, services, call, answer);
    }

    const call = newCall(incoming, target, 'invoke', request);
    try {
      const options = {
        maxBytes: LIMITS.bufferedBodyBytes,
        keepPayloads: true,
        read: readSourceReply,
      };
      await respond(
        incoming,
        call.record,
        200,
        'body',
        await services.runner.collect(call, options),
      );
    } catch (thrown) {
      const error = HotfnError.from(thrown);
      if (error.transient || error.code === 'internal') throw error;
      if (error.details.agentSpecific) incoming.extraHeaders.push(NOT_RUN_HEADER, 'true');
      const cause = Buffer.from(JSON.stringify(call.record.error));
      await respond(incoming, call.record, sourceStatus(error), 'error', cause);
    }
  },

  fail(incoming, error) {
    incoming.sendJson(sourceStatus(error), { error: error.message });
  },
};

const checkPayload = defineTask(__filename, function checkPayload(payload: Buffer) {
  parseJson(payload, 'the payload');
});

/** The function's result as JSON. */
export function readSourceReply({ body }: Reply): Promise<Buffer> {
  return resultAsJson(body, body.length);
}

/** The function's JSON is passed on as text, so that no number loses its digits. */
const resultAsJson = defineTask(__filename, function resultAsJson(body: Buffer) {
  const text = body.toString();
  if (tryJson(body) !== undefined) return Buffer.from(text);
  const excess = /^\s*[[{]/.test(text) && new JsonGauge().excess(body);
  if (excess) throw new HotfnError('bad_response', `the function’s result ${excess}`);
  return Buffer.from(text === '' ? 'null' : JSON.stringify({ output: text }));
});

async function respond(
  incoming: Incoming,
  record: CallRecord,
  status: number,
  key: 'body' | 'error',
  json: Buffer,
): Promise<void> {
  const { id, duration_ms, cold_start } = record;
  const fields = JSON.stringify({
    request_id: id,
    status_code: status,
    duration_ms: Math.round(duration_ms),
    cold_start,
    billed_time_ms: billedTime(Math.round(duration_ms)),
  });
  const start = Buffer.from(`${fields.slice(0, -1)},"${key}":`);
  const body = await concatInTurns([start, json, Buffer.from('}')]);
  incoming.whole({ status, headers: ['Content-Type', 'application/json'] }, body);
}
