import type Dockerode from 'dockerode';
import { statusOf } from '../../engine';
import { ownerOfBuild, builtImagePrefix } from '../catalog/limits/images';
import type { View } from '../catalog/view';

/** How long a new image may wait for its deploy, which may follow other builds and a `release` command. */
const GRACE_MS = 3_600_000;
const DEPENDENCIES = 'layers/dependencies';

export const dependenciesName = (appId: string, key: string): string =>
  `${builtImagePrefix(appId)}${DEPENDENCIES}:${key}`;

/** Every step of a build has these, so that those of a failed one can be found. */
export function labelsOf(agentId: string, appId?: string): string[] {
  return [`hotfn.built-by=${agentId}`, ...(appId ? [`hotfn.built-for=${appId}`] : [])];
}

interface Sweep {
  docker: Dockerode;
  view: View;
  agentId: string;
  registry: string | undefined;
  now: number;
}

/** Removes the images that this agent built, or pulled from its cluster's builds, and that no revision uses. */
export async function removeUnusedImages(sweep: Sweep): Promise<void> {
  const { docker, view, agentId, registry, now } = sweep;
  const used = new Set([...view.revisions.all()].flatMap(({ pin }) => pin?.id ?? []));
  const apps = new Set([...view.apps.all()].map(({ id }) => id.toLowerCase()));
  const built = (await docker.listImages()).flatMap(({ Id, Labels, RepoTags, RepoDigests }) => {
    // Agents of other catalogs may share the engine. A Dockerfile can change the label, but not the name.
    const isOurs = (name: string): boolean =>
      Labels?.['hotfn.built-by'] === agentId ||
      apps.has(ownerOfBuild(name)!) ||
      (registry !== undefined && name.startsWith(`${registry}/hotfn-builds/`));
    const names = [...(RepoTags ?? []), ...(RepoDigests ?? [])].filter(
      (name) => ownerOfBuild(name) && isOurs(name),
    );
    const isDependencies = names.some((name) => name.includes(`/${DEPENDENCIES}:`));
    return names.length > 0 ? [{ id: Id, names, isDependencies }] : [];
  });
  const keptLayers: string[] = [];
  // Dependencies last, when it is known which of the images on them stay.
  built.sort((a, b) => Number(a.isDependencies) - Number(b.isDependencies));
  for (const { id, names, isDependencies } of built) {
    const info = await unlessGoneOrInUse(docker.getImage(id).inspect());
    if (!info) continue;
    const layers = (info.RootFS.Layers ?? []).join();
    const taggedAt = (info as { Metadata?: { LastTagTime?: string } }).Metadata?.LastTagTime;
    const newest = Math.max(Date.parse(taggedAt ?? '') || 0, Date.parse(info.Created) || 0);
    const isNew = now - newest < GRACE_MS && names.some((name) => apps.has(ownerOfBuild(name)!));
    const isBelowKept = isDependencies && keptLayers.some((one) => one.startsWith(layers));
    if (used.has(id) || isNew || isBelowKept) keptLayers.push(layers);
    else for (const name of names) await unlessGoneOrInUse(docker.getImage(name).remove());
  }
}

/**
 * Removes steps that lead to no named image, and says whether all are gone: the engine keeps one
 * while its container ends. It must not run during a build that has these labels.
 */
export async function removeLooseSteps(
  docker: Dockerode,
  label: string[],
  olderThan?: string,
): Promise<boolean> {
  const filters = { dangling: ['true'], label, ...(olderThan && { until: [olderThan] }) };
  await docker.pruneImages({ filters });
  return (await docker.listImages({ filters: { dangling: ['true'], label } })).length === 0;
}

async function unlessGoneOrInUse<Result>(request: Promise<Result>): Promise<Result | undefined> {
  try {
    return await request;
  } catch (error) {
    if (statusOf(error) !== 404 && statusOf(error) !== 409) throw error;
    return undefined;
  }
}
