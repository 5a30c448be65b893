import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Piscina } from 'piscina';
import { WORKFLOW_LIMITS } from '../../../common/workflows';
import { runInPool, startPool } from '../../offload/tasks';
import type { TurnInput, TurnResult } from '../engine/turn-types';
import type { THREAD_TASKS } from './thread-tasks';

type Tasks = typeof THREAD_TASKS;
export type ThreadInput = Omit<TurnInput, 'expressionMs'> & { key: Buffer };
type Speed = 'quick' | 'slow';

/** A task whose expressions take longer is begun again on a slow thread, so that it holds no other run up. */
const QUICK_EXPRESSION_MS = 250;
const THREADS = Math.min(4, Math.ceil(availableParallelism() / 2));
const HEAP_MB = 768;
const IDLE_MS = 60_000;

/** The threads on which workflows are interpreted. There are none until one is. */
export class Threads {
  readonly #pools: Partial<Record<Speed, Piscina>> = {};

  async takeTurn(input: ThreadInput): Promise<Exclude<TurnResult, { isSlow: true }>> {
    let result = await this.run('quick', 'takeSealedTurn', {
      ...input,
      expressionMs: QUICK_EXPRESSION_MS,
    });
    if ('isSlow' in result) {
      result = await this.run('slow', 'takeSealedTurn', {
        ...input,
        expressionMs: WORKFLOW_LIMITS.expressionMs,
      });
    }
    if ('isSlow' in result) throw new TypeError('a turn on the slow thread was given up');
    return result;
  }

  async run<Name extends keyof Tasks>(
    speed: Speed,
    name: Name,
    input: Parameters<Tasks[Name]>[0],
  ): Promise<Awaited<ReturnType<Tasks[Name]>>> {
    const pool = (this.#pools[speed] ??= startPool({
      maxThreads: THREADS,
      idleTimeout: IDLE_MS,
      niceIncrement: speed === 'slow' ? 10 : 0,
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MB },
    }));
    const task = { file: join(__dirname, 'thread-tasks.js'), name, input };
    return (await runInPool(pool, task)) as Awaited<ReturnType<Tasks[Name]>>;
  }

  async close(): Promise<void> {
    for (const pool of Object.values(this.#pools)) await pool.destroy();
  }
}
