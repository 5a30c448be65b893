import type Dockerode from 'dockerode';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'winston';
import { HotfnError, type ImagePin, LIMITS } from '../../../../common';
import {
  type Engine,
  ensureHolderImage,
  ensureRuntimeImage,
  runtimeContext,
  findImage,
  isEngineUnavailable,
  isOnDockerHub,
  type ProgressEvent,
  Puller,
  reasonOf,
  type RuntimeName,
  statusOf,
} from '../../../../engine';
import type { SandboxSpec } from '../../driver';
import { type FolderImage, readFolderImage } from './folder-image';

const REMEMBERED_IMAGES = 1000;

export interface ImageFacts {
  id: string;
  /** The engine would put these on the host's disk, with no limit, unless each is given a tmpfs. */
  volumes: string[];
  folder?: FolderImage;
  /** Where a Lambda runtime finds its code: the image's LAMBDA_TASK_ROOT, or else its working folder. */
  taskRoot: string;
}

type Helper = 'relay' | 'holder';

/** Gets the images that containers start from, and again if the engine has lost them. */
export class ImageStore {
  readonly #log: Logger;
  readonly #puller = new Puller();
  readonly #runtimes = new Map<RuntimeName, Promise<string>>();
  /** By an image's id, which fixes its content. */
  readonly #facts = new LRUCache<string, ImageFacts>({ max: REMEMBERED_IMAGES });
  readonly #helpers = new Map<Helper, string>();
  readonly #pulledDigests = new LRUCache<string, true>({ max: REMEMBERED_IMAGES });
  readonly #onPull: () => void;

  constructor(log: Logger, onPull: () => void) {
    this.#log = log;
    this.#onPull = onPull;
    // These are the runtimes that a call may need.
    for (const runtime of ['node', 'python', 'exec', 'wasm'] as const) runtimeContext(runtime);
  }

  /**
   * The containerd store gives every image a digest, so one there says nothing of a registry. A
   * name without a registry is then taken as local, unless this agent pulled it.
   */
  async find(docker: Dockerode, name: string): Promise<ImagePin | undefined> {
    const pin = await findImage(docker, name);
    if (!pin?.digest || !isOnDockerHub(name) || name.includes('@')) return pin;
    if (this.#pulledDigests.has(pin.digest)) return pin;
    const { DriverStatus } = (await docker.info()) as { DriverStatus?: string[][] | null };
    const isContainerd = DriverStatus?.flat().includes('io.containerd.snapshotter.v1');
    return isContainerd ? { id: pin.id } : pin;
  }

  async pull(
    docker: Dockerode,
    name: string,
    onProgress?: (event: ProgressEvent) => void,
  ): Promise<ImagePin> {
    const pin = await this.#puller.pull(docker, name, onProgress);
    if (pin.digest) this.#pulledDigests.set(pin.digest, true);
    this.#onPull();
    return pin;
  }

  /** An image that has no other name is removed, unless a container still uses it. */
  async untag(docker: Dockerode, name: string, { id }: ImagePin): Promise<void> {
    if ((await findImage(docker, name))?.id !== id) return;
    try {
      await docker.getImage(name).remove();
    } catch (error) {
      if (statusOf(error) !== 404 && statusOf(error) !== 409) throw error;
    }
  }

  /** Calls `launch` with the image's id, and once more if the image first has to be got back. */
  async use<T>(
    docker: Dockerode,
    image: SandboxSpec['image'],
    launch: (id: string) => Promise<T>,
  ): Promise<T> {
    if ('pin' in image && image.pin.id.startsWith('file://')) {
      const message =
        'the function was deployed for the process driver, and this agent uses Docker';
      throw new HotfnError('image_unavailable', message, { agentSpecific: true });
    }
    try {
      return await launch(
        'pin' in image ? image.pin.id : await this.#runtime(docker, image.runtime),
      );
    } catch (error) {
      if (!isImageGone(error)) throw error;
    }
    if ('pin' in image) return launch(await this.#pullAgain(docker, image.name, image.pin));
    this.#runtimes.delete(image.runtime);
    return launch(await this.#runtime(docker, image.runtime));
  }

  /** The same for the image of a container that serves a function's. */
  async useHelper<T>(
    { docker, version }: Engine,
    helper: Helper,
    launch: (id: string) => Promise<T>,
  ): Promise<T> {
    const known = this.#helpers.get(helper);
    try {
      if (known) return await launch(known);
    } catch (error) {
      if (!isImageGone(error)) throw error;
    }
    const remember = (id: string): Promise<T> => {
      this.#helpers.set(helper, id);
      return launch(id);
    };
    if (helper === 'holder') return remember(await ensureHolderImage(docker, version.Arch));
    // Any image with Python will do, and an offline agent in a container cannot make one.
    const existing = await findImage(docker, 'hotfn/python:latest');
    return existing ? remember(existing.id) : this.use(docker, { runtime: 'python' }, remember);
  }

  /** Asks the engine only the first time. */
  async describe(docker: Dockerode, id: string): Promise<ImageFacts> {
    let facts = this.#facts.get(id);
    if (!facts) {
      const image = docker.getImage(id);
      const info = await image.inspect();
      const volumes = Object.keys(info.Config?.Volumes ?? {});
      const folder = volumes.length === 0 ? await readFolderImage(image, info) : undefined;
      const named = info.Config?.Env?.find((pair) => pair.startsWith('LAMBDA_TASK_ROOT='));
      const taskRoot = named?.replace(/^\w+=/, '') || info.Config?.WorkingDir || '/';
      this.#facts.set(id, (facts = { id, volumes, folder, taskRoot }));
    }
    const { volumes } = facts;
    if (volumes.length > LIMITS.writableFolders || volumes.some((path) => !path.startsWith('/'))) {
      const message = `an image may declare at most ${LIMITS.writableFolders} VOLUMEs, each with an absolute path`;
      throw new HotfnError('start_failed', message);
    }
    return facts;
  }

  /** Some agent had this image when it was deployed, so another may well have it now. */
  async #pullAgain(docker: Dockerode, name: string, { digest }: ImagePin): Promise<string> {
    if (!digest) {
      const message = `the build of ${name} that was deployed is not on this engine and came from no registry; deploy it again`;
      throw new HotfnError('image_unavailable', message, { agentSpecific: true });
    }
    try {
      return (await this.pull(docker, digest)).id;
    } catch (error) {
      const { code, message, transient } = HotfnError.from(error);
      throw new HotfnError(code, message, { agentSpecific: !transient });
    }
  }

  #runtime(docker: Dockerode, runtime: RuntimeName): Promise<string> {
    let image = this.#runtimes.get(runtime);
    if (!image) {
      const onProgress = (line: string): void => void this.#log.debug(line);
      image = ensureRuntimeImage(docker, runtime, { onProgress }).then(
        ({ id }) => id,
        (error: unknown) => {
          this.#runtimes.delete(runtime);
          const message = `cannot build the ${runtime} runtime image: ${reasonOf(error)}`;
          throw new HotfnError('unavailable', message, { noRuntime: !isEngineUnavailable(error) });
        },
      );
      this.#runtimes.set(runtime, image);
    }
    return image;
  }
}

function isImageGone(error: unknown): boolean {
  return statusOf(error) === 404 && /image/i.test(reasonOf(error));
}
