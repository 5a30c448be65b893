import { SOURCE_ANNOTATION } from '../../common';
import { type Api, route } from '../api/client';
import type { Fn } from '../api/types';
import { hashOf } from '../build/source/files';
import { imageName } from '../build/image/name';
import type { FuncFile } from '../project/func-file';
import type { Delivery } from './deliver';
import type { DeployRequest, Draft } from './request';

/** A key that a deploy would add, change or remove. */
export interface Change {
  key: string;
  from?: unknown;
  to?: unknown;
}

type BuildSettings = Omit<Delivery, 'api' | 'progress'>;

/** All that decides a function's image, apart from its version. */
export function buildHash(fn: FuncFile, { fingerprint }: Draft, settings: BuildSettings): string {
  const { registry, buildArg, platform, agentPlatform, driver } = settings;
  const repository = imageName({ ...fn, version: undefined }, registry);
  return hashOf([fingerprint, repository, buildArg, platform ?? agentPlatform, driver]);
}

/** Holds only while the function runs that image, so a rollback counts as a change. */
const noteOf = (hash: string, { image, image_id }: Fn): string => hashOf([hash, image, image_id]);

export function isBuiltFrom(deployed: Fn, hash: string): boolean {
  return deployed.annotations?.[SOURCE_ANNOTATION] === noteOf(hash, deployed);
}

/** If this fails the deploy still counts, and the next `--changed` repeats it. */
export async function noteSource(api: Api, deployed: Fn, hash: string): Promise<void> {
  const annotations = { [SOURCE_ANNOTATION]: noteOf(hash, deployed) };
  await api.put(route`/v2/fns/${deployed.id}`, { annotations }).catch(() => {});
}

/** What func.yml would change of a deployed function. A version alone is no change. */
export async function plannedChanges(
  api: Api,
  app: string,
  name: string,
  fields: DeployRequest,
): Promise<Change[]> {
  const path = route`/v2/deploy/apps/${app}/fns/${name}/plan`;
  const { changes } = await api.post<{ changes: Change[] }>(path, fields);
  return changes.filter(({ key }) => key !== 'version');
}
