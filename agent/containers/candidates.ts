import type { Target } from '../../common';

/** The targets that a release is trying out, and that are not in the catalog yet. */
export class Candidates {
  readonly #targets: Target[] = [];
  readonly #listeners: (() => void)[] = [];

  get keys(): string[] {
    return this.#targets.map(({ key }) => key);
  }

  hasOneOf(fnId: string): boolean {
    return this.#targets.some(({ fn }) => fn.id === fnId);
  }

  /** Lists the targets for as long as `work` takes. */
  async during<Result>(targets: Target[], work: () => Promise<Result>): Promise<Result> {
    this.#targets.push(...targets);
    try {
      return await work();
    } finally {
      for (const target of targets) this.#targets.splice(this.#targets.indexOf(target), 1);
      for (const listener of this.#listeners) listener();
    }
  }

  /** Tells of each release that has ended, whether it was committed or not. */
  onDecided(listener: () => void): void {
    this.#listeners.push(listener);
  }
}
