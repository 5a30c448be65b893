import { messageOf } from '../../common';
import { type Api, route } from '../api/client';
import { putWithProgress } from '../api/progress';
import { CliError } from '../errors';
import type { Progress } from '../progress';
import type { FuncFile } from '../project/func-file';
import type { DeployRequest, Release } from './request';

export interface Releases {
  /** One for each function of the file. */
  items: Release[];
  /** The processes that the file no longer has, and that were deleted. */
  removed: string[];
}

/** Deploys a file's function, or all its processes together. The agent serves them once they have started. */
export async function sendRequests(
  api: Api,
  app: string,
  { name, processes }: FuncFile,
  requests: DeployRequest[],
  progress: Progress,
  onReleaseOutput = (line: string): void => progress.say(line),
): Promise<Releases> {
  const put = <Result>(title: string, path: string, body: object): Promise<Result> =>
    progress
      .step(title, () => putWithProgress<Result>(api, path, body, onReleaseOutput))
      .catch((cause: unknown) => {
        throw new CliError(`${name} was not deployed: ${messageOf(cause)}`, { cause });
      });
  if (!processes) {
    const path = route`/v2/deploy/apps/${app}/fns/${name}`;
    return { items: [await put<Release>('Starting it', path, requests[0]!)], removed: [] };
  }
  const entries = processes.map(({ process }, at) => [process!, requests[at]] as const);
  const path = route`/v2/deploy/apps/${app}/processes/${name}`;
  return put<Releases>('Starting them', path, { processes: Object.fromEntries(entries) });
}
