import type { Logger } from 'winston';
import type { Lease, Work } from '../../leases/lease';
import { Scheduler } from '../../leases/scheduler';
import type { Clock } from '../../system/clock';
import { type RunRef, TIMER_MS } from '../store/run-rows';
import type { RunStore } from '../store/runs';

const CLAIMED = 500;

/** Takes a turn, and says when the run wants its next. */
type TakeTurn = (runId: string) => Promise<number | undefined>;

/** The turns of runs as work for the scheduler. A run's version fences them, so no lease is renewed. */
export class TurnWork implements Work<RunRef> {
  readonly name = 'runs of workflows';
  readonly pollMs = 500;
  readonly concurrency = { total: 48, each: 16 };
  readonly isRepeatable = true;
  readonly scheduler: Scheduler<RunRef>;
  readonly #store: RunStore;
  readonly #takeTurn: TakeTurn;
  readonly #clock: Clock;

  constructor(store: RunStore, takeTurn: TakeTurn, parts: { clock: Clock; log: Logger }) {
    this.#store = store;
    this.#takeTurn = takeTurn;
    this.#clock = parts.clock;
    this.scheduler = new Scheduler(this, parts);
  }

  async findDue(): ReturnType<Work<RunRef>['findDue']> {
    return (await this.#store.due()).map((fn_id) => ({ fn_id, due_at: 0 }));
  }

  room(): number {
    return CLAIMED;
  }

  claim(fnId: string, count: number, now: number, leaseMs: number): Promise<RunRef[]> {
    return this.#store.claim(fnId, count, now, leaseMs);
  }

  releaseAll(): Promise<void> {
    return this.#store.releaseAll();
  }

  async perform({ item: run }: Lease<RunRef>): Promise<void> {
    if (this.scheduler.isStopping) return;
    const pauseMs = ((await this.#takeTurn(run.id)) ?? Infinity) - this.#clock.now();
    if (pauseMs <= TIMER_MS) this.scheduler.offer(run, pauseMs);
  }
}
