import type { View } from '../../catalog/view';
import type { Reply } from '../../model/call';
import type { Target } from '../../model/entities';
import { HotfnError } from '../../model/errors';
import { LIMITS } from '../../model/limits';
import type { Progress, QueuedCall } from '../../store/queue';
import { conclude } from '../call';
import type { LogBook } from '../logs/log-book';
import { type Records, redactReply } from '../records';
import type { Runner } from '../runner';
import { followUp, retryOf } from './outcome';

/** Makes one attempt at a claimed call, and decides what follows from it. */
export class Delivery {
  constructor(
    private readonly view: View,
    private readonly runner: Runner,
    private readonly records: Records,
    private readonly logs: LogBook,
  ) {}

  /** Never rejects. The call's record is filled in as the attempt goes. */
  async deliver(call: QueuedCall, isStopping: () => boolean): Promise<Progress> {
    const { record, input } = call;
    Object.assign(record, BLANK_ATTEMPT);
    const fn = this.view.fns.get(record.fn_id);
    if (!fn) return refuse(call, new HotfnError('cancelled', 'its function was deleted'));
    if (input.depth > LIMITS.chainDepth) {
      const message = `not run: a chain stops after ${LIMITS.chainDepth} links; is on_success or on_failure a cycle?`;
      return refuse(call, new HotfnError('chain_too_deep', message));
    }

    let target: Target | undefined;
    let output: Reply | undefined;
    let error: HotfnError | undefined;
    try {
      target = this.view.target(fn, input.tag);
      record.revision = target.revision.number;
      const caller = { id: record.id, isGone: isStopping };
      const attempt = { caller, target, request: input, record };
      output = await this.runner.fetch(attempt, LIMITS.queuedBodyBytes);
    } catch (thrown) {
      error = HotfnError.from(thrown);
    }
    conclude(record, error);
    if (target && record.started_at) this.records.count(target, record);
    const retry = retryOf(record, error, fn.retries);
    if (retry) return retry;
    const key = record.status === 'success' ? 'on_success' : 'on_failure';
    const next = this.view.fns.find(fn.app_id, fn[key] ?? '');
    if (target && fn[key] && !next) {
      this.logs.write(
        target,
        record.id,
        'agent',
        `${key} names ${fn[key]}, which this app does not have`,
      );
    }
    return {
      record,
      output: target && output && redactReply(output, target),
      next: next && followUp(this.view, next, call, output),
    };
  }
}

const BLANK_ATTEMPT = {
  cold_start: false,
  duration_ms: 0,
  started_at: undefined,
  status_code: undefined,
  error: undefined,
  error_code: undefined,
  exit_code: undefined,
  start_log: undefined,
};

function refuse({ record }: QueuedCall, error: HotfnError): Progress {
  conclude(record, error);
  return { record };
}
