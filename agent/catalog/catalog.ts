import type { Logger } from 'winston';
import { HotfnError, messageOf } from '../model/errors';
import type { Delta, EntityStore } from '../store/entities';
import { Draft, type IdSource, type Maxima } from './draft';
import type { Keys } from './keys';
import { View } from './view';

const POLL_MS = 200;

/** A rule reads the view, and records what should change. It does no I/O. */
export type Rule<Result> = (draft: Draft) => Result;

/**
 * Keeps the view in step with the store. Each change runs under the store's lock, against a view
 * that has caught up, so rules hold across agents that share a database.
 */
export class Catalog {
  readonly view: View;
  readonly #store: EntityStore;
  readonly #maxima: Maxima;
  readonly #listeners: (() => void)[] = [];
  #version = 0;
  #turn: Promise<unknown> = Promise.resolve();
  #poller: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(store: EntityStore, keys: Keys, maxima: Maxima) {
    this.view = new View(keys);
    this.#store = store;
    this.#maxima = maxima;
  }

  /** Reads what has changed in the store. */
  async refresh(): Promise<void> {
    this.#apply(await this.#store.since(this.#version));
  }

  /** Refreshes a few times a second. Polling needs no recovery after a lost connection. */
  follow(log: Logger): void {
    let wasReachable = true;
    const poll = async (): Promise<void> => {
      const failure = await this.refresh().then(() => undefined, messageOf);
      if (failure && wasReachable) log.warn(`${failure}; calls go on with the functions last seen`);
      if (!failure && !wasReachable) log.info('the database is back');
      wasReachable = !failure;
      if (!this.#closed) this.#poller = setTimeout(() => void poll(), POLL_MS);
    };
    void poll();
  }

  /** Resolves once the change is committed and routing shows it. */
  change<Result>(rule: Rule<Result>, ids?: IdSource): Promise<Result> {
    const done = this.#turn.then(async () => {
      const draft = new Draft(this.view, this.#maxima, ids);
      let result: Result | undefined;
      const version = await this.#store.commit(this.#version, (missed) => {
        this.#apply(missed);
        try {
          result = rule(draft);
        } catch (error) {
          throw HotfnError.from(error);
        }
        return draft;
      });
      this.#apply({ version, changes: draft.changes, complete: false });
      return result as Result;
    });
    this.#turn = done.catch(() => {});
    return done;
  }

  /** Runs a rule and keeps nothing. */
  rehearse<Result>(rule: Rule<Result>, ids?: IdSource): Result {
    return rule(new Draft(this.view, this.#maxima, ids));
  }

  code(fnId: string, hash: string): Promise<string | undefined> {
    return this.#store.code(fnId, hash);
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#poller);
  }

  #apply({ version, changes, complete }: Delta): void {
    // A poll and a commit can overtake each other.
    if (version <= this.#version) return;
    this.#version = version;
    this.view.apply(changes, complete);
    for (const listener of this.#listeners) listener();
  }
}
