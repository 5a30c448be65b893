import type { View } from '../catalog/view';
import { billedTime, type CallRecord } from '../model/call';
import { presentBody } from '../model/json';
import { KB } from '../model/limits';
import { omit } from '../model/omit';
import type { Payloads } from '../store/records';
import type { Parts } from './endpoint';

/** A list leaves out larger payloads. The single record has them. */
const LISTED_PAYLOAD_BYTES = 64 * KB;

export async function presentCalls(
  { view, records }: Parts,
  list: CallRecord[],
): Promise<object[]> {
  const payloads = await records.payloads(list, LISTED_PAYLOAD_BYTES);
  return list.map((record) => presentCall(view, record, payloads.get(record.id)));
}

export async function presentWhole({ view, records }: Parts, record: CallRecord): Promise<object> {
  return presentCall(view, record, (await records.payloads([record])).get(record.id));
}

function presentCall(view: View, record: CallRecord, { input, output }: Payloads = {}): object {
  const { fn_id, fn_name, created_at, started_at, completed_at, duration_ms } = record;
  const time = (ms: number | undefined): string | undefined =>
    ms ? new Date(ms).toISOString() : undefined;
  // An input is stored as it came, so that the call can be run again.
  const shown = input && presentBody('input', input.body, view.redactor(record.app_id));
  return {
    ...omit(record, ['fn_id', 'fn_name', 'start_log', 'interruptions']),
    function_id: fn_id,
    function_name: fn_name,
    duration_ms: Math.round(duration_ms),
    billed_time_ms: started_at ? billedTime(Math.round(duration_ms)) : 0,
    created_at: time(created_at),
    started_at: time(started_at),
    completed_at: time(completed_at),
    ...shown,
    ...(output && presentBody('output', output.body)),
  };
}
