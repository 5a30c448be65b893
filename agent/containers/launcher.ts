import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import {
  type Config,
  DEFAULT_SPEC,
  found,
  HotfnError,
  type Revision,
  type SourceRuntime,
  type SourceSpec,
  type ContainerSpec,
  fieldsOfSpec,
  type Target,
} from '../../common';
import type { RuntimeName } from '../../engine';
import type { Catalog } from '../catalog/catalog';
import { pinRevision } from '../catalog/rules/fns';
import type { Driver, Sandbox, SandboxSpec } from '../drivers/driver';
import { formats } from '../formats';

import type { Stock } from '../pool/stock';
import type { SpareKind, Workload } from '../pool/workload';
import type { Pool } from '../pool/pool';
import { ContainerLog, MARKER } from '../telemetry/container-log';
import type { FunctionLogs } from '../telemetry/function-logs';
import { Container } from './container';
import { decodeCode } from './source-code';
import { loadCode } from './load-code';
import { SparePlan } from './spare-plan';

export const HOSTS: Record<SourceRuntime, RuntimeName> = {
  // Unversioned, so that it also runs offline on a machine whose only Python is another.
  'python3.11': 'python',
  'python3.12': 'python3.12',
  'python3.13': 'python3.13',
  nodejs20: 'node20',
  nodejs22: 'node22',
  nodejs24: 'node24',
  'go1.24': 'exec',
  wasm: 'wasm',
};

/** A source function's default, so that most claims need no resizing. */
const SPARE_MEMORY = 256;
const SPARE_IDLE_MB = 18;
/** After this many calls have printed, a revision's new containers are asked to mark each call. */
const LOGGING_CALLS = 3;

interface Parts {
  driver: Driver;
  pool: Pool<Container>;
  stock: Stock<Container>;
  catalog: Catalog;
  logs: FunctionLogs;
  drainMs: number;
  /** Takes the connections on which functions call each other. */
  onAgentConnection: SandboxSpec['onAgentConnection'];
}

/** Turns targets into workloads for the pool, and starts their containers. */
export class Launcher {
  readonly #onAgentConnection: SandboxSpec['onAgentConnection'];
  readonly sparePlan: SparePlan;
  readonly #driver: Driver;
  readonly #stock: Stock<Container>;
  readonly #pool: Pool<Container>;
  readonly #catalog: Catalog;
  readonly #logs: FunctionLogs;
  readonly #drainMs: number;
  readonly #workloads = new WeakMap<Target, Workload<Container>>();
  readonly #containers = new Set<Container>();
  readonly #loggingRevisions = new WeakSet<Revision>();

  constructor({ driver, pool, stock, catalog, logs, drainMs, onAgentConnection }: Parts) {
    this.#onAgentConnection = onAgentConnection;
    this.sparePlan = new SparePlan(stock, async (target) => {
      const { spec, pin } = target.revision;
      return (
        pin &&
        driver.prepare?.(this.#imageSandbox(target, { name: fieldsOfSpec(spec).image ?? '', pin }))
      );
    });
    this.#stock = stock;
    this.#drainMs = drainMs;
    this.#driver = driver;
    this.#pool = pool;
    this.#catalog = catalog;
    this.#logs = logs;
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

  /** Runtime containers that have started and hold no code. */
  spare(runtime: RuntimeName): SpareKind<Container> {
    const key = `spare-${runtime}`;
    const start = (): Promise<Container> =>
      this.#startBlank(runtime, key, { ...DEFAULT_SPEC, memory: SPARE_MEMORY, init_timeout: 30 });
    return { key, idleMb: SPARE_IDLE_MB, start };
  }

  /** `callEnv` is for a format that has a container for each call. */
  async start(target: Target, callEnv?: () => Config | undefined): Promise<Container> {
    const { spec } = target.revision;
    if (spec.kind === 'source') return this.#startFromSource(target, spec.source);
    if (spec.kind === 'workflow') return this.#startHttpClient(target);
    const planned = this.#imageSandbox(target, await this.#imageOf(target.revision));
    const wanted = { ...planned, env: () => ({ ...planned.env(), ...callEnv?.() }) };
    // Whatever keeps a spare from being chosen, the plain start deals with.
    const kind = this.#stock.isEnabled && (await this.#driver.spareFor?.(planned).catch(() => {}));
    const spare = kind ? this.#stock.take(kind) : undefined;
    const sandbox = (await spare?.use(wanted)) ?? (await this.#driver.start(wanted));
    this.sparePlan.prepareSoon(target);
    return this.#open(sandbox, spec, target);
  }

  /** Fails as a call's start would. The container stays for the target's first call. */
  async check(target: Target): Promise<void> {
    const { spec } = target.revision;
    const format = formats[spec.format];
    if (format.callsPerContainer === 'one' || spec.kind === 'workflow') return;
    const workload = this.workload(target);
    const slot =
      this.#pool.take(workload) ?? (await this.#pool.acquire(workload, { isGone: () => false }));
    try {
      if (format.io === 'stdin' && slot.cold) await slot.instance.watchStart(spec.init_timeout);
    } finally {
      this.#pool.release(slot, slot.instance.usable ? 'unused' : 'retire');
    }
  }

  /** Starts a container, has it answer a request over its socket, and stops it. */
  async roundTrip(): Promise<void> {
    const spec = { ...DEFAULT_SPEC, handler: 'check' };
    const start = (): Promise<Container> => this.#startBlank('node', 'check', spec);
    const limits = { memory: spec.memory, idleMs: 0, maxInstances: Infinity };
    const workload = { key: 'check', owner: 'check', ...limits, start };
    const slot = await this.#pool.acquire(workload, { isGone: () => false, start });
    try {
      await loadCode(slot.instance, spec, {}, Buffer.from('exports.check = () => {};'));
    } finally {
      this.#pool.release(slot, 'retire');
    }
  }

  keepImages(revisions: Iterable<Revision>): void {
    this.#driver.keepImages?.(new Set([...revisions].flatMap(({ pin }) => pin?.id ?? [])));
  }

  /** Fails every call in flight. */
  abortAll(error: HotfnError): void {
    for (const container of this.#containers) if (!container.isIdle) container.abort(error);
  }

  #logsOften(revision: Revision): boolean {
    for (const { log } of this.#containers) {
      if (log.target?.revision === revision && log.unmarkedCalls >= LOGGING_CALLS)
        this.#loggingRevisions.add(revision);
    }
    return this.#loggingRevisions.has(revision);
  }

  async #imageOf({ id, spec, pin }: Revision): Promise<SandboxSpec['image']> {
    const name = found(fieldsOfSpec(spec).image, 'Image');
    if (pin) return { name, pin };
    const resolved = (await this.#driver.findImage(name)) ?? (await this.#driver.pullImage(name));
    // The call does not wait for the database. If this fails, the next start pins it.
    this.#catalog.change((draft) => pinRevision(draft, id, resolved)).catch(() => {});
    return { name, pin: resolved };
  }

  async #startFromSource(target: Target, { runtime, code_hash }: SourceSpec['source']) {
    const { fn, revision } = target;
    const spec = { ...revision.spec, network: networkOf(target) };
    const stored = found(await this.#catalog.code(fn.id, code_hash), 'Code');
    const code = await decodeCode(runtime, stored);
    // These cannot be changed once a container has started.
    const fits =
      spec.tmpfs_size === DEFAULT_SPEC.tmpfs_size && !spec.user && !spec.writable && !spec.network;
    for (;;) {
      const spare = fits ? this.#stock.take(this.spare(HOSTS[runtime])) : undefined;
      const container = spare ?? (await this.#startBlank(HOSTS[runtime], fn.id, spec));
      container.log.target = target;
      try {
        // First, since the code may need all of its memory as it loads.
        if (spare && (spec.memory !== SPARE_MEMORY || spec.cpus)) await spare.sandbox.resize(spec);
        await loadCode(container, spec, target.env, code);
        return container;
      } catch (error) {
        await container.stop();
        // A spare that died unnoticed, or cannot be resized, is no fault of the function's.
        const isSpareFault = !(error instanceof HotfnError) || error.details.unsent;
        if (!spare || !isSpareFault) throw error;
      }
    }
  }

  /** A workflow's container has only to make its HTTP calls. */
  async #startHttpClient(target: Target): Promise<Container> {
    const spec = { ...target.revision.spec, network: networkOf(target), handler: 'send' };
    const code = await readFile(join(__dirname, 'http-client.js'));
    const container = await this.#startBlank('node', target.fn.id, spec);
    container.log.target = target;
    try {
      await loadCode(container, spec, target.env, code);
      return container;
    } catch (error) {
      await container.stop();
      throw error;
    }
  }

  async #startBlank(runtime: RuntimeName, owner: string, spec: ContainerSpec): Promise<Container> {
    // It may yet be given a function that has a service account.
    const onAgentConnection = this.#onAgentConnection;
    const env = (): Config => withOurs({});
    const wanted = { ...confinementOf(spec), image: { runtime }, owner, env, onAgentConnection };
    return this.#open(await this.#driver.start(wanted), spec);
  }

  #imageSandbox(target: Target, image: SandboxSpec['image']): SandboxSpec {
    const { fn, revision } = target;
    const env = withOurs(target.env);
    // Fn's FDKs then print a marker for every call, which is too costly for a quiet function.
    // It comes as a call begins, so it would mislead where calls overlap.
    if ((revision.spec.concurrency ?? 1) === 1 && this.#logsOften(revision))
      Object.assign(env, { FN_LOGFRAME_NAME: MARKER, FN_LOGFRAME_HDR: 'Fn-Call-Id' });
    return {
      ...confinementOf(revision.spec),
      network: networkOf(target),
      image,
      owner: fn.id,
      env: () => env,
      onAgentConnection: fn.service_account ? this.#onAgentConnection : undefined,
    };
  }

  async #open(sandbox: Sandbox, spec: ContainerSpec, target?: Target): Promise<Container> {
    const container = new Container(sandbox, new ContainerLog(this.#logs), spec, this.#drainMs);
    container.log.target = target;
    this.#containers.add(container);
    void container.ended.then(() => this.#containers.delete(container));
    try {
      await container.open(formats[spec.format]);
      return container;
    } catch (error) {
      await container.stop();
      throw error;
    }
  }
}

function confinementOf(spec: ContainerSpec): Omit<SandboxSpec, 'image' | 'owner' | 'env'> {
  const { memory, cpus, tmpfs_size, port, user, writable, network } = spec;
  return { memory, cpus, tmpfs_size, port, user, writable, network, io: formats[spec.format].io };
}

const networkOf = ({ app, revision }: Target): string | undefined =>
  revision.spec.network ?? app.network;

/** Python would keep what a call prints in a buffer, until later calls had filled it. */
const withOurs = (env: Config): Config => ({
  PYTHONUNBUFFERED: '1',
  ...env,
  FN_CALL_MARKER: MARKER,
});
