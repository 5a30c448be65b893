import {
  existsSync,
  lstatSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Engine } from '../../engine';

const PREFIX = 'hotfn-dev-';

/** The one folder that a run of `hotfn dev` writes to, and the engine's objects that go with it. */
export class Scratch {
  readonly path: string;

  private constructor(path: string) {
    this.path = path;
  }

  static create(engine: Engine | undefined): Scratch {
    const path = realpathSync(mkdtempSync(join(tmpdir(), PREFIX)));
    writeFileSync(join(path, 'owner'), `${process.pid} ${engine?.host ?? ''}`);
    return new Scratch(path);
  }

  /** Those of this user's earlier runs on the same engine that were killed before they could tidy up. */
  static abandoned(engine: Engine | undefined): Scratch[] {
    const isAbandoned = (path: string): boolean => {
      try {
        const [, pid, host] = /^(\d+) (.*)/.exec(readFileSync(join(path, 'owner'), 'utf8')) ?? [];
        const isOurs = lstatSync(path).uid === process.getuid?.();
        return isOurs && host === (engine?.host ?? '') && !isRunning(Number(pid));
      } catch {
        return false;
      }
    };
    const paths = readdirSync(tmpdir())
      .filter((name) => name.startsWith(PREFIX))
      .map((name) => join(tmpdir(), name));
    return paths.filter(isAbandoned).map((path) => new Scratch(path));
  }

  get dataDir(): string {
    return join(this.path, 'agent');
  }

  /** Keeps the name or the id of an image that is to go with this folder. */
  noteImage(image: string): void {
    writeFileSync(join(this.path, 'images'), `${image}\n`, { flag: 'a' });
  }

  /** Keeps the id of an app, whose volumes and network are to go with this folder. */
  noteApp(id: string): void {
    writeFileSync(join(this.path, 'apps'), `${id}\n`, { flag: 'a' });
  }

  /** Never rejects: what the engine will not remove is in someone else's use. */
  async remove(engine: Engine | undefined): Promise<void> {
    if (engine) await this.#removeFromEngine(engine).catch(() => {});
    rmSync(this.path, { recursive: true, force: true, maxRetries: 3 });
  }

  async #removeFromEngine({ docker }: Engine): Promise<void> {
    for (const agentId of lines(join(this.dataDir, 'agent-id'))) {
      const filters = { label: [`hotfn.agent=${agentId}`] };
      for (const { Id } of await docker.listContainers({ all: true, filters })) {
        await docker
          .getContainer(Id)
          .remove({ force: true, v: true })
          .catch(() => {});
      }
    }
    // The agent puts the app's id in their names.
    for (const id of lines(join(this.path, 'apps'))) {
      const filters = { name: [id] };
      const { Volumes } = await docker.listVolumes({ filters });
      const objects = [
        ...(Volumes ?? []).map(({ Name }) => docker.getVolume(Name)),
        ...(await docker.listNetworks({ filters })).map(({ Id }) => docker.getNetwork(Id)),
      ];
      for (const object of objects) await object.remove().catch(() => {});
    }
    for (const name of lines(join(this.path, 'images')).reverse()) {
      const image = docker.getImage(name);
      const info = await image.inspect().catch(() => undefined);
      // A step's image that has a name by now has become part of another build.
      if (!info || (!name.includes(':') && info.RepoTags?.length)) continue;
      await image.remove({ noprune: true }).catch(() => {});
    }
  }
}

function lines(path: string): string[] {
  return existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : [];
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'ESRCH';
  }
}
