import { exclusiveVolumes, type Target } from '../../common';
import type { View } from '../catalog/view';
import type { Sandbox } from '../drivers/driver';
import { formats } from '../formats';
import type { Pool } from '../pool/pool';
import type { Workload } from '../pool/workload';
import type { Placement } from '../volumes/placement';
import type { Volumes } from '../volumes/volumes';
import type { Container } from './container';
import type { KindOf, OnlyCall } from './container-kind';
import type { Health } from './health';
import type { LiveContainers } from './live-containers';
import type { Streams } from './output';
import type { SparePlan } from './spare-plan';
import { untilAnswering, untilQuiet } from './start-checks';
import type { VolumeLock, VolumeLocks } from './volume-locks';

interface Parts {
  view: View;
  pool: Pool<Container>;
  live: LiveContainers;
  sparePlan: SparePlan;
  kindOf: KindOf;
  health: Health;
  placement: Placement;
  volumes: Volumes;
  locks: VolumeLocks;
  /** Resolves once the workers of the target's app run, if they had been scaled to zero. */
  wakeWorkers: (target: Target) => Promise<void>;
}

/**
 * Starts a target's containers, for the pool and for the supervisor. Its kind starts each, between
 * the taking of its volumes and its first health check.
 */
export class Launcher {
  /** By their calls' ids: the jobs that have been adopted, and that wait for those calls to be delivered again. */
  readonly adoptedJobs = new Map<string, Container>();
  /** Starts wait for this. It resolves once nothing that an earlier agent left is in the way. */
  beforeStart: (target: Target) => Promise<void> = () => Promise.resolve();
  readonly #parts: Parts;
  readonly #workloads = new WeakMap<Target, Workload<Container>>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  workload(target: Target): Workload<Container> {
    let workload = this.#workloads.get(target);
    if (!workload) {
      const { fn, revision, key } = target;
      const { spec } = revision;
      workload = {
        key,
        owner: fn.id,
        memory: spec.memory,
        idleMs: spec.idle_timeout * 1000,
        maxInstances: exclusiveVolumes(spec).length > 0 ? 1 : (fn.max_instances ?? Infinity),
        concurrency: spec.concurrency ?? 1,
        cpuLimit: spec.cpus ? parseInt(spec.cpus) / 1000 : undefined,
        start: () => this.start(target),
      };
      this.#workloads.set(target, workload);
    }
    return workload;
  }

  /** Throws if the target's containers belong on another agent. */
  checkPlacement(target: Target): void {
    this.#parts.placement.check(target);
  }

  /** The target that has superseded this one, if it can take a request that was made for this one. */
  successorOf({ fn, revision }: Target): Target | undefined {
    const successor = this.#parts.view.currentTarget(fn.id);
    const { format, integration } = successor?.revision.spec ?? {};
    const isAlike = format === revision.spec.format && integration === revision.spec.integration;
    return isAlike ? successor : undefined;
  }

  async start(target: Target, call?: OnlyCall): Promise<Container> {
    const { volumes, locks, kindOf, health, sparePlan, wakeWorkers } = this.#parts;
    const { spec } = target.revision;
    await this.beforeStart(target);
    const adopted = call && this.adoptedJobs.get(call.id);
    if (adopted && this.adoptedJobs.delete(call.id)) return adopted;
    await volumes.prepare(target);
    if (spec.format !== 'worker') await wakeWorkers(target);
    const lock = await locks.take(target);
    const container = await holding(lock, kindOf(spec).start(target, spec, call));
    await health.admit(container, target).catch(async (error: unknown) => {
      await container.stop();
      throw error;
    });
    sparePlan.prepareSoon(target);
    return container;
  }

  /** Makes a container of a sandbox that an earlier agent started. Its volumes are locked at once. */
  async adopt(
    target: Target,
    find: () => Promise<{ sandbox: Sandbox; output?: Streams }>,
  ): Promise<Container> {
    const { locks, live, health } = this.#parts;
    const opening = find().then(({ sandbox, output = sandbox }) =>
      live.open(sandbox, target.revision.spec, target, output),
    );
    const container = await holding(locks.seize(target), opening);
    health.watch(container, target);
    return container;
  }

  /** Fails unless a container of the target starts and works. That stays for the target's first call. */
  async check(target: Target): Promise<void> {
    const { pool, kindOf } = this.#parts;
    const { spec } = target.revision;
    const format = formats[spec.format];
    if (format.callsPerContainer === 'one' || !kindOf(spec).isCheckedAtDeploy) return;
    const workload = this.workload(target);
    const slot = pool.take(workload) ?? (await pool.acquire(workload, { isGone: () => false }));
    const container = slot.instance;
    let works = false;
    try {
      if (format.io === 'stdin' && slot.cold) await untilQuiet(container);
      // A health check on a path has had its answer already.
      if (spec.format === 'port' && !spec.healthcheck?.path)
        await untilAnswering(container, target.host, spec.init_timeout);
      works = container.usable;
    } finally {
      pool.release(slot, works ? 'unused' : 'retire');
    }
  }
}

/** Keeps a lock for as long as the container that is starting lives. */
async function holding(lock: VolumeLock, starting: Promise<Container>): Promise<Container> {
  try {
    const container = await starting;
    lock.evict = () => container.retire(true);
    void container.freed.then(() => lock.release());
    return container;
  } catch (error) {
    lock.release();
    throw error;
  }
}
