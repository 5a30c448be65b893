import { uptime } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { exclusiveVolumes, messageOf, type Target } from '../../common';
import type { View } from '../catalog/view';
import type { Container } from '../containers/container';
import { checkHealth } from '../containers/health-check';
import type { Launcher } from '../containers/launcher';
import { untilAnswering } from '../containers/start-checks';
import type { Driver, Orphan, Purpose, Sandbox } from '../drivers/driver';
import type { Pool } from '../pool/pool';
import type { Rooms } from '../pool/rooms';
import type { QueueWorker } from '../queue/worker';
import type { Releases } from '../releases/releases';
import type { Supervisor } from '../supervisor/supervisor';
import { running } from '../supervisor/worker-containers';
import type { Predecessor } from './predecessor';

/** How long a server that was found after a crash has to answer. Its calls wait meanwhile. */
const ANSWER_SECONDS = 2;
/** How an engine marks the containers that it found dead, or killed, when the machine went down. */
const LOST_CODES = [137, 255];
/** An adopted job whose call has not been delivered by this long after its deadline is stopped. */
const UNCLAIMED_MS = 60_000;

const RETRY_MS = 1000;

export interface AdoptionParts {
  view: View;
  driver: Driver;
  pool: Pool<Container>;
  rooms: Rooms<Container>;
  launcher: Launcher;
  supervisor: Supervisor;
  releases: Releases;
  worker: QueueWorker;
  log: Logger;
}

/**
 * Takes over the containers of an earlier agent with the same id. After a crash those are the servers,
 * workers and jobs. In a restart they are all that the old agent hands over. The rest are removed.
 */
export class Adoption {
  isDecided = false;
  readonly #parts: AdoptionParts;
  readonly #predecessor: Predecessor | undefined;
  #decided: Promise<void> | undefined;
  #swept: Promise<void> = Promise.resolve();

  constructor(parts: AdoptionParts, predecessor?: Predecessor) {
    this.#parts = parts;
    this.#predecessor = predecessor;
    parts.launcher.beforeStart = async ({ revision }) => {
      await this.decide();
      // A leftover may have the volume. An old agent that still runs says which ones it has.
      if (!predecessor && exclusiveVolumes(revision.spec).length > 0) await this.#swept;
    };
  }

  /** Resolves once each container has its place. It fails while the engine is away, and is then tried anew. */
  decide(): Promise<void> {
    return (this.#decided ??= this.#adoptAll().catch((error: unknown) => {
      this.#decided = undefined;
      throw error;
    }));
  }

  /** For an agent that starts before its engine does. */
  async keepTrying(signal: AbortSignal): Promise<void> {
    while (!this.isDecided && !signal.aborted) await this.decide().catch(() => sleep(RETRY_MS));
  }

  async #adoptAll(): Promise<void> {
    const { driver, releases } = this.#parts;
    const handedOver = this.#predecessor?.containers;
    // An old agent that had no engine hands nothing over, and the new one can start without it too.
    const orphans = handedOver?.size === 0 ? [] : ((await driver.list?.()) ?? []);
    const serving: Promise<void>[] = [];
    const background: Promise<void>[] = [];
    for (const orphan of orphans) {
      const purpose = handedOver ? handedOver.get(orphan.id) : orphan.spec.purpose;
      const target = purpose && this.#targetOf(purpose);
      if (!target) continue;
      const { format } = target.revision.spec;
      if (format === 'worker') background.push(this.#adoptWorker(orphan, target));
      else if (format === 'job') background.push(this.#adoptJob(orphan, target));
      else if (handedOver || (format === 'port' && orphan.isRunning))
        serving.push(this.#adoptIntoPool(orphan, target));
    }
    const settled = Promise.allSettled(background);
    const gone = Promise.all([Promise.allSettled(serving), settled, this.#predecessor?.gone]);
    this.#swept = gone.then(() => driver.removeLeftovers?.());
    // The releases of an old agent that still runs have ended, and this one's may have begun.
    if (!handedOver) this.#swept.then(() => releases.forgetEarlier()).catch(() => {});
    for (const result of await settled)
      if (result.status === 'rejected')
        this.#parts.log.warn(`a container is not adopted: ${messageOf(result.reason)}`);
    this.isDecided = true;
  }

  /** The target keeps the container's own key, so one whose config has changed since is replaced as usual. */
  #targetOf({ revisionId, key }: Purpose): Target | undefined {
    const { view } = this.#parts;
    const revision = view.revisions.get(revisionId);
    try {
      const target = revision && view.target(view.fn(revision.fn_id), revision);
      return target && (target.key === key ? target : { ...target, key });
    } catch {
      return undefined;
    }
  }

  async #find({ id }: Orphan): Promise<{ sandbox: Sandbox }> {
    return { sandbox: (await this.#parts.driver.adopt?.(id)) as Sandbox };
  }

  async #adoptWorker(orphan: Orphan, target: Target): Promise<void> {
    const { rooms, launcher, supervisor } = this.#parts;
    const container = await launcher.adopt(target, () => this.#find(orphan));
    const vacate = await rooms.seize(orphan.spec);
    supervisor.offer({
      ...running(container, target, vacate),
      wasAdopted: true,
      startedAt: orphan.createdAt,
    });
  }

  async #adoptJob(orphan: Orphan, target: Target): Promise<void> {
    const { launcher, worker } = this.#parts;
    const { call } = orphan.spec.purpose ?? {};
    if (!call) return;
    const container = await launcher.adopt(target, () => this.#find(orphan));
    const exit = orphan.isRunning ? undefined : await container.sandbox.exited;
    const wasBeforeBoot = Date.now() - call.startedAt > uptime() * 1000;
    if (exit && wasBeforeBoot && LOST_CODES.includes(exit.code ?? 255)) return container.stop();
    // It may have ended long before its deadline, which may have passed since.
    container.headStartMs = Math.max(1, (orphan.endedAt ?? Date.now()) - call.startedAt);
    const drop = (): void => void (launcher.adoptedJobs.delete(call.id) && container.stop());
    launcher.adoptedJobs.set(call.id, container);
    const timeLeftMs = target.revision.spec.timeout * 1000 - container.headStartMs;
    void sleep(Math.max(0, timeLeftMs) + UNCLAIMED_MS, undefined, { ref: false }).then(drop);
    const isOurs = await worker.resume(call.id).catch(() => true);
    if (!isOurs) drop();
  }

  async #adoptIntoPool(orphan: Orphan, target: Target): Promise<void> {
    const { pool, launcher } = this.#parts;
    const workload = launcher.workload(target);
    if (this.#predecessor)
      return this.#predecessor.adoptShared(orphan.id, target, () => this.#find(orphan));
    await pool.adopt(workload, async () => {
      const container = await launcher.adopt(target, () => this.#find(orphan));
      if (await isHealthy(container, target)) return container;
      await container.stop();
      throw new Error('the server does not answer');
    });
  }
}

async function isHealthy(container: Container, target: Target): Promise<boolean> {
  const { healthcheck } = container.spec;
  if (healthcheck) return (await checkHealth(container, healthcheck, target)) === undefined;
  return untilAnswering(container, target.host, ANSWER_SECONDS).then(
    () => true,
    () => false,
  );
}
