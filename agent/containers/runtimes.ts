import { type ContainerSpec, DEFAULT_SPEC, type Target } from '../../common';
import type { RuntimeName } from '../../engine';
import type { Driver } from '../drivers/driver';
import type { Pool } from '../pool/pool';
import type { Container } from './container';
import type { LiveContainers } from './live-containers';
import { loadCode } from './load-code';
import { type Identity, identityOf, sandboxSpec } from './sandbox-spec';

interface Parts {
  driver: Driver;
  pool: Pool<Container>;
  live: LiveContainers;
}

/** Starts containers of hotfn's own runtime images, which hold no code until they are sent some. */
export class Runtimes {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async startBlank(
    runtime: RuntimeName,
    identity: Identity,
    spec: ContainerSpec,
  ): Promise<Container> {
    const { driver, live } = this.#parts;
    // It may yet be given a function that has a service account.
    const wanted = { ...sandboxSpec(spec, identity, { runtime }, {}), callsAgent: true };
    return live.open(await driver.start(wanted), spec);
  }

  async start(
    runtime: RuntimeName,
    target: Target,
    spec: ContainerSpec,
    code: Buffer,
  ): Promise<Container> {
    const container = await this.startBlank(runtime, identityOf(target), spec);
    container.log.target = target;
    try {
      await loadCode(container, spec, target.env, code);
      return container;
    } catch (error) {
      await container.stop();
      throw error;
    }
  }

  /** Starts a container, has it answer a request over its socket, and stops it. */
  async roundTrip(): Promise<void> {
    const { pool } = this.#parts;
    const spec = { ...DEFAULT_SPEC, handler: 'check' };
    const identity = { name: 'check', owner: 'check' };
    const start = (): Promise<Container> => this.startBlank('node', identity, spec);
    const limits = { memory: spec.memory, idleMs: 0, maxInstances: Infinity };
    const workload = { key: 'check', owner: 'check', ...limits, start };
    const slot = await pool.acquire(workload, { isGone: () => false, start });
    try {
      await loadCode(slot.instance, spec, {}, Buffer.from('exports.check = () => {};'));
    } finally {
      pool.release(slot, 'retire');
    }
  }
}
