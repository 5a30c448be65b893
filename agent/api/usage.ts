import type { HealthStatus } from '../../common';
import type { Catalog } from '../catalog/catalog';
import type { Container } from '../containers/container';
import type { Health } from '../containers/health';
import type { Pool } from '../pool/pool';

export const PUBLISH_MS = 2000;
/** An agent that has published nothing for this long is no longer counted. */
const HOLD_MS = 10_000;
const PREFIX = 'usage ';
const WORST_FIRST: HealthStatus['state'][] = ['failing', 'starting', 'healthy', 'idle'];

/** What runs on one agent, or on several together. Agents of different versions read each other's. */
export interface Usage {
  agents: number;
  capacity_mb: number;
  used_mb: number;
  containers: number;
  spares: number;
  /** By id. A function with no container and no health check is left out. */
  functions: Record<string, { containers: number; health?: HealthStatus }>;
}

interface Hold {
  name: string;
  fence: number;
}

interface Parts {
  catalog: Catalog;
  pool: Pool<Container>;
  health: Health;
  store: {
    agentId: string;
    holds: {
      take(name: string, ms: number, orOwn: boolean): Promise<Hold | undefined>;
      renew(hold: Hold, ms: number, doc: object): Promise<boolean>;
      list(prefix: string): Promise<{ isOwn: boolean; doc: unknown }[]>;
    };
  };
}

/** Counts containers and memory over all agents. In a cluster, each publishes its own figures in a hold. */
export class ClusterUsage {
  readonly #parts: Parts;
  #hold: Hold | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async total(): Promise<Usage> {
    const { catalog, store } = this.#parts;
    const published = catalog.isShared ? await store.holds.list(PREFIX) : [];
    const others = published.flatMap(({ isOwn, doc }) => (isOwn || !doc ? [] : (doc as Usage)));
    return others.reduce(addUsage, this.own());
  }

  async publish(): Promise<void> {
    const { holds, agentId } = this.#parts.store;
    this.#hold ??= await holds.take(PREFIX + agentId, HOLD_MS, true);
    if (this.#hold && !(await holds.renew(this.#hold, HOLD_MS, this.own()))) this.#hold = undefined;
  }

  own(): Usage {
    const { catalog, pool, health } = this.#parts;
    const { view } = catalog;
    const functions: Usage['functions'] = {};
    let spares = 0;
    for (const { workload, live, starting } of pool.groups) {
      if (workload.spare) spares += live + starting;
      else (functions[workload.owner] ??= { containers: 0 }).containers += live;
    }
    for (const fn of view.fns.all()) {
      if (view.reachable(fn).some(({ spec }) => spec.healthcheck))
        (functions[fn.id] ??= { containers: 0 }).health = health.statusOf(fn.id);
    }
    const { totalMb, usedMb, containers } = pool.capacity;
    return { agents: 1, capacity_mb: totalMb, used_mb: usedMb, containers, spares, functions };
  }
}

export function addUsage(a: Usage, b: Usage): Usage {
  const functions = { ...a.functions };
  for (const [id, { containers, health }] of Object.entries(b.functions)) {
    const known = functions[id];
    functions[id] = {
      containers: containers + (known?.containers ?? 0),
      health: worse(known?.health, health),
    };
  }
  return {
    agents: a.agents + b.agents,
    capacity_mb: a.capacity_mb + b.capacity_mb,
    used_mb: a.used_mb + b.used_mb,
    containers: a.containers + b.containers,
    spares: a.spares + b.spares,
    functions,
  };
}

/** The worse state, with the later failure. */
function worse(a: HealthStatus | undefined, b: HealthStatus | undefined): HealthStatus | undefined {
  if (!a || !b) return a ?? b;
  const isLater = (b.last_failure?.time ?? '') > (a.last_failure?.time ?? '');
  return {
    state: WORST_FIRST.find((state) => state === a.state || state === b.state) ?? a.state,
    last_failure: isLater ? b.last_failure : a.last_failure,
  };
}
