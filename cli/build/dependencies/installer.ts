import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Progress, Step } from '../../progress';
import { cacheFolder } from '../cache';
import { hashContents, hashOf, OutputFolder } from '../source/files';
import type { Installer, InstallJob, Target } from './types';

/** Where a package manager runs, so that what it builds suits the function's interpreter. */
export interface InstallSite {
  /** Two sites with one name install alike. */
  name: string;
  target: Target;
  /** Does the job in `folder`, which holds its files. */
  run(job: InstallJob, folder: string, step: Step): Promise<void>;
}

export interface InstallOptions {
  progress: Progress;
  /** False installs anew. */
  cache?: boolean;
  /** Where a new install is kept, in place of the user's cache. */
  scratch?: string;
}

const INSTALL_TITLE = 'Installing dependencies';
export const failureOf = ({ title = INSTALL_TITLE }: Pick<InstallJob, 'title'>): string =>
  `${title.toLowerCase()} failed`;

const CREDENTIALS = /(^|\/)\.(npmrc|yarnrc(\.yml)?)$/;

const underWay = new Map<string, Promise<string>>();

/** Keeps each finished install, named by all that went into it. */
export function installerAt(
  site: InstallSite,
  { progress, cache, scratch }: InstallOptions,
): Installer {
  async function installInto(job: InstallJob, folder: string): Promise<string> {
    mkdirSync(dirname(folder), { recursive: true });
    const copy = mkdtempSync(join(dirname(folder), '.new-'));
    try {
      new OutputFolder(copy).write(job.files);
      await progress.step(job.title ?? INSTALL_TITLE, (step) => site.run(job, copy, step));
      for (const path of job.files.keys()) {
        if (CREDENTIALS.test(path)) rmSync(join(copy, path), { force: true });
      }
      if (cache === false) rmSync(folder, { recursive: true, force: true });
      if (!existsSync(folder)) renameSync(copy, folder);
      return folder;
    } finally {
      rmSync(copy, { recursive: true, force: true });
    }
  }

  function install(job: InstallJob): Promise<string> {
    const name = hashOf([site.name, job.commands, hashContents(job.files)]);
    const cached = join(cacheFolder('dependencies'), name);
    const folder = scratch && !existsSync(cached) ? join(scratch, name) : cached;
    if (cache !== false && existsSync(folder)) {
      // `prune` goes by when it was last used.
      utimesSync(folder, new Date(), new Date());
      return Promise.resolve(folder);
    }
    const work =
      underWay.get(name) ?? installInto(job, folder).finally(() => underWay.delete(name));
    underWay.set(name, work);
    return work;
  }

  return { target: site.target, install, say: (line) => progress.say(line) };
}
