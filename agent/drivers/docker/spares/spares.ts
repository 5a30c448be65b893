import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { Logger } from 'winston';
import { messageOf } from '../../../../common';
import { findImage, FUNCTION_FOLDER, hasHolderImage } from '../../../../engine';
import type { SpareKind } from '../../../pool/workload';
import type { SandboxSpec, Spare } from '../../driver';
import { FileCache } from './file-cache';
import { canSetLate, type FolderImage } from '../images/folder-image';
import { Pod, type PodContext, runImage } from '../pods/pod';
import { startRuntimeSpare } from './runtime-spare';
import { type Listing, Unsuitable } from './unpack';

/** What each container takes while it waits, with the engine's process that watches it. */
const IDLE_MB = { holder: 5, relay: 12, node: 18, python: 13 };
/** With less, a runtime that has loaded ahead of need might not fit where the function would. */
const LEAST_MEMORY = 64;

export type WithEngine = <T>(use: (context: PodContext) => Promise<T>) => Promise<T>;

/**
 * Chooses what can be started ahead for a sandbox: a runtime, if its image is a folder on one of
 * ours, and otherwise its network.
 */
export class Spares {
  readonly files: FileCache;
  readonly #withEngine: WithEngine;
  readonly #log: Logger;
  #usesSelinux: boolean | undefined;

  constructor(withEngine: WithEngine, socketRoot: string, log: Logger) {
    this.#withEngine = withEngine;
    this.files = new FileCache(join(socketRoot, 'files'));
    this.#log = log;
  }

  /** With `prepare`, it first takes a folder's files out of its image. */
  async kindFor(
    context: PodContext,
    spec: SandboxSpec,
    prepare: boolean,
  ): Promise<SpareKind<Spare> | undefined> {
    if (!('pin' in spec.image)) return undefined;
    const { id, folder } = await context.images.describe(context.engine.docker, spec.image.pin.id);
    const isUsual = !spec.user && !spec.writable && spec.memory >= LEAST_MEMORY;
    if (folder && isUsual && canSetLate(spec.env())) {
      if (prepare) await this.#prepareFiles(context, id, spec.image.name);
      if (this.files.isReady(id)) return this.#runtimeKind(spec, id, folder);
    }
    const isQuickAlready = /^(none$|host$|container:)/.test(spec.network ?? '');
    const canHold = !isQuickAlready && hasHolderImage(context.engine.version.Arch);
    return spec.io === 'port' || canHold ? this.#networkKind(spec) : undefined;
  }

  async #prepareFiles({ engine, containers }: PodContext, id: string, name: string): Promise<void> {
    const { docker } = engine;
    const check = ({ files }: Listing): void => {
      if (files.includes('node_modules/.bin/node')) throw new Unsuitable('it has its own Node');
    };
    try {
      // Files that are moved into a mount do not get its label, and could not be read.
      this.#usesSelinux ??= /selinux/.test(
        String(((await docker.info()) as { SecurityOptions?: string[] }).SecurityOptions),
      );
      if (this.#usesSelinux) return;
      await this.files.prepare(
        id,
        (read) => containers.readFolder(docker, id, FUNCTION_FOLDER, read),
        check,
      );
    } catch (error) {
      this.#log.info(`${name} starts without a spare runtime: ${messageOf(error)}`);
    }
  }

  #runtimeKind(spec: SandboxSpec, id: string, folder: FolderImage): SpareKind<Spare> {
    // Node sizes its heap as it starts, so even the limits that could be changed later must match.
    const { memory, cpus, tmpfs_size, io, port, network, onAgentConnection } = spec;
    const shape = { memory, cpus, tmpfs_size, io, port, network };
    const { runtime, base, env, spareCommand } = folder;
    const key = keyOf(runtime, [shape, Boolean(onAgentConnection), base, env, spareCommand]);
    const idleMb = IDLE_MB[runtime] + (io === 'port' ? IDLE_MB.relay : 0);
    return this.#kind(key, idleMb, async (context) => {
      // An engine that pulled the image has only its layers. The mount hides all that it adds to them.
      const image = (await findImage(context.engine.docker, base))?.id ?? id;
      const confinement = { ...shape, owner: key, onAgentConnection };
      return startRuntimeSpare(context, this.files, confinement, { image, folder });
    });
  }

  #networkKind({ io, port, network }: SandboxSpec): SpareKind<Spare> {
    const isRelay = io === 'port';
    const owner = keyOf('network', [network, isRelay && port]);
    return this.#kind(owner, isRelay ? IDLE_MB.relay : IDLE_MB.holder, async (context) => {
      const pod = await Pod.open(
        context,
        { io, port, network },
        { owner, isSpare: true, holds: true },
      );
      const run = async (spec: SandboxSpec) => {
        const id = 'pin' in spec.image ? spec.image.pin.id : '';
        return runImage(pod, spec, await context.images.describe(context.engine.docker, id));
      };
      return {
        ended: pod.lost,
        stop: () => pod.close(),
        // If the fault is the function's, the plain start finds it again and reports it.
        use: (spec) => run(spec).catch(() => void pod.close()),
      };
    });
  }

  #kind(
    key: string,
    idleMb: number,
    start: (context: PodContext) => Promise<Spare>,
  ): SpareKind<Spare> {
    const report = (error: unknown): never => {
      this.#log.debug(`${key} did not start: ${messageOf(error)}`);
      throw error;
    };
    return { key, idleMb, start: () => this.#withEngine(start).catch(report) };
  }
}

function keyOf(name: string, shape: unknown): string {
  const hash = createHash('sha256').update(JSON.stringify(shape)).digest('hex');
  return `spare-${name}-${hash.slice(0, 16)}`;
}
