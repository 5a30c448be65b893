import { fileURLToPath } from 'node:url';
import { HotfnError, type ImagePin, messageOf } from '../../../common';
import { FUNCTION_FOLDER, type PullProgress } from '../../../engine';
import type { SpareKind } from '../../pool/workload';
import type { Driver, Sandbox, SandboxSpec, Spare } from '../driver';
import { type FolderManifest, isFolderImage, readFolderManifest } from '../folder-manifest';
import type { DockerDriver } from './driver';

/**
 * Docker, where an image may also be a folder under `root`. That is mounted read-only on its runtime
 * image, so new code needs no build. It tags no image, since its revisions end with the agent.
 */
export class MountingDriver implements Driver {
  readonly name = 'docker';
  readonly #docker: DockerDriver;
  readonly #root: string;

  constructor(docker: DockerDriver, root: string) {
    this.#docker = docker;
    this.#root = root;
  }

  get warnings(): string[] {
    return this.#docker.warnings;
  }

  async start(spec: SandboxSpec): Promise<Sandbox> {
    return this.#docker.start(await this.#mounted(spec));
  }

  async spareFor(spec: SandboxSpec): Promise<SpareKind<Spare> | undefined> {
    return this.#mounting(await this.#docker.spareFor(await this.#mounted(spec)));
  }

  async prepare(spec: SandboxSpec): Promise<SpareKind<Spare> | undefined> {
    return this.#mounting(await this.#docker.prepare(await this.#mounted(spec)));
  }

  async findImage(name: string): Promise<ImagePin | undefined> {
    if (!isFolderImage(name)) return this.#docker.findImage(name);
    await this.#read(name);
    return { id: name };
  }

  pullImage(name: string, onProgress?: (event: PullProgress) => void): Promise<ImagePin> {
    return this.#docker.pullImage(name, onProgress);
  }

  describe(): Promise<string> {
    return this.#docker.describe();
  }

  close(): Promise<void> {
    return this.#docker.close();
  }

  /** A spare learns its function only when it is used. */
  #mounting(kind: SpareKind<Spare> | undefined): SpareKind<Spare> | undefined {
    if (!kind) return undefined;
    const start = async (): Promise<Spare> => {
      const spare = await kind.start();
      const use: Spare['use'] = (spec) =>
        this.#mounted(spec).then(
          (mounted) => spare.use(mounted),
          () => void spare.stop(),
        );
      return { ...spare, use };
    };
    return { ...kind, start };
  }

  async #mounted(spec: SandboxSpec): Promise<SandboxSpec> {
    if (!('pin' in spec.image) || !isFolderImage(spec.image.pin.id)) return spec;
    const { folder, base = '', command, env, shared } = await this.#read(spec.image.pin.id);
    const code = { source: folder, target: FUNCTION_FOLDER, readOnly: true };
    return {
      ...spec,
      image: { name: spec.image.name, pin: { id: base } },
      env: () => ({ ...env, ...spec.env() }),
      command,
      mounts: shared ? [code, shared] : [code],
    };
  }

  async #read(image: string): Promise<FolderManifest> {
    try {
      if (!fileURLToPath(image).startsWith(`${this.#root}/`)) {
        throw new Error(`it is not under ${this.#root}`);
      }
      return await readFolderManifest(image);
    } catch (error) {
      const isGone = (error as NodeJS.ErrnoException).code === 'ENOENT';
      const reason = isGone ? '`hotfn dev` no longer has its files' : messageOf(error);
      throw new HotfnError('image_unavailable', `cannot run ${image}: ${reason}`);
    }
  }
}
