import type { CallRecord, Target } from '../../../common';
import { callAttributes } from '../../calls/call-trace';
import type { Records } from '../../calls/records';
import { unsealBody } from '../../calls/sealing';
import type { View } from '../../catalog/view';
import type { Delivery } from '../../queue/delivery';
import type { Progress } from '../../queue/store/queue';
import type { Store } from '../../main/store';
import type { LoadedRun } from '../store/turns';
import type { FunctionLogs } from '../../telemetry/function-logs';
import type { Tracer } from '../../telemetry/tracing';
import type { Ending } from '../engine/turn-types';
import type { Waiters } from '../waiters';

interface Parts {
  store: Store;
  view: View;
  delivery: Delivery;
  records: Records;
  logs: FunctionLogs;
  waiters: Waiters;
  tracer: Tracer | undefined;
}

const NO_BODY = Buffer.alloc(0);

/** Turns the end of a run into the end of its call. */
export class Endings {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** What is to be stored of a run that has ended. It has no target if its function was deleted. */
  async conclude(
    { record: before, origin }: LoadedRun,
    ending: Ending,
    target: Target | undefined,
  ): Promise<Progress> {
    const { store, view, delivery } = this.#parts;
    const { status, statusCode, body, error, detail } = ending;
    const now = Date.now();
    const record: CallRecord = {
      ...before,
      status,
      status_code: statusCode,
      error,
      error_code: (
        { success: undefined, failed: 'function_error', cancelled: 'cancelled' } as const
      )[status],
      completed_at: now,
      duration_ms: now - (before.started_at ?? now),
    };
    const output = { status: statusCode, headers: [], body };
    if (!target) return { record, output, reply: body, isOrphan: true };
    // Only `on_failure` quotes the input.
    const quoted =
      status === 'failed' && target.fn.on_failure
        ? await store.records.input(record.id)
        : undefined;
    const input = {
      gateway: false,
      method: 'POST',
      url: '',
      headers: origin.traceHeaders,
      body: quoted ? (await unsealBody(view, record.app_id, quoted)).body : NO_BODY,
      depth: origin.depth,
    };
    return {
      ...(await delivery.finish(target.fn, { record, input }, { target, output })),
      detail,
    };
  }

  /** Tells the metrics, the caller, the log and the trace of an ending that has been stored. */
  announce({ origin }: LoadedRun, { record, reply }: Progress, target: Target | undefined): void {
    const { records, logs, waiters, tracer } = this.#parts;
    records.count(record);
    waiters.notify({ record, body: reply });
    if (!target) return;
    const { app, fn } = target;
    if (record.error)
      logs.write(
        target,
        record.id,
        'agent',
        record.status === 'failed' ? `faulted at ${record.error}` : record.error,
      );
    const span = tracer?.start(
      `${app.name}/${fn.name}`,
      'consumer',
      origin.traceHeaders,
      performance.now() - record.duration_ms,
    );
    span?.describe({ ...callAttributes(app.name, record), 'error.type': record.error_code });
    span?.end(record.error);
  }
}
