import { formats } from '../../formats';
import { newRecord, type RequestHead, type TriggerType } from '../../model/call';
import type { Target } from '../../model/entities';
import { HotfnError } from '../../model/errors';
import { fairShare, formatSize, LIMITS } from '../../model/limits';
import type { NewCall, QueueStore } from '../../store/queue';
import type { Backlogs } from './backlogs';
import { GroupCommit } from './group-commit';
import type { QueueWorker } from './worker';

export interface Submission {
  id: string;
  target: Pick<Target, 'fn' | 'revision'>;
  trigger: TriggerType;
  request: RequestHead & { body: Buffer };
  /** The call runs whichever revision this tag names when its turn comes; without one, the newest. */
  tag?: string;
  /** The failed call that this one runs again. */
  parentId?: string;
  tick?: NewCall['tick'];
}

/** The way into the durable queue. */
export class Queue {
  readonly #commits: GroupCommit<NewCall>;

  constructor(
    store: QueueStore,
    private readonly backlogs: Backlogs,
    private readonly worker: QueueWorker,
    /** The most calls queued for one function. */
    private readonly maxCalls: number,
  ) {
    this.#commits = new GroupCommit((calls) => store.enqueue(calls));
  }

  /** Resolves once the call is on disk. From then on it runs at least once. */
  async submit({ id, target, trigger, request, tag, parentId, tick }: Submission): Promise<void> {
    const { backlogs } = this;
    const size = request.body.length;
    const lane = backlogs.lane(target.fn.id);
    formats[target.revision.spec.format].check?.(request);
    if (size > LIMITS.queuedBodyBytes) {
      throw new HotfnError(
        'too_large',
        `an asynchronous call may be at most ${formatSize(LIMITS.queuedBodyBytes)}`,
      );
    }
    const share = fairShare(LIMITS.queuedTotalBytes, backlogs.bytes, lane.bytes);
    const { arriving } = lane;
    const calls = lane.calls + arriving.calls;
    if (calls >= this.maxCalls || lane.bytes + arriving.bytes + size > share) {
      throw new HotfnError('queue_full', `the function’s queue is full, with ${calls} calls`);
    }
    const record = { ...newRecord(id, target, trigger, true), parent_id: parentId };
    arriving.calls++;
    arriving.bytes += size;
    try {
      await this.#commits.add({ record, input: { ...request, tag, depth: 0 }, tick });
    } finally {
      arriving.calls--;
      arriving.bytes -= size;
    }
    backlogs.count(lane, size, 1);
    this.worker.wake(lane, 0);
  }
}
