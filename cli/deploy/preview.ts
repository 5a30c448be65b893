import { type Api, route } from '../api/client';
import { named } from '../api/lookup';
import type { App } from '../api/types';
import { say } from '../output';
import { FIRST_VERSION } from '../project/bump';
import { type FuncFile, functionsOf } from '../project/func-file';
import { deployApp, missingApp } from './app';

export interface PreviewOptions {
  preview?: string;
  /** In seconds. */
  ttl?: number;
  createApp?: boolean;
  dryRun?: boolean;
}

/**
 * Has the agent make the preview of a branch, or put off its expiry. Gives the name of the app to
 * deploy to, and the files as they are deployed there.
 */
export async function openPreview(
  api: Api,
  parentName: string,
  files: FuncFile[],
  { preview: branch, ttl, createApp, dryRun }: PreviewOptions,
): Promise<{ appName: string; fns: FuncFile[] }> {
  let [parent] = await named<App>(api, '/v2/apps', { name: parentName });
  if (!parent && createApp && !dryRun) parent = await deployApp(api, parentName, undefined, true);
  if (!parent) throw missingApp(parentName);
  const path = route`/v2/apps/${parent.id}/previews`;
  const { name, preview } = await api.post<Required<App>>(path, { branch, ttl, dry_run: dryRun });
  say(
    `The preview of ${branch} is the app ${name}. Without a deploy, it is removed at ${preview.expires_at}.`,
  );
  const triggers = files.flatMap(functionsOf).flatMap((fn) => fn.triggers);
  const schedules = triggers.filter(({ type }) => type === 'cron').map((one) => one.name);
  if (schedules.length > 0)
    say(`A preview runs no schedules, so it leaves out: ${schedules.join(', ')}`);
  // Its image must not take a tag of production's. The agent knows the image as the preview's by this ending.
  const versionOf = ({ version = FIRST_VERSION }: FuncFile): string =>
    `${version}-preview-${preview.label}`;
  return { appName: name, fns: files.map((fn) => ({ ...fn, version: versionOf(fn) })) };
}
