import { createHash } from 'node:crypto';
import type { Logger } from 'winston';
import { messageOf } from '../../../../common';
import { findImage, FUNCTION_FOLDER, hasHolderImage } from '../../../../engine';
import type { SpareKind } from '../../../pool/workload';
import type { SandboxSpec, Spare } from '../../driver';
import type { FileCache } from './file-cache';
import { canSetLate, type FolderImage } from '../images/folder-image';
import { needsRelay } from '../pods/helpers';
import { Pod, type PodContext } from '../pods/pod';
import { startRuntimeSpare } from './runtime-spare';
import { type Listing, Unsuitable } from './unpack';

/** What each container takes while it waits, with the engine's process that watches it. */
const IDLE_MB = { holder: 5, relay: 12, node: 18, python: 13 };
/** With less, a runtime that has loaded ahead of need might not fit where the function would. */
const LEAST_MEMORY = 64;

interface Parts {
  files: FileCache;
  withEngine: <T>(use: (context: PodContext) => Promise<T>) => Promise<T>;
  /** Completes a spec as a plain start would. */
  resolve: (spec: SandboxSpec) => Promise<SandboxSpec>;
  log: Logger;
}

/**
 * Chooses what can be started ahead for a sandbox: a runtime, if its image is a folder on one of
 * ours, and otherwise its network.
 */
export class Spares {
  readonly #parts: Parts;
  #usesSelinux: boolean | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** With `prepare`, it first takes a folder's files out of its image. */
  async kindFor(
    context: PodContext,
    spec: SandboxSpec,
    prepare: boolean,
  ): Promise<SpareKind<Spare> | undefined> {
    if (!('pin' in spec.image) || spec.appNetwork || spec.isPortOpen) return undefined;
    const { id, folder } = await context.images.describe(context.engine.docker, spec.image.pin.id);
    const { user, writable, volumes, command, args, keepsOutput } = spec;
    const isUsual =
      !(user ?? writable ?? volumes ?? command ?? args ?? keepsOutput) &&
      spec.io !== 'runtime-api' &&
      spec.memory >= LEAST_MEMORY;
    if (folder && isUsual && canSetLate(spec.env)) {
      if (prepare) await this.#prepareFiles(context, id, spec.image.name);
      if (this.#parts.files.isReady(id)) return this.#runtimeKind(spec, id, folder);
    }
    const isQuickAlready = /^(none$|host$|container:)/.test(spec.network ?? '');
    const canHold = !isQuickAlready && hasHolderImage(context.engine.version.Arch);
    return needsRelay(spec) || canHold ? this.#networkKind(spec) : undefined;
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
      await this.#parts.files.prepare(
        id,
        (read) =>
          containers.withFiles(docker, { Image: id }, async (container, abortSignal) =>
            read(await container.getArchive({ path: FUNCTION_FOLDER, abortSignal })),
          ),
        check,
      );
    } catch (error) {
      this.#parts.log.info(`${name} starts without a spare runtime: ${messageOf(error)}`);
    }
  }

  #runtimeKind(spec: SandboxSpec, id: string, folder: FolderImage): SpareKind<Spare> {
    // Node sizes its heap as it starts, so even the limits that could be changed later must match.
    const { memory, cpus, tmpfs_size, io, port, network, callsAgent } = spec;
    const shape = { memory, cpus, tmpfs_size, io, port, network };
    const { runtime, base, env, spareCommand } = folder;
    const key = keyOf(runtime, [shape, Boolean(callsAgent), base, env, spareCommand]);
    const idleMb = IDLE_MB[runtime] + (io === 'port' ? IDLE_MB.relay : 0);
    return this.#kind(key, idleMb, async (context) => {
      // An engine that pulled the image has only its layers. The mount hides all that it adds to them.
      const image = (await findImage(context.engine.docker, base))?.id ?? id;
      const confinement = { ...shape, owner: key, callsAgent };
      return startRuntimeSpare(context, this.#parts.files, confinement, { image, folder });
    });
  }

  #networkKind({ io, port, network }: SandboxSpec): SpareKind<Spare> {
    const isRelay = needsRelay({ io });
    const owner = keyOf('network', [network, isRelay && (port ?? io)]);
    return this.#kind(owner, isRelay ? IDLE_MB.relay : IDLE_MB.holder, async (context) => {
      const turn = { name: 'spare', owner, isSpare: true, holds: true };
      const pod = await Pod.open(context, { io, port, network }, turn);
      const use: Spare['use'] = async (spec, lateEnv) => {
        const id = 'pin' in spec.image ? spec.image.pin.id : '';
        const image = await context.images.describe(context.engine.docker, id);
        return pod.runImage(spec, image, lateEnv).finally(() => pod.rename(spec.name));
      };
      return { ended: pod.lost, stop: () => pod.close(), use };
    });
  }

  #kind(
    key: string,
    idleMb: number,
    start: (context: PodContext) => Promise<Spare>,
  ): SpareKind<Spare> {
    const report = (error: unknown): never => {
      this.#parts.log.debug(`${key} did not start: ${messageOf(error)}`);
      throw error;
    };
    const { withEngine, resolve } = this.#parts;
    const resolving = (spare: Spare): Spare => ({
      ...spare,
      use: async (spec, lateEnv) => spare.use(await resolve(spec), lateEnv),
    });
    return { key, idleMb, start: () => withEngine(start).then(resolving, report) };
  }
}

function keyOf(name: string, shape: unknown): string {
  const hash = createHash('sha256').update(JSON.stringify(shape)).digest('hex');
  return `spare-${name}-${hash.slice(0, 16)}`;
}
