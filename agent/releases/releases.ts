import { setTimeout as sleep } from 'node:timers/promises';
import { exclusiveVolumes, HotfnError, stopSeconds, type Target } from '../../common';
import type { Catalog, Rule } from '../catalog/catalog';
import { idGenerator } from '../catalog/draft';
import type { Deployed } from '../catalog/rules/deploy';
import type { Candidates } from '../containers/candidates';
import type { Commands } from '../containers/commands';
import type { Launcher } from '../containers/launcher';
import type { Hold, Holds } from '../leases/holds';
import type { Supervisor } from '../supervisor/supervisor';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Placement } from '../volumes/placement';
import type { Volumes } from '../volumes/volumes';
import { releaseSeconds, runReleaseCommand } from './release-command';

const PREFIX = 'release ';
const RETRY_MS = 200;
/** For each function, besides its own limits: the wait for room, and the engine's work. */
const MARGIN_SECONDS = 120;

interface Parts {
  catalog: Catalog;
  holds: Holds;
  launcher: Launcher;
  candidates: Candidates;
  supervisor: Supervisor;
  commands: Commands;
  placement: Placement;
  volumes: Volumes;
  logs: FunctionLogs;
}

export interface ReleaseOptions {
  /** A deploy runs each function's `release`, and a rollback does not. */
  runsCommands?: boolean;
  /** Takes the commands' output, and word of a wait. */
  onLine?: (line: string) => void;
  /** A release that has not begun is dropped when its client has gone. One that has goes on to its end. */
  isGone?: () => boolean;
}

/**
 * Takes functions to new revisions: runs `release`, starts a container of each and checks it, and only
 * then changes the catalog, in one commit. So a failure at any step leaves nothing to undo.
 */
export class Releases {
  readonly #parts: Parts;
  #inProgress = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get isIdle(): boolean {
    return this.#inProgress === 0;
  }

  /** Frees the functions that an earlier run of this agent was releasing. Its containers must have gone. */
  forgetEarlier(): Promise<void> {
    return this.#parts.holds.releaseOwn(PREFIX);
  }

  /** The rule runs several times with the same ids, so the containers that were checked are those that traffic finds. */
  async release(rule: Rule<Deployed[]>, options: ReleaseOptions = {}): Promise<Deployed[]> {
    const { catalog, holds, placement } = this.#parts;
    const ids = idGenerator();
    const plan = (): Target[] =>
      catalog
        .dryRun(rule, ids)
        .map(({ fn, revision, triggers }) => catalog.view.assemble(fn, revision, triggers));
    let hold: Hold | undefined;
    this.#inProgress++;
    try {
      for (const target of plan()) await placement.claim(target);
      hold = await this.#waitForTurn(plan(), options);
      if (hold) await catalog.refresh();
      const commit = async (): Promise<Deployed[]> => {
        if (hold && !(await holds.renew(hold, MARGIN_SECONDS * 1000)))
          throw new HotfnError('conflict', 'another deploy of the function has begun meanwhile');
        return catalog.change(rule, ids);
      };
      const deployed = await this.#tryOut(plan(), commit, options);
      await catalog.spread();
      return deployed;
    } finally {
      if (hold) await holds.release(hold).catch(() => {});
      this.#inProgress--;
    }
  }

  /**
   * Two releases of a function do not overlap if they run a command, or take over its containers. The
   * hold lasts for as long as the release may take, since its command would outlive a lost agent.
   */
  async #waitForTurn(
    targets: Target[],
    { runsCommands, onLine, isGone }: ReleaseOptions,
  ): Promise<Hold | undefined> {
    const [first] = targets;
    const hasCommand = ({ revision }: Target): boolean =>
      Boolean(runsCommands && revision.spec.release);
    const takesOver = ({ revision: { spec } }: Target): boolean =>
      spec.format === 'worker' || exclusiveVolumes(spec).length > 0;
    if (!first || !targets.some((target) => hasCommand(target) || takesOver(target)))
      return undefined;
    const name = `${PREFIX}${first.app.id} ${first.fn.process_of ?? first.fn.name}`;
    let seconds = 0;
    for (const target of targets) {
      const { spec } = target.revision;
      seconds +=
        (hasCommand(target) ? releaseSeconds(target) : 0) +
        stopSeconds(spec) +
        spec.init_timeout +
        MARGIN_SECONDS;
    }
    for (let hasWaited = false; ; hasWaited = true) {
      const hold = await this.#parts.holds.take(name, seconds * 1000);
      if (hold) return hold;
      if (!hasWaited) onLine?.('hotfn: waiting for another deploy of this function to end');
      await sleep(RETRY_MS);
      if (isGone?.())
        throw new HotfnError('cancelled', 'the client went away before the deploy had begun');
    }
  }

  async #tryOut(
    targets: Target[],
    commit: () => Promise<Deployed[]>,
    { runsCommands, onLine }: ReleaseOptions,
  ): Promise<Deployed[]> {
    const { candidates, supervisor, launcher, volumes } = this.#parts;
    const hasVolume = ({ revision }: Target): boolean => exclusiveVolumes(revision.spec).length > 0;
    for (const target of targets) {
      supervisor.checkFit(target, hasVolume(target) ? 0 : 1);
      await volumes.prepare(target);
    }
    for (const target of runsCommands ? targets : []) {
      const { release } = target.revision.spec;
      if (release) await runReleaseCommand(this.#parts, target, release, onLine);
    }
    const check = (target: Target): Promise<void> =>
      target.revision.spec.format === 'worker' ? supervisor.tryOut(target) : launcher.check(target);
    // Those that stop their old container, and hold its calls, do so last, and side by side.
    const takers = targets.filter(hasVolume);
    const others = targets.filter((target) => !hasVolume(target));
    return candidates.during(others, async () => {
      await allOrFirstError(others.map(check));
      try {
        return await candidates.during(takers, () =>
          allOrFirstError(takers.map(check)).then(commit),
        );
      } catch (error) {
        await Promise.all(takers.map((target) => this.#startAgain(target)));
        throw error;
      }
    });
  }

  /** Starts the container that gave up its volume for a candidate that failed. The supervisor sees to a worker's. */
  async #startAgain({ fn }: Target): Promise<void> {
    const { catalog, launcher } = this.#parts;
    const current = catalog.view.currentTarget(fn.id);
    if (current && current.revision.spec.format !== 'worker')
      await launcher.check(current).catch(() => {});
  }
}

/** Waits for all, so that none is still starting when the release is given up. */
async function allOrFirstError(checks: Promise<void>[]): Promise<void> {
  for (const result of await Promise.allSettled(checks))
    if (result.status === 'rejected') throw result.reason;
}
