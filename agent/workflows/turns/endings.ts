import type { CallRecord, Target } from '../../../common';
import { callAttributes } from '../../calls/call-trace';
import { unsealBody } from '../../calls/sealing';
import type { Progress } from '../../queue/store/types';
import type { LoadedRun } from '../store/turns';
import type { Ending } from '../engine/turn-types';
import type { Parts } from '../parts';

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
    const { store, view, delivery, clock } = this.#parts;
    const { status, statusCode, body, error, detail } = ending;
    const now = clock.now();
    const record: CallRecord = {
      ...before,
      status,
      waiting: undefined,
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
    const how = { isAwaited: true, isChained: status !== 'cancelled' };
    const progress = await delivery.conclusions.conclude(
      target.fn,
      { record, input },
      { target, output },
      how,
    );
    return { ...progress, detail };
  }

  /** Tells the metrics, the caller, the log and the trace of an ending that has been stored. */
  announce({ origin }: LoadedRun, { record, reply }: Progress, target: Target | undefined): void {
    const { records, callEvents, logs, waiters, tracer } = this.#parts;
    records.count(record);
    callEvents.emit('finished', { record });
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
