import { messageOf } from '../../common';
import { type Api, route } from '../api/client';
import { CliError } from '../errors';
import type { Progress } from '../progress';
import type { FuncFile } from '../project/func-file';
import { type DeployRequest, type Release, sendRequest } from './request';

export interface Releases {
  /** One for each function of the file. */
  items: Release[];
  /** The processes that the file no longer has, and that were deleted. */
  removed: string[];
}

/** Deploys a file's function, or all its processes together. */
export async function sendRequests(
  api: Api,
  app: string,
  { name, processes }: FuncFile,
  requests: DeployRequest[],
  progress: Progress,
): Promise<Releases> {
  if (!processes) {
    return { items: [await sendRequest(api, app, name, requests[0]!, progress)], removed: [] };
  }
  const entries = processes.map(({ process }, at) => [process!, requests[at]] as const);
  const body = { processes: Object.fromEntries(entries) };
  try {
    const path = route`/v2/deploy/apps/${app}/processes/${name}`;
    return await progress.step('Starting them', () => api.put<Releases>(path, body));
  } catch (cause) {
    throw new CliError(`${name} was not deployed: ${messageOf(cause)}`, { cause });
  }
}
