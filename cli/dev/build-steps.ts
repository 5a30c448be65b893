import { stampOf } from '../build/files';
import { runBuildSteps } from '../build/steps';
import { walk } from '../build/walk';
import type { Progress } from '../progress';
import type { FuncFile } from '../project/func-file';
import { isUnwatched } from './watcher';

type Stamps = Map<string, string>;

/**
 * Runs a function's `build` commands when its folder has changed. They write to the folder that is
 * being watched, so their own changes must not count, while a save that comes as they run must.
 */
export class BuildSteps {
  /** The folder as the last run left it, and the files that any run has written. */
  #left: Stamps | undefined;
  readonly #outputs = new Set<string>();

  /** Whether the folder differs from what the commands left. */
  isStale(fn: FuncFile): boolean {
    return !this.#left || differences(this.#left, stampsOf(fn.dir)).length > 0;
  }

  async run(fn: FuncFile, progress: Progress): Promise<void> {
    for (let runs = 1; ; runs++) {
      const before = stampsOf(fn.dir);
      try {
        await runBuildSteps(fn, progress);
      } finally {
        this.#left = stampsOf(fn.dir);
      }
      const written = differences(before, this.#left);
      // A file that changes in a second run too is the commands' own.
      for (const path of written) if (runs > 1 || !before.has(path)) this.#outputs.add(path);
      if (written.every((path) => this.#outputs.has(path))) return;
    }
  }
}

function stampsOf(dir: string): Stamps {
  const files = walk(dir, { skip: (_, from) => isUnwatched(from) });
  return new Map([...files].map(([path, entry]) => [path, stampOf(entry)]));
}

function differences(before: Stamps, after: Stamps): string[] {
  const paths = new Set([...before.keys(), ...after.keys()]);
  return [...paths].filter((path) => before.get(path) !== after.get(path));
}
