import type Dockerode from 'dockerode';
import { statusOf } from '../../../../engine';

/**
 * Keeps a tag of this agent's on each image that a revision uses. With the containerd store, the
 * engine drops an image as soon as a rebuild takes its last tag.
 */
export class RevisionTags {
  /** Whether the engine's tags may differ from those wanted. */
  isStale = false;
  readonly #repo: string;
  #wanted: Set<string> | undefined;
  #turn: Promise<void> = Promise.resolve();

  constructor(agentId: string) {
    this.#repo = `hotfn-revisions/${agentId.toLowerCase()}`;
  }

  want(ids: Set<string>): void {
    const before = this.#wanted;
    this.#wanted = new Set([...ids].flatMap((id) => /^sha256:([0-9a-f]{64})$/.exec(id)?.[1] ?? []));
    const isSame = before?.size === this.#wanted.size && [...before].every(this.#isWanted);
    this.isStale ||= !isSame;
  }

  /** Never rejects. What fails leaves it stale. */
  update(docker: Dockerode): Promise<void> {
    return (this.#turn = this.#turn.then(async () => {
      if (!this.isStale || !this.#wanted) return;
      this.isStale = false;
      await this.#apply(docker, this.#wanted).catch(() => (this.isStale = true));
    }));
  }

  readonly #isWanted = (tag: string): boolean => this.#wanted?.has(tag) ?? false;

  async #apply(docker: Dockerode, wanted: Set<string>): Promise<void> {
    const repo = this.#repo;
    const images = await docker.listImages({ filters: { reference: [repo] } });
    const names = images.flatMap(({ RepoTags }) => RepoTags ?? []);
    const present = new Set(names.flatMap((name) => name.split(`${repo}:`)[1] ?? []));
    for (const tag of wanted) {
      if (!present.has(tag)) await unlessGone(docker.getImage(`sha256:${tag}`).tag({ repo, tag }));
    }
    for (const tag of present) {
      if (this.#isWanted(tag)) continue;
      await unlessGone(docker.getImage(`${repo}:${tag}`).remove({ noprune: true }));
    }
  }
}

/** An image that is not here is tagged once it has been pulled. */
async function unlessGone(request: Promise<unknown>): Promise<void> {
  try {
    await request;
  } catch (error) {
    if (statusOf(error) !== 404) throw error;
  }
}
