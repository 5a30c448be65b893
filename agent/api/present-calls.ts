import {
  billedTime,
  type CallRecord,
  KB,
  omit,
  presentBody,
  redactor,
  stringifyExactly,
} from '../../common';
import { FN_STATUS } from '../ingress/statuses';
import { defineTask } from '../offload/tasks';
import type { AgentParts } from './endpoint';

/** A list leaves out larger payloads. The single record has them. */
const LISTED_PAYLOAD_BYTES = 64 * KB;

interface Calls {
  calls: { record: CallRecord; runAt?: number; input?: Buffer; output?: Buffer }[];
  secrets: string[];
  /** The key of the list, and the fields beside it. Without one, the only call is the document. */
  list?: { key: string; fields: object };
}

/** The JSON of a list of one app's calls, under `key` and beside `fields`. */
export function presentCalls(
  parts: AgentParts,
  list: CallRecord[],
  key: string,
  fields: object,
): Promise<Buffer> {
  return encode(parts, list, LISTED_PAYLOAD_BYTES, { key, fields });
}

export function presentWhole(parts: AgentParts, record: CallRecord): Promise<Buffer> {
  return encode(parts, [record]);
}

async function encode(
  { view, records, queue }: AgentParts,
  found: CallRecord[],
  maxBytes?: number,
  list?: Calls['list'],
): Promise<Buffer> {
  const payloads = await records.payloads(found, maxBytes);
  const runTimes = await queue.runTimes(found);
  let size = 0;
  const calls = found.map((record) => {
    const stored = payloads.get(record.id);
    const input = (stored?.redacted_input ?? stored?.input)?.body;
    const output = stored?.output?.body;
    size += (input?.length ?? 0) + (output?.length ?? 0);
    return { record, runAt: runTimes.get(record.id), input, output };
  });
  const { secrets } = view.redactor(found[0]?.app_id ?? '');
  return encodeCalls({ calls, secrets, list }, size);
}

const encodeCalls = defineTask(__filename, function encodeCalls({ calls, secrets, list }: Calls) {
  // A body may hold what has become a secret since it was stored.
  const redact = redactor(secrets);
  const items = calls.map(({ record, runAt, input, output }) => ({
    ...presentRecord(record, runAt),
    ...(input && presentBody('input', redact.bytes(input))),
    ...(output && presentBody('output', redact.bytes(output))),
  }));
  return Buffer.from(stringifyExactly(list ? { [list.key]: items, ...list.fields } : items[0]));
});

function presentRecord(record: CallRecord, runAt: number | undefined): object {
  const { fn_id, fn_name, created_at, started_at, completed_at, duration_ms } = record;
  const time = (ms: number | undefined): string | undefined =>
    ms ? new Date(ms).toISOString() : undefined;
  return {
    ...omit(record, [
      'fn_id',
      'fn_name',
      'start_log',
      'agent_specific',
      'interruptions',
      'blocked_at',
      'isolated',
      'run',
      'http_step',
    ]),
    // An agent of 0.2.0 that ends a run leaves this in its record.
    waiting: record.status === 'running' ? record.waiting : undefined,
    run_id: record.run?.id,
    function_id: fn_id,
    function_name: fn_name,
    http_status: record.status_code ?? (record.error_code && FN_STATUS[record.error_code]),
    duration_ms: Math.round(duration_ms),
    billed_time_ms: started_at && !record.workflow ? billedTime(Math.round(duration_ms)) : 0,
    created_at: time(created_at),
    run_at: time(runAt),
    started_at: time(started_at),
    completed_at: time(completed_at),
  };
}
