import type { Target } from '../../common';
import type { LateEnv } from '../drivers/driver';
import { formats } from '../formats';
import type { Pool } from '../pool/pool';
import type { Workload } from '../pool/workload';
import type { Container } from './container';
import type { KindOf } from './container-kind';
import type { SparePlan } from './spare-plan';

/** Turns targets into workloads for the pool. A target's kind starts its containers. */
export class Launcher {
  readonly #pool: Pool<Container>;
  readonly #sparePlan: SparePlan;
  readonly #kindOf: KindOf;
  readonly #workloads = new WeakMap<Target, Workload<Container>>();

  constructor(pool: Pool<Container>, sparePlan: SparePlan, kindOf: KindOf) {
    this.#pool = pool;
    this.#sparePlan = sparePlan;
    this.#kindOf = kindOf;
  }

  workload(target: Target): Workload<Container> {
    let workload = this.#workloads.get(target);
    if (!workload) {
      const { fn, revision, key } = target;
      workload = {
        key,
        owner: fn.id,
        memory: revision.spec.memory,
        idleMs: revision.spec.idle_timeout * 1000,
        maxInstances: fn.max_instances ?? Infinity,
        concurrency: revision.spec.concurrency ?? 1,
        cpuLimit: revision.spec.cpus ? parseInt(revision.spec.cpus) / 1000 : undefined,
        start: () => this.start(target),
      };
      this.#workloads.set(target, workload);
    }
    return workload;
  }

  /** `callEnv` is for a format that has a container for each call. */
  async start(target: Target, callEnv?: LateEnv): Promise<Container> {
    const { spec } = target.revision;
    const container = await this.#kindOf(spec).start(target, spec, callEnv);
    this.#sparePlan.prepareSoon(target);
    return container;
  }

  /** Fails as a call's start would. The container stays for the target's first call. */
  async check(target: Target): Promise<void> {
    const { spec } = target.revision;
    const format = formats[spec.format];
    if (format.callsPerContainer === 'one' || !this.#kindOf(spec).isCheckedAtDeploy) return;
    const workload = this.workload(target);
    const slot =
      this.#pool.take(workload) ?? (await this.#pool.acquire(workload, { isGone: () => false }));
    try {
      if (format.io === 'stdin' && slot.cold) await slot.instance.watchStart(spec.init_timeout);
    } finally {
      this.#pool.release(slot, slot.instance.usable ? 'unused' : 'retire');
    }
  }
}
