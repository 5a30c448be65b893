import { dirname } from 'node:path';
import { runBuildSteps } from '../build/programs/steps';
import { warn } from '../output';
import type { Progress } from '../progress';
import type { FuncFile } from '../project/func-file';
import { differences, nearestCommon, type Snapshot, takeSnapshot } from './folder-snapshot';

/** A path that this many runs have written, and that none has left alone, is the commands' output. */
const WRITES_OF_AN_OUTPUT = 3;
const MAX_RUNS = 10;

/**
 * Runs a function's `build` commands when its folder has changed. They write to the folder that is
 * being watched, so their own changes must not count, while a save that comes as they run must.
 * Nothing says who wrote a file, so they run again until a run changes only what they always write.
 */
export class BuildSteps {
  /** The folder as the last run left it. */
  #left: Snapshot | undefined;
  /** How many runs have written each file, or have added or removed something in each folder. */
  readonly #writes = new Map<string, number>();
  /** Files that a successful run has left alone. */
  readonly #sources = new Set<string>();

  /** Whether the folder differs from what the commands left. */
  isStale({ dir }: FuncFile): boolean {
    const left = this.#left;
    return !left || differences(left, takeSnapshot(dir, left), 'stamp').length > 0;
  }

  async run(fn: FuncFile, progress: Progress): Promise<void> {
    for (let runs = 1; ; runs++) {
      const before = takeSnapshot(fn.dir, this.#left);
      const outcome = runBuildSteps(fn, progress);
      const hasSucceeded = await outcome.then(
        () => true,
        () => false,
      );
      this.#left = takeSnapshot(fn.dir, before);
      const saves = this.#findSaves(before, this.#left, hasSucceeded);
      if (saves.length === 0) return outcome;
      if (runs === MAX_RUNS) {
        warn(`${saves[0]} changed while the build commands ran, so it is taken to be their output`);
        for (const path of saves) this.#sources.delete(path);
        return outcome;
      }
    }
  }

  /** Learns from one run, and gives the changes during it that may have been the user's. */
  #findSaves(before: Snapshot, after: Snapshot, hasSucceeded: boolean): string[] {
    const common = (path: string): string => nearestCommon(before, after, path);
    const written = new Set(differences(before, after, 'stamp'));
    const writes = new Set([...written].flatMap((path) => [path, common(path)]));
    for (const path of writes) this.#writes.set(path, (this.#writes.get(path) ?? 0) + 1);
    for (const path of written) if (!after.has(path)) this.#writes.delete(path);

    // A folder in which the run wrote every file, such as dist, is its own whatever the names in it.
    const withSources = new Set(['.']);
    for (const [path, { isFolder }] of after) {
      if (isFolder || written.has(path)) continue;
      if (hasSucceeded) this.#sources.add(path);
      for (let at = dirname(path); !withSources.has(at); at = dirname(at)) withSources.add(at);
    }
    const isOutput = (path: string): boolean =>
      (after.get(path)?.isFolder === true && !withSources.has(path)) ||
      (!this.#sources.has(path) && (this.#writes.get(path) ?? 0) >= WRITES_OF_AN_OUTPUT);
    const changed = new Set(differences(before, after, 'hash').map(common));
    return [...changed].filter((path) => !isOutput(path));
  }
}
