import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type Dockerode from 'dockerode';
import { type Engine, reasonOf, statusOf } from '../../engine';
import { parseJson } from '../api/client';
import { type BuiltImage, builtImagesFolder } from '../build/cache';
import { DEPENDENCIES_REPOSITORY } from '../build/image/local-builder';
import { warn } from '../output';

interface Candidate {
  id: string;
  /** The names that it was built under, and the files that say so. */
  names: Set<string>;
  notes: string[];
}

/** Podman spells out the registry that Docker leaves off. */
const shortName = (name: string): string =>
  name.replace(/^(localhost|docker\.io(\/library)?)\//, '');

const isDependencies = ({ names }: Candidate): boolean =>
  [...names].some((name) => name.startsWith(`${DEPENDENCIES_REPOSITORY}:`));

/**
 * Removes the images that this user's CLI built and that nothing uses, and gives their names. A tag
 * that we did not give keeps an image: the user's own, or one by which any agent holds a revision.
 */
export async function pruneImages(
  engine: Engine,
  used: Set<string>,
  isDryRun: boolean,
): Promise<string[]> {
  const { docker } = engine;
  const containers = await docker.listContainers({ all: true });
  const inUse = new Set([...used, ...containers.map(({ ImageID }) => ImageID)].map(shortName));
  const removed: string[] = [];
  const keptLayers: string[] = [];
  const candidates = readNotes(builtImagesFolder(engine));
  // Dependencies last, when it is known which of the images on them stay.
  for (const image of candidates.sort(
    (a, b) => Number(isDependencies(a)) - Number(isDependencies(b)),
  )) {
    const info = await inspect(docker, image.id);
    if (info) {
      const tags = info.RepoTags ?? [];
      const layers = (info.RootFS.Layers ?? []).join();
      const isNeeded =
        [image.id, ...tags].some((one) => inUse.has(shortName(one))) ||
        tags.some((tag) => !image.names.has(shortName(tag))) ||
        (isDependencies(image) && keptLayers.some((one) => one.startsWith(layers)));
      if (isNeeded || !(isDryRun || (await remove(docker, image.id, tags)))) {
        keptLayers.push(layers);
        continue;
      }
      removed.push(shortName(tags[0] ?? image.id));
    }
    if (!isDryRun) for (const note of image.notes) rmSync(note, { force: true });
  }
  return removed;
}

function readNotes(folder: string): Candidate[] {
  const byId = new Map<string, Candidate>();
  for (const file of existsSync(folder) ? readdirSync(folder) : []) {
    const note = join(folder, file);
    const { id, name } = (parseJson(readFileSync(note, 'utf8')) ?? {}) as Partial<BuiltImage>;
    if (!id || !name) continue;
    const candidate = byId.get(id) ?? { id, names: new Set(), notes: [] };
    candidate.names.add(shortName(name));
    candidate.notes.push(note);
    byId.set(id, candidate);
  }
  return [...byId.values()];
}

function inspect(docker: Dockerode, id: string): Promise<Dockerode.ImageInspectInfo | undefined> {
  return docker
    .getImage(id)
    .inspect()
    .catch((error: unknown) => {
      if (statusOf(error) === 404) return undefined;
      throw error;
    });
}

/** Never by force, so the engine refuses an image that something has begun to use. */
async function remove(docker: Dockerode, id: string, tags: string[]): Promise<boolean> {
  try {
    for (const name of tags.length > 0 ? tags : [id]) await docker.getImage(name).remove();
    return true;
  } catch (error) {
    if (statusOf(error) === 404) return true;
    if (statusOf(error) !== 409) warn(`cannot remove ${tags[0] ?? id}: ${reasonOf(error)}`);
    return false;
  }
}
