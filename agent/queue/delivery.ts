import {
  type CallRecord,
  type ContractName,
  findHeader,
  type Fn,
  HotfnError,
  LIMITS,
  type Reply,
  type Target,
} from '../../common';
import type { View } from '../catalog/view';
import type { Progress, QueuedCall } from '../store/queue';
import { finishRecord, type ReplyReaders } from '../calls/call';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Records } from '../calls/records';
import { redactReply } from '../calls/redaction';
import type { Runner } from '../calls/runner';
import type { Chains } from './chains';
import { requeue, retryOf } from './outcome';

export interface DeliveryOptions {
  view: View;
  runner: Runner;
  records: Records;
  logs: FunctionLogs;
  chains: Chains;
  readers: ReplyReaders;
  /** How long a call waits for an agent that can start its function. */
  maxBlockedMs: number;
}

export interface Delivered extends Progress {
  /** Why this agent could not start the function, if it leaves the call for another. */
  blockedBy?: string;
}

interface Attempt {
  target?: Target;
  output?: Reply;
  error?: HotfnError;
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

/** Makes one attempt at a claimed call, and decides what follows from it. */
export class Delivery {
  readonly #options: DeliveryOptions;

  constructor(options: DeliveryOptions) {
    this.#options = options;
  }

  /**
   * Never rejects. The call's record is filled in as the attempt goes. Once `isAbandoned`, the call
   * is not started.
   */
  async deliver(call: QueuedCall, isAbandoned: () => boolean): Promise<Delivered> {
    const { view, records } = this.#options;
    const { record, input } = call;
    Object.assign(record, BLANK_ATTEMPT);
    const fn = view.fns.get(record.fn_id);
    if (!fn) return this.#refuse(record, new HotfnError('cancelled', 'its function was deleted'));
    if (input.depth > LIMITS.chainDepth) {
      const message = `not run: a chain stops after ${LIMITS.chainDepth} links; is on_success or on_failure a cycle?`;
      return this.#refuse(record, new HotfnError('chain_too_deep', message));
    }

    const attempt = await this.#attempt(fn, call, isAbandoned);
    const { error } = attempt;
    if (error?.details.agentSpecific) {
      record.blocked_at ??= Date.now();
      if (await this.#mayRunElsewhere(record)) {
        return { ...requeue(record, 0), blockedBy: error.message };
      }
      records.count(record);
    } else {
      const isPostponed = !record.started_at && (error?.transient || error?.code === 'cancelled');
      if (!isPostponed) {
        record.blocked_at = undefined;
        records.count(record);
      }
      const retry = retryOf(record, error, fn.retries);
      if (retry) return retry;
    }
    // Only a lack of memory can fail this, and the call then runs again.
    return this.#finish(fn, call, attempt).catch(() => requeue(record, 1000));
  }

  async #attempt(fn: Fn, call: QueuedCall, isAbandoned: () => boolean): Promise<Attempt> {
    const { view, runner, readers } = this.#options;
    const { record, input } = call;
    let target: Target;
    try {
      if (isAbandoned()) throw new HotfnError('cancelled', 'the agent gave the call up');
      const revision = view.draw(fn, input.tag);
      record.revision = revision.number;
      target = view.target(fn, revision);
    } catch (thrown) {
      const error = HotfnError.from(thrown);
      finishRecord(record, error);
      return { error };
    }
    const contract = contractOf(call);
    const outcome = await runner.fetch(
      {
        caller: { id: record.id, isGone: isAbandoned },
        target,
        request: input,
        record,
        depth: input.depth,
      },
      { maxBytes: LIMITS.queuedBodyBytes, read: contract ? readers[contract] : () => {} },
    );
    return { target, ...outcome };
  }

  /** A call is given up only when it has waited its time, and no agent has run its revision meanwhile. */
  async #mayRunElsewhere({ fn_id, revision, blocked_at = 0 }: CallRecord): Promise<boolean> {
    const { records, maxBlockedMs } = this.#options;
    const since = Date.now() - maxBlockedMs;
    if (blocked_at > since) return true;
    return records.list([fn_id], { status: 'success', limit: 1 }).then(
      ([last]) => last?.revision === revision && (last.completed_at ?? 0) > since,
      () => true,
    );
  }

  async #finish(fn: Fn, call: QueuedCall, { target, output }: Attempt): Promise<Progress> {
    const { view, logs, chains } = this.#options;
    const { record } = call;
    const key = record.status === 'success' ? 'on_success' : 'on_failure';
    const next = view.fns.find(fn.app_id, fn[key] ?? '');
    if (target && fn[key] && !next) {
      const message = `${key} names ${fn[key]}, which this app does not have`;
      logs.write(target, record.id, 'agent', message);
    }
    return {
      record,
      output: target && output && (await redactReply(output, target.redact)),
      next: next && (await chains.followUp(next, call, output)),
    };
  }

  #refuse(record: CallRecord, error: HotfnError): Progress {
    finishRecord(record, error);
    this.#options.records.count(record);
    return { record };
  }
}

/** An event that 0.1.0 queued names no contract, and is known by its intent. */
function contractOf({ record, input }: QueuedCall): ContractName | undefined {
  if (input.contract || input.gateway || record.trigger_type !== 'http') return input.contract;
  return findHeader(input.headers, 'fn-intent') === 'event' ? 'event' : undefined;
}
