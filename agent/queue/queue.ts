import {
  type CallRecord,
  type ContractName,
  formatSize,
  HotfnError,
  LIMITS,
  newRecord,
  redactor,
  type RequestHead,
  type Target,
  type TriggerType,
} from '../../common';
import type { View } from '../catalog/view';
import { formats } from '../formats';
import { type NewCall, queuedSize, type QueueStore } from '../store/queue';
import { redactBody } from '../calls/redaction';
import type { Backlogs } from './backlogs';
import { GroupCommit } from '../store/group-commit';
import type { QueueWorker } from './worker';

export interface Submission {
  id: string;
  target: Pick<Target, 'fn' | 'revision'>;
  trigger: TriggerType;
  request: RequestHead & { body: Buffer };
  /** The call runs whichever revision this tag names when its turn comes; without one, the newest. */
  tag?: string;
  contract?: ContractName;
  /** The caller's credentials, where they are in the body. They are hidden as secrets are. */
  credentials?: string[];
  /** The failed call that this one runs again, and what was shown of its input. */
  retries?: { record: CallRecord; redactedBody?: Buffer };
  tick?: NewCall['tick'];
  /** The call that makes it, if a function does. */
  parent?: { id: string; depth: number };
  delayMs?: number;
  /** A function's calls with one key, within a day, are one call. */
  idempotencyKey?: string;
}

/** The way into the durable queue. */
export class Queue {
  readonly #commits: GroupCommit<NewCall>;
  readonly #backlogs: Backlogs;
  readonly #worker: QueueWorker;
  readonly #view: View;

  constructor(store: QueueStore, backlogs: Backlogs, worker: QueueWorker, view: View) {
    this.#commits = new GroupCommit((calls) => store.enqueue(calls));
    this.#backlogs = backlogs;
    this.#worker = worker;
    this.#view = view;
  }

  /**
   * Resolves once the call is on disk; from then on it runs at least once. Gives its id, or that of
   * the earlier call with its idempotency key.
   */
  async submit(submission: Submission): Promise<string> {
    const { target, request } = submission;
    formats[target.revision.spec.format].check?.(request);
    if (request.body.length > LIMITS.queuedBodyBytes) {
      const limit = formatSize(LIMITS.queuedBodyBytes);
      throw new HotfnError('too_large', `an asynchronous call may be at most ${limit}`);
    }
    const size = queuedSize(request);
    const queue = this.#backlogs.of(target.fn.id);
    const { arriving } = queue;
    if (this.#backlogs.vacancies(queue, size) === 0) {
      const calls = queue.calls + arriving.calls;
      throw new HotfnError('queue_full', `the function’s queue is full, with ${calls} calls`);
    }
    arriving.calls++;
    arriving.bytes += size;
    let call: NewCall;
    try {
      call = await this.#newCall(submission);
      await this.#commits.add(call);
    } finally {
      arriving.calls--;
      arriving.bytes -= size;
    }
    if (call.duplicateOf) return call.duplicateOf;
    this.#backlogs.count(queue, size, 1);
    this.#worker.wake(queue, call.dueAt ?? 0);
    return submission.id;
  }

  async #newCall(submission: Submission): Promise<NewCall> {
    const { id, target, trigger, request, tag, contract, credentials, retries, tick } = submission;
    const { parent, delayMs, idempotencyKey } = submission;
    let redact = this.#view.redactor(target.fn.app_id);
    if (credentials?.length) redact = redactor([...redact.secrets, ...credentials]);
    const earlier = retries?.redactedBody;
    const redacted = (await redactBody(earlier ?? request.body, redact)) ?? earlier;
    return {
      record: {
        ...newRecord(id, target, trigger, true),
        parent_id: (retries?.record ?? parent)?.id,
      },
      input: { ...request, tag, contract, depth: parent ? parent.depth + 1 : 0 },
      dueAt: delayMs ? Date.now() + delayMs : undefined,
      idempotencyKey,
      redacted_input: redacted && { body: redacted },
      retries: retries?.record,
      tick,
    };
  }
}
