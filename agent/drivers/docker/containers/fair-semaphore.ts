/** Lets a few tasks run at once. Owners take turns, so one's burst does not hold up another. */
export class FairSemaphore {
  readonly #waiting = new Map<string, (() => void)[]>();
  #free: number;

  constructor(width: number) {
    this.#free = width;
  }

  async run<T>(owner: string, task: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else {
      await new Promise<void>((admit) => {
        this.#waiting.set(owner, [...(this.#waiting.get(owner) ?? []), admit]);
      });
    }
    try {
      return await task();
    } finally {
      this.#admitNext();
    }
  }

  #admitNext(): void {
    const [next] = this.#waiting;
    if (!next) {
      this.#free++;
      return;
    }
    const [owner, [admit, ...rest]] = next;
    this.#waiting.delete(owner);
    if (rest.length > 0) this.#waiting.set(owner, rest);
    admit?.();
  }
}
