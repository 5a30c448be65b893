import {
  type CallRecord,
  type ContractName,
  formatSize,
  type HeaderList,
  HotfnError,
  LIMITS,
  messageOf,
  newRecord,
  redactor,
  type RequestHead,
  type Target,
  type TriggerType,
} from '../../common';
import type { View } from '../catalog/view';
import { formats } from '../formats';
import { type NewCall, queuedSize } from './store/types';
import type { QueueStore } from './store/queue';
import { redactBody } from '../calls/redaction';
import { sealBody } from '../calls/sealing';
import { type Span, tracedHeaders, type Tracer, withSpan } from '../telemetry/tracing';
import { callAttributes } from '../calls/call-trace';
import type { Backlogs } from './backlogs';
import { GroupCommit } from '../database/group-commit';
import { hashSender } from './senders';
import type { QueueWorker } from './worker';
import type { Delivery } from './delivery';
import type { Clock } from '../system/clock';

export interface Submission {
  id: string;
  target: Pick<Target, 'fn' | 'revision'>;
  trigger: TriggerType;
  request: RequestHead & { body: Buffer };
  /** The call runs whichever revision this tag names when its turn comes; without one, a revision that serves then. */
  tag?: string;
  contract?: ContractName;
  /** The caller's credentials, where they are in the body. They are hidden as secrets are. */
  credentials?: string[];
  /** The failed call that this one runs again, and what was shown of its input. */
  retries?: { record: CallRecord; redactedBody?: Buffer };
  tick?: NewCall['tick'];
  /** The call that makes it, if a function does. */
  parent?: { id: string; depth: number; traceHeaders?: HeaderList };
  /** What the caller sent, which may name a trace where the request does not. */
  callerHeaders?: HeaderList;
  delayMs?: number;
  /** A function's calls with one key, within a day, are one call. */
  idempotencyKey?: string;
  /** The caller's header. With it, or else with the body, it proves that a key is its own. */
  authorization?: string;
}

interface Parts {
  store: QueueStore;
  backlogs: Backlogs;
  worker: QueueWorker;
  delivery: Delivery;
  view: View;
  clock: Clock;
  tracer: Tracer | undefined;
}

/** The way into the durable queue. */
export class Queue {
  readonly #commits: GroupCommit<NewCall>;
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#commits = new GroupCommit((calls) => parts.worker.enqueue(calls));
  }

  /**
   * Resolves once the call is on disk; from then on it runs at least once. Gives its id, or that of
   * the earlier call with its idempotency key. It is a conflict if someone else sent that call.
   */
  submit(submission: Submission): Promise<string> {
    const { tracer } = this.#parts;
    return tracer ? this.#submitTraced(tracer, submission) : this.#submit(submission);
  }

  /** Says whether the call was still in the queue. */
  async cancel(id: string): Promise<boolean> {
    const { store, worker, delivery } = this.#parts;
    const record = await store.cancel(id);
    if (!record) return false;
    worker.noteCancelled(id);
    delivery.settled({ record });
    return true;
  }

  /** By id, when those of these calls will run that wait for a delay or a retry. */
  async runTimes(records: CallRecord[]): Promise<Map<string, number>> {
    const ids = records.filter(({ status }) => status === 'pending').map(({ id }) => id);
    return ids.length > 0 ? this.#parts.store.postponed(ids) : new Map();
  }

  /** The stored request names a span here, from which each attempt continues. */
  async #submitTraced(tracer: Tracer, submission: Submission): Promise<string> {
    const { id, target, trigger, request, parent, callerHeaders } = submission;
    const app = this.#parts.view.apps.get(target.fn.app_id)?.name ?? '';
    const from = tracedHeaders(callerHeaders, parent?.traceHeaders, request.headers);
    const span = tracer.start(`queue ${app}/${target.fn.name}`, 'producer', from);
    span.describe(callAttributes(app, newRecord(id, target, trigger, true, 0)));
    const traced = { ...request, headers: withSpan(request.headers, span) };
    try {
      const accepted = await this.#submit({ ...submission, request: traced }, span);
      span.end();
      return accepted;
    } catch (error) {
      span.end(messageOf(error));
      throw error;
    }
  }

  async #submit(submission: Submission, span?: Span): Promise<string> {
    const { backlogs, worker } = this.#parts;
    const { target, request } = submission;
    formats[target.revision.spec.format].check?.(request);
    if (request.body.length > LIMITS.queuedBodyBytes) {
      const limit = formatSize(LIMITS.queuedBodyBytes);
      throw new HotfnError('too_large', `an asynchronous call may be at most ${limit}`);
    }
    const size = queuedSize(request);
    const queue = backlogs.of(target.fn.id);
    const { arriving } = queue;
    const refusal = backlogs.refusal(target.fn.id, size);
    if (refusal) throw new HotfnError('queue_full', refusal);
    arriving.calls++;
    arriving.bytes += size;
    let call: NewCall;
    try {
      call = await this.newCall(submission);
      if (call.idempotencyKey) call.senderHash = await this.#hashSender(submission);
      if (span?.isSampled) call.record.trace_id = span.traceId;
      await this.#commits.add(call);
    } finally {
      arriving.calls--;
      arriving.bytes -= size;
    }
    if (call.isStranger) {
      const message =
        'the Idempotency-Key has been used already; a repeat needs the same token or, with none, the same body';
      throw new HotfnError('conflict', message);
    }
    if (call.duplicateOf) return call.duplicateOf;
    if (call.tick?.wasSkipped) return submission.id;
    backlogs.count(queue, size, 1);
    if (!call.lease) worker.scheduler.wake(target.fn.id, call.dueAt ?? 0);
    return submission.id;
  }

  #hashSender({ target, authorization, parent, contract, request }: Submission): Promise<string> {
    const { app_id: appId } = target.fn;
    const isNested = parent !== undefined;
    return hashSender(this.#parts.view.keys, {
      appId,
      authorization,
      isNested,
      contract,
      body: request.body,
    });
  }

  /** Makes the call without storing it, for one that is stored together with something else. */
  async newCall(submission: Submission): Promise<NewCall> {
    const { id, target, trigger, request, tag, contract, credentials, retries, tick } = submission;
    const { parent, delayMs, idempotencyKey } = submission;
    const now = this.#parts.clock.now();
    let redact = this.#parts.view.redactor(target.fn.app_id);
    if (credentials?.length) redact = redactor([...redact.secrets, ...credentials]);
    const earlier = retries?.redactedBody;
    const redacted = (await redactBody(earlier ?? request.body, redact)) ?? earlier;
    const input = Object.assign({}, request, {
      tag,
      contract,
      depth: parent ? parent.depth + 1 : 0,
    });
    const isOfWorkflow =
      trigger === 'workflow' || trigger === 'event' || target.revision.spec.kind === 'workflow';
    const record = newRecord(id, target, trigger, true, now);
    record.parent_id = (retries?.record ?? parent)?.id;
    return {
      record,
      input:
        redacted && isOfWorkflow
          ? await sealBody(this.#parts.view, target.fn.app_id, input)
          : input,
      dueAt: delayMs ? now + delayMs : undefined,
      idempotencyKey,
      redacted_input: redacted && { body: redacted },
      retries: retries?.record,
      tick,
    };
  }
}
