import { setTimeout as sleep } from 'node:timers/promises';
import { exclusiveVolumes, HotfnError, type Target } from '../../common';
import type { View } from '../catalog/view';
import type { Candidates } from './candidates';

const POLL_MS = 10;

/** One container's hold on its volumes. */
export interface VolumeLock {
  readonly target: Target;
  /** Set once the container runs: asks it to stop. */
  evict?: () => void;
  release(): void;
}

/**
 * Gives each volume that is not `shared` to one container at a time. A volume is on one engine, so
 * these locks need no database. A release's candidate takes the volume from the current target, whose
 * next start then waits: it goes ahead if the candidate fails, and is superseded otherwise.
 */
export class VolumeLocks {
  readonly #view: View;
  readonly #candidates: Candidates;
  readonly #locks = new Map<string, VolumeLock>();
  /** The locks that are held by the agent which this one replaces. */
  readonly #reserved = new Set<string>();
  #refusal: HotfnError | undefined;

  constructor(view: View, candidates: Candidates) {
    this.#view = view;
    this.#candidates = candidates;
  }

  async take(target: Target): Promise<VolumeLock> {
    for (const names = namesOf(target); names.length > 0; await sleep(POLL_MS)) {
      if (this.#refusal) throw this.#refusal;
      const standing = this.#standingOf(target);
      if (standing === 'stale') {
        const message = 'the function was changed while the call waited for its volume';
        throw new HotfnError('unavailable', message, { superseded: true });
      }
      if (standing === 'current' && this.#candidates.hasOneOf(target.fn.id)) continue;
      const holders = names.flatMap((name) => this.#locks.get(name) ?? []);
      if (holders.length === 0 && !names.some((name) => this.#reserved.has(name))) break;
      for (const holder of holders) {
        const isOutranked = standing === 'candidate' && holder.target.key !== target.key;
        if (isOutranked || this.#standingOf(holder.target) === 'stale') holder.evict?.();
      }
    }
    return this.seize(target);
  }

  /** For a container that runs already. */
  seize(target: Target): VolumeLock {
    const names = namesOf(target);
    const release = (): void => {
      for (const name of names) if (this.#locks.get(name) === lock) this.#locks.delete(name);
    };
    const lock: VolumeLock = { target, release };
    for (const name of names) this.#locks.set(name, lock);
    return lock;
  }

  /** Refuses those that wait, now and from now on. */
  close(refusal: HotfnError): void {
    this.#refusal ??= refusal;
  }

  /** The locks that are held, as `reserve` takes them. */
  get names(): string[] {
    return [...this.#locks.keys()];
  }

  /** Keeps a lock for another agent, until the result is called. */
  reserve(name: string): () => void {
    this.#reserved.add(name);
    return () => this.#reserved.delete(name);
  }

  #standingOf(target: Target): 'candidate' | 'current' | 'stale' {
    if (this.#candidates.keys.includes(target.key)) return 'candidate';
    return this.#view.currentTarget(target.fn.id)?.key === target.key ? 'current' : 'stale';
  }
}

const namesOf = ({ app, revision }: Target): string[] =>
  exclusiveVolumes(revision.spec).map((name) => `${app.id} ${name}`);
