import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { HOST_PYTHON, obtainInterpreter, resolveRuntime, type RuntimeName } from '../../../engine';
import type { Progress, Step } from '../../progress';
import { cacheFolder } from '../cache';
import { hashContents, hashOf, OutputFolder } from '../files';
import { run } from '../run';
import type { Install, InstallJob } from './types';

/** Where a package manager runs, so that what it builds suits the function's interpreter. */
export interface InstallSite {
  /** Two sites with one name install alike. */
  name: string;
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

export const INSTALL_FAILURE = 'installing dependencies failed';
const CREDENTIALS = /(^|\/)\.(npmrc|yarnrc(\.yml)?)$/;

const underWay = new Map<string, Promise<string>>();

/** Keeps each finished install, named by all that went into it. */
export function installerAt(
  site: InstallSite,
  { progress, cache, scratch }: InstallOptions,
): Install {
  async function install(job: InstallJob, folder: string): Promise<string> {
    mkdirSync(dirname(folder), { recursive: true });
    const copy = mkdtempSync(join(dirname(folder), '.new-'));
    try {
      new OutputFolder(copy).write(job.files);
      await progress.step('Installing dependencies', (step) => site.run(job, copy, step));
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

  return (job) => {
    const name = hashOf([site.name, job.commands, hashContents(job.files)]);
    const cached = join(cacheFolder('dependencies'), name);
    const folder = scratch && !existsSync(cached) ? join(scratch, name) : cached;
    if (cache !== false && existsSync(folder)) {
      // `prune` goes by when it was last used.
      utimesSync(folder, new Date(), new Date());
      return Promise.resolve(folder);
    }
    const work = underWay.get(name) ?? install(job, folder).finally(() => underWay.delete(name));
    underWay.set(name, work);
    return work;
  };
}

/** For a base that was made from this machine, and for functions that run with no container. */
export function onThisMachine(runtime: RuntimeName): InstallSite {
  return {
    name: `${runtime} ${process.platform} ${process.arch} ${process.versions.modules}`,
    async run({ commands, env }, folder, step) {
      // Wheels and addons must suit the interpreter that will run them, which need not be the first on PATH.
      const { interpreter, version } = resolveRuntime(runtime);
      const exact = version && (await obtainInterpreter(runtime));
      const path = exact &&
        interpreter === 'node' && { PATH: `${dirname(exact)}:${process.env.PATH}` };
      for (const { cwd, words, withoutProgram = words } of commands) {
        const chosen = isOnPath(words[0]!) ? words : withoutProgram;
        const [program = '', ...args] =
          interpreter === 'python' ? await pipFor(exact, words) : chosen;
        const options = { cwd: join(folder, cwd), env: { ...env, ...path } };
        await run(program, args, { ...options, step, failure: INSTALL_FAILURE });
      }
    },
  };
}

function isOnPath(program: string): boolean {
  return (process.env.PATH ?? '').split(delimiter).some((one) => existsSync(join(one, program)));
}

/** Has `python3 -m pip …` install for an interpreter, or else for the distribution's. */
async function pipFor(exact: string | undefined, command: string[]): Promise<string[]> {
  const python = exact ?? HOST_PYTHON;
  if (await hasPip(python)) return command.with(0, python);
  // pip writes the path of the interpreter that it installs for into each program.
  const isThere = existsSync(python);
  return isThere ? command.toSpliced(command.indexOf('install'), 0, '--python', python) : command;
}

function hasPip(python: string): Promise<boolean> {
  const script = 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("pip"))';
  return run(python, ['-c', script], { failure: '' }).then(
    () => true,
    () => false,
  );
}
