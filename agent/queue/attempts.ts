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
import {
  type Caller,
  finishRecord,
  type QueueAdapter,
  type QueueAdapters,
  type ReplyReaders,
} from '../calls/call';
import type { Records } from '../calls/records';
import type { Runner } from '../calls/runner';
import { unsealBody } from '../calls/sealing';
import type { View } from '../catalog/view';
import type { Clock } from '../system/clock';
import { requeue, retryOf } from './outcome';
import type { Progress, QueuedCall } from './store/types';

export interface AttemptParts {
  view: View;
  runner: Runner;
  records: Records;
  readers: ReplyReaders;
  adapters: QueueAdapters;
  clock: Clock;
  /** How long a call waits for an agent that can start its function. */
  maxBlockedMs: number;
}

/** A claimed call. `watch` says whether the agent has given it up, and when it is cancelled. */
export interface Job {
  call: QueuedCall;
  fn: Fn;
  watch: Pick<Caller, 'isGone' | 'onGone'>;
}

export interface Policy {
  retries: number;
  /** Whether its attempts count as the function's calls. */
  isCounted: boolean;
  /** How long to wait for a runtime that cannot be built, if less than for any other obstacle. */
  noRuntimeMs?: number;
}

export interface Delivered extends Progress {
  /** Why this agent could not start the function, if it leaves the call for another. */
  blockedBy?: string;
}

/** A call's last attempt. */
export interface Attempt {
  target?: Target;
  output?: Reply;
  error?: HotfnError;
}

/** Runs a claimed call in a container once, and decides whether it goes back in the queue. */
export class Attempts {
  readonly #parts: AttemptParts;

  constructor(parts: AttemptParts) {
    this.#parts = parts;
  }

  /** Gives a `Delivered` if the call is to be tried again. With an error for a revision, it fails at once. */
  async make(
    job: Job,
    revision: Revision | HotfnError,
    policy: Policy,
  ): Promise<Attempt | Delivered> {
    const { records, clock } = this.#parts;
    const { record } = job.call;
    const attempt = await this.#run(job, revision);
    const { error } = attempt;
    if (error?.details.agentSpecific || error?.details.noRuntime) {
      record.blocked_at ??= clock.now();
      const limitMs = error.details.noRuntime ? policy.noRuntimeMs : undefined;
      if (await this.#mayRunElsewhere(record, limitMs))
        return { ...requeue(record, clock.now()), blockedBy: error.message };
      if (policy.isCounted) records.count(record);
      return attempt;
    }
    const isPostponed = !record.started_at && (error?.transient || error?.code === 'cancelled');
    if (!isPostponed) record.blocked_at = undefined;
    if (!isPostponed && policy.isCounted && !error?.details.elsewhere) records.count(record);
    return retryOf(record, error, policy.retries) ?? attempt;
  }

  async #run({ call, fn, watch }: Job, revision: Revision | HotfnError): Promise<Attempt> {
    const { view, runner, readers, adapters, clock } = this.#parts;
    const { record, input } = call;
    let target: Target;
    let adapted: Awaited<ReturnType<QueueAdapter>> | undefined;
    try {
      if (revision instanceof HotfnError) throw revision;
      record.revision = revision.number;
      target = view.target(fn, revision);
      if (input.isSealed) call.input = await unsealBody(view, fn.app_id, input);
      const adapt = adapters[revision.spec.integration];
      if (adapt) adapted = await adapt(target, record, call.input);
    } catch (thrown) {
      const error = HotfnError.from(thrown);
      finishRecord(record, clock.now(), error);
      return { error };
    }
    const contract = contractOf(call);
    const caller = { id: record.id, arrivedAt: record.created_at, ...watch };
    const outcome = await runner.fetch(
      { caller, target, request: adapted?.request ?? call.input, record, depth: input.depth },
      {
        maxBytes: LIMITS.queuedBodyBytes,
        read: adapted?.read ?? (contract ? readers[contract] : () => {}),
      },
    );
    return { target, ...outcome };
  }

  /** A call is given up only when it has waited its time, and no agent has run its revision meanwhile. */
  async #mayRunElsewhere(
    { fn_id, revision, blocked_at = 0 }: CallRecord,
    limitMs?: number,
  ): Promise<boolean> {
    const { records, clock, maxBlockedMs } = this.#parts;
    const since = clock.now() - Math.min(maxBlockedMs, limitMs ?? Infinity);
    if (blocked_at > since || limitMs !== undefined) return blocked_at > since;
    return records.list([fn_id], { status: 'success', limit: 1 }).then(
      ([last]) => last?.revision === revision && (last.completed_at ?? 0) > since,
      () => true,
    );
  }
}

/** An event that 0.1.0 queued names no contract, and is known by its intent. */
function contractOf({ record, input }: QueuedCall): ContractName | undefined {
  if (input.contract || input.gateway || record.trigger_type !== 'http') return input.contract;
  return findHeader(input.headers, 'fn-intent') === 'event' ? 'event' : undefined;
}
