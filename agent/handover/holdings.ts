import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError } from '../../common';
import type { ServiceTokens } from '../calls/service-tokens';
import type { Container } from '../containers/container';
import type { LiveContainers } from '../containers/live-containers';
import { keepsOutput } from '../containers/output';
import type { VolumeLocks } from '../containers/volume-locks';
import type { Pool } from '../pool/pool';
import type { Supervisor } from '../supervisor/supervisor';
import type { HandedOver, Holdings, Seen } from './messages';
import { OVERLAP_MS, rememberEnd } from './overlap';

export interface HoldingParts {
  pool: Pool<Container>;
  live: LiveContainers;
  locks: VolumeLocks;
  supervisor: Supervisor;
  tokens: ServiceTokens;
}

/** The old agent's side of its containers: which it hands over, and what it still uses. */
export class HandedContainers {
  readonly list: HandedOver[] = [];
  readonly #parts: HoldingParts;
  readonly #containers = new Map<string, Container>();
  readonly #seen = new Map<string, Promise<Seen>>();

  /** From now on, stopping one of those that can be adopted leaves it running. */
  constructor(parts: HoldingParts) {
    this.#parts = parts;
    const workers = parts.supervisor.abandon();
    const groups = [...parts.pool.groups].filter(({ workload }) => !workload.spare);
    const pooled = groups.flatMap(({ ready }) => ready.map(({ instance }) => instance));
    for (const container of [...workers.map((one) => one.container), ...pooled])
      if (parts.live.all.has(container)) this.#handOver(container);
    for (const worker of workers) void worker.stop();
  }

  get holdings(): Holdings {
    const { pool, locks, tokens } = this.#parts;
    const holdings: Holdings = {
      calls: {},
      spoiled: [],
      kept: {},
      volumes: locks.names,
      parents: tokens.parents,
    };
    for (const [id, container] of this.#containers) {
      if (keepsOutput(container.spec)) continue;
      const { calls, isSpoiled, spec } = container;
      if (calls.count > 0) holdings.calls[id] = calls.ids;
      // The new agent watches a server's health itself.
      if (isSpoiled && spec.format !== 'port') holdings.spoiled.push(id);
    }
    for (const { workload, ready, retiring, starting } of pool.groups) {
      const own = [...ready, ...retiring].filter(({ instance }) => !instance.isHandedOver);
      const { key, owner, memory, spare } = workload;
      const count = own.length + starting;
      if (count > 0 && !spare) holdings.kept[key] = { owner, memory, count };
    }
    return holdings;
  }

  /** Stops reading a container that the new agent has attached to, and gives the end of what was read. */
  async stopReading(id: string): Promise<Seen> {
    await sleep(OVERLAP_MS);
    this.#containers.get(id)?.sandbox.letGo?.();
    return (await this.#seen.get(id)) ?? { stdout: '', stderr: '' };
  }

  /** Ends this agent's attempts at the jobs, whose calls the new one has claimed. */
  giveUpJobs(): void {
    const error = new HotfnError('cancelled', 'a new agent has taken the job over', {
      elsewhere: true,
    });
    for (const container of this.#containers.values())
      if (container.spec.format === 'job') container.abort(error);
  }

  /** Lets go of those that the new agent has not attached to, once the others have been dealt with. */
  async letGoOfAll(): Promise<void> {
    await sleep(2 * OVERLAP_MS);
    for (const { sandbox } of this.#containers.values()) sandbox.letGo?.();
    await Promise.all(this.#seen.values());
  }

  #handOver(container: Container): void {
    const { sandbox, log, usable, spec } = container;
    if (!usable || !sandbox.isAdoptable || !log.target) return;
    container.handOver();
    this.#containers.set(sandbox.id, container);
    this.list.push({ id: sandbox.id, revisionId: log.target.revision.id, key: log.target.key });
    // The engine keeps what these print, and the new agent reads on from where this one stops.
    if (keepsOutput(spec)) return sandbox.letGo?.();
    const ends = Promise.all([rememberEnd(sandbox.stdout), rememberEnd(sandbox.stderr)]);
    this.#seen.set(
      sandbox.id,
      ends.then(([stdout, stderr]) => ({ stdout, stderr })),
    );
  }
}
