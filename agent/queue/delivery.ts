import { type CallRecord, HotfnError, LIMITS, type Revision } from '../../common';
import { type Caller, finishRecord } from '../calls/call';
import { type AttemptParts, Attempts, type Delivered, type Job } from './attempts';
import { type ConclusionParts, Conclusions, loseReply } from './conclusions';
import { retryOf } from './outcome';
import type { Progress, QueuedCall } from './store/types';

/** A kind of function that does more with its queued calls than run each in a container. */
export interface QueuedKind {
  /** Delivers the call in its own way, if it is one of this kind's. It never rejects. */
  takeOver?(job: Job, revision: Revision): Promise<Delivered> | Delivered | undefined;
  /** Is told of what has been stored of any queued call. */
  settled?(progress: Progress): void;
}

type Parts = AttemptParts & ConclusionParts & { kinds: () => QueuedKind[] };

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

/** Takes a claimed call to its function. */
export class Delivery {
  readonly attempts: Attempts;
  readonly conclusions: Conclusions;
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.attempts = new Attempts(parts);
    this.conclusions = new Conclusions(parts);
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
    const { view, kinds } = this.#parts;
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
    const job = { call, fn, watch: { isGone: isAbandoned, onGone: onCancel } };
    let revision: Revision;
    try {
      if (isAbandoned()) throw new HotfnError('cancelled', 'the agent gave the call up');
      revision = view.draw(fn, input.tag);
    } catch (thrown) {
      return this.#runInContainer(job, HotfnError.from(thrown));
    }
    for (const kind of kinds()) {
      const delivered = kind.takeOver?.(job, revision);
      if (delivered) return delivered;
    }
    return this.#runInContainer(job, revision);
  }

  settled(progress: Progress): void {
    for (const kind of this.#parts.kinds()) kind.settled?.(progress);
  }

  async #runInContainer(job: Job, revision: Revision | HotfnError): Promise<Delivered> {
    const { call, fn } = job;
    const { record } = call;
    const attempt = await this.attempts.make(job, revision, {
      retries: fn.retries,
      isCounted: true,
    });
    if ('record' in attempt) return attempt;
    const withoutReply = (): Promise<Progress> =>
      this.conclusions.conclude(fn, call, { target: attempt.target }).catch(() => ({ record }));
    return this.conclusions
      .conclude(fn, call, attempt)
      .catch(() => retryOf(record, loseReply(record), fn.retries) ?? withoutReply());
  }

  #refuse(record: CallRecord, error: HotfnError): Progress {
    finishRecord(record, this.#parts.clock.now(), error);
    if (!record.http_step) this.#parts.records.count(record);
    return { record };
  }
}
