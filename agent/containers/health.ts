import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Healthcheck, HealthStatus, Target } from '../../common';
import type { Container } from './container';
import { checkHealth } from './health-check';
import { untilPassing } from './start-checks';

const LONGEST_BACKOFF_MS = 300_000;
/** After this long without a replacement, the next one is made at once again. */
const CALM_MS = 600_000;
const REMEMBERED_FUNCTIONS = 10_000;

interface FunctionHealth {
  starting: number;
  containers: Set<Container>;
  lastFailure?: HealthStatus['last_failure'];
  replacements: number;
  replacedAt: number;
}

/** How long after its last replacement a function may have another. */
export function replacementBackoffMs(
  { interval, failures }: Healthcheck,
  replacements: number,
): number {
  if (replacements === 0) return 0;
  return Math.min(LONGEST_BACKOFF_MS, 1000 * interval * failures * 2 ** replacements);
}

/**
 * Runs functions' health checks. A container that fails takes no calls, but is checked on until its turn
 * to be replaced comes. So when all fail for a cause outside them, few are restarted, and the rest
 * serve again as soon as that has passed.
 */
export class Health {
  readonly #functions = new LRUCache<string, FunctionHealth>({ max: REMEMBERED_FUNCTIONS });

  /** Resolves once a new container has passed its check, if it has one, and watches it from then on. */
  async admit(container: Container, target: Target): Promise<void> {
    const { healthcheck } = container.spec;
    if (!healthcheck) return;
    const health = this.#of(target);
    let problem: string | undefined;
    health.starting++;
    try {
      await untilPassing(container, 'pass its health check', async () => {
        return (problem = await checkHealth(container, healthcheck, target));
      });
    } catch (error) {
      if (problem) noteFailure(health, problem);
      throw error;
    } finally {
      health.starting--;
    }
    this.watch(container, target);
  }

  watch(container: Container, target: Target): void {
    const { healthcheck } = container.spec;
    if (healthcheck) void this.#watch(container, healthcheck, target);
  }

  statusOf(fnId: string): HealthStatus {
    const { containers = [], starting = 0, lastFailure } = this.#functions.get(fnId) ?? {};
    const all = [...containers];
    let state: HealthStatus['state'] = starting > 0 ? 'starting' : 'idle';
    if (all.length > 0) state = all.some(({ isAiling }) => isAiling) ? 'failing' : 'healthy';
    return { state, last_failure: lastFailure };
  }

  async #watch(container: Container, check: Healthcheck, target: Target): Promise<void> {
    const health = this.#of(target);
    const ended = new AbortController();
    health.containers.add(container);
    void container.ended.then(() => {
      health.containers.delete(container);
      ended.abort();
    });
    for (let failures = 0; ;) {
      await sleep(check.interval * 1000, undefined, { ref: false, signal: ended.signal }).catch(
        () => {},
      );
      const problem = container.usable ? await checkHealth(container, check, target) : undefined;
      if (!container.usable) return;
      failures = problem ? failures + 1 : 0;
      if (problem) noteFailure(health, problem);
      else if (container.isAiling)
        container.log.note('the container passes its health check again');
      if (failures === check.failures)
        container.log.note(
          `the container has failed its health check ${failures} times: ${problem}`,
        );
      container.isAiling = failures >= check.failures;
      if (container.isAiling) replaceInTurn(container, check, health);
    }
  }

  #of({ fn }: Target): FunctionHealth {
    const health = this.#functions.get(fn.id) ?? {
      starting: 0,
      containers: new Set(),
      replacements: 0,
      replacedAt: 0,
    };
    this.#functions.set(fn.id, health);
    return health;
  }
}

function noteFailure(health: FunctionHealth, reason: string): void {
  health.lastFailure = { time: new Date().toISOString(), reason };
}

function replaceInTurn(container: Container, check: Healthcheck, health: FunctionHealth): void {
  const sinceLast = performance.now() - health.replacedAt;
  if (sinceLast > CALM_MS) health.replacements = 0;
  if (health.starting > 0 || sinceLast < replacementBackoffMs(check, health.replacements)) return;
  health.replacements++;
  health.replacedAt = performance.now();
  container.log.note('the container is replaced, because it fails its health check');
  container.retire();
}
