import {
  type CallRecord,
  type ContractName,
  findHeader,
  type Fn,
  HotfnError,
  LIMITS,
  type Reply,
  type Revision,
  type Target,
} from '../../common';
import { WORKFLOW_LIMITS } from '../../common/workflows';
import type { View } from '../catalog/view';
import { type Progress, type QueuedCall, queuedSize } from './store/queue';
import { type Caller, finishRecord, type ReplyReaders } from '../calls/call';
import { traceContextOf } from '../telemetry/tracing';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Records } from '../calls/records';
import { redactReply } from '../calls/redaction';
import { sealBody, unsealBody } from '../calls/sealing';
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

/** Whether the agent has given a call up, and the means to learn that it was cancelled. */
type Watch = Pick<Caller, 'isGone' | 'onGone'>;

const BLANK_ATTEMPT = {
  cold_start: false,
  duration_ms: 0,
  started_at: undefined,
  status_code: undefined,
  error: undefined,
  error_code: undefined,
  exit_code: undefined,
  start_log: undefined,
  agent_specific: undefined,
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
  async deliver(
    call: QueuedCall,
    isAbandoned: () => boolean,
    onCancel?: Caller['onGone'],
  ): Promise<Delivered> {
    const { view } = this.#options;
    const { record, input } = call;
    Object.assign(record, BLANK_ATTEMPT);
    const fn = view.fns.get(record.fn_id);
    if (!fn) {
      const error = new HotfnError('cancelled', 'its function was deleted');
      return { ...this.#refuse(record, error), isOrphan: true };
    }
    if (input.depth > LIMITS.chainDepth) {
      const message = `not run: a chain stops after ${LIMITS.chainDepth} links; is on_success or on_failure a cycle?`;
      return this.#refuse(record, new HotfnError('chain_too_deep', message));
    }

    const attempt = await this.#attempt(fn, call, { isGone: isAbandoned, onGone: onCancel });
    if ('record' in attempt) return attempt;
    const { error } = attempt;
    if (error && (error.details.agentSpecific || error.details.noRuntime)) {
      record.blocked_at ??= Date.now();
      if (await this.#mayRunElsewhere(record, attempt)) {
        return { ...requeue(record, 0), blockedBy: error.message };
      }
      this.#count(record);
    } else {
      const isPostponed = !record.started_at && (error?.transient || error?.code === 'cancelled');
      if (!isPostponed) {
        record.blocked_at = undefined;
        this.#count(record);
      }
      const retry = retryOf(record, error, record.http_step ? 0 : fn.retries);
      if (retry) return retry;
    }
    if (record.http_step) {
      // A server may quote the request's credentials, in forms that redaction would miss.
      const reply = attempt.output?.body;
      if (!input.isSealed) return { record, reply };
      return this.#seal(record, reply).then(
        (sealedReply) => ({ record, reply, sealedReply }),
        () => this.#loseReply(fn, call, attempt),
      );
    }
    return this.finish(fn, call, attempt).catch(() => this.#loseReply(fn, call, attempt));
  }

  async #attempt(fn: Fn, call: QueuedCall, watch: Watch): Promise<Attempt | Progress> {
    const { view, runner, readers } = this.#options;
    const { record, input } = call;
    let target: Target;
    try {
      if (watch.isGone()) throw new HotfnError('cancelled', 'the agent gave the call up');
      const revision = record.http_step ? this.#httpClientOf(fn, record) : view.draw(fn, input.tag);
      record.revision = revision.number;
      if (revision.spec.workflow && !record.http_step) return startRun(call, revision);
      target = view.target(fn, revision);
      if (input.isSealed) call.input = await unsealBody(view, fn.app_id, input);
    } catch (thrown) {
      const error = HotfnError.from(thrown);
      finishRecord(record, error);
      return { error };
    }
    const contract = contractOf(call);
    const outcome = await runner.fetch(
      {
        caller: { id: record.id, ...watch },
        target,
        request: call.input,
        record,
        depth: input.depth,
      },
      { maxBytes: LIMITS.queuedBodyBytes, read: contract ? readers[contract] : () => {} },
    );
    return { target, ...outcome };
  }

  /** The revision whose container makes a run's HTTP call: the run's own, while the catalog has it. */
  #httpClientOf(fn: Fn, record: CallRecord): Revision {
    const { view } = this.#options;
    const revision = view.revisions.find(fn.id, String(record.revision)) ?? view.revisionOf(fn);
    if (revision.spec.workflow) return revision;
    throw new HotfnError('invalid', 'the function is no longer a workflow');
  }

  #count(record: CallRecord): void {
    if (!record.http_step) this.#options.records.count(record);
  }

  /** A call is given up only when it has waited its time, and no agent has run its revision meanwhile. */
  async #mayRunElsewhere(record: CallRecord, { target, error }: Attempt): Promise<boolean> {
    const { records, maxBlockedMs } = this.#options;
    const { fn_id, revision, blocked_at = 0, http_step } = record;
    // A workflow's `timeout` bounds each of its HTTP calls, and the run can catch the error.
    if (http_step && target && error?.details.noRuntime) {
      return Date.now() - blocked_at < Math.min(maxBlockedMs, target.revision.spec.timeout * 1000);
    }
    const since = Date.now() - maxBlockedMs;
    if (blocked_at > since) return true;
    return records.list([fn_id], { status: 'success', limit: 1 }).then(
      ([last]) => last?.revision === revision && (last.completed_at ?? 0) > since,
      () => true,
    );
  }

  /** What is to be stored of a call or a run whose record has been concluded. */
  async finish(fn: Fn, call: QueuedCall, { target, output }: Attempt): Promise<Progress> {
    const { view, logs, chains } = this.#options;
    const { record } = call;
    const key = record.status === 'success' ? 'on_success' : 'on_failure';
    const name = record.workflow && record.status === 'cancelled' ? undefined : fn[key];
    const next = view.fns.find(fn.app_id, name ?? '');
    if (target && name && !next) {
      const message = `${key} names ${name}, which this app does not have`;
      logs.write(target, record.id, 'agent', message);
    }
    const shown = target && output && (await redactReply(output, target.redact));
    const isKeptWhole = (record.run ?? record.workflow) && shown?.body !== output?.body;
    return {
      record,
      reply: output?.body,
      sealedReply: isKeptWhole ? await this.#seal(record, output?.body) : undefined,
      output: shown,
      next: next && (await chains.followUp(next, call, output)),
    };
  }

  async #seal({ app_id }: CallRecord, body: Buffer | undefined): Promise<Buffer | undefined> {
    // A larger one is not stored for a run.
    if (!body || body.length > WORKFLOW_LIMITS.valueBytes) return undefined;
    const sealed = await sealBody(this.#options.view, app_id, { body });
    return sealed.isSealed ? sealed.body : undefined;
  }

  /** There was no memory to store a reply or pass it on. The function has run, so this uses a retry. */
  async #loseReply(fn: Fn, call: QueuedCall, { target }: Attempt): Promise<Progress> {
    const { record } = call;
    const message = 'the function ran, but the agent had no memory for its reply';
    const error = new HotfnError('unavailable', message, { replyLost: true });
    finishRecord(record, error);
    if (record.http_step) return { record };
    return (
      retryOf(record, error, fn.retries) ??
      this.finish(fn, call, { target }).catch(() => ({ record }))
    );
  }

  #refuse(record: CallRecord, error: HotfnError): Progress {
    finishRecord(record, error);
    this.#count(record);
    return { record };
  }
}

function startRun({ record, input }: QueuedCall, revision: Revision): Progress {
  const { depth, breadth = 1, headers } = input;
  Object.assign(record, { status: 'running', workflow: true, started_at: Date.now() });
  const origin = { depth, breadth, traceHeaders: traceContextOf(headers), size: queuedSize(input) };
  return { record, start: { revision, origin } };
}

/** An event that 0.1.0 queued names no contract, and is known by its intent. */
function contractOf({ record, input }: QueuedCall): ContractName | undefined {
  if (input.contract || input.gateway || record.trigger_type !== 'http') return input.contract;
  return findHeader(input.headers, 'fn-intent') === 'event' ? 'event' : undefined;
}
