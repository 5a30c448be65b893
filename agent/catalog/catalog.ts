import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError } from '../../common';
import { BEGINNING, type Delta, type EntityStore, type Position } from './store';
import { Draft, type IdGenerator, type FunctionLimits } from './draft';
import type { Keys } from './keys';
import { View } from './view';
import type { Db } from '../database/database';
import type { Clock } from '../system/clock';

/** How often an agent that shares its database looks for changes. */
export const POLL_MS = 200;

/** A rule reads the view, and records what should change. It does no I/O. */
export type Rule<Result> = (draft: Draft) => Result;

/** Reads a draft while the view still shows what was before it, and gives a write for its transaction. */
export type CommitHook = (draft: Draft) => (db: Db) => Promise<void>;

/**
 * Keeps the view in step with the store. Each change runs under the store's lock, against a view
 * that has caught up, so rules hold across agents that share a database.
 */
export class Catalog {
  readonly view: View;
  readonly #store: EntityStore;
  readonly #limits: FunctionLimits;
  readonly #clock: Clock;
  readonly #listeners: (() => void)[] = [];
  readonly #hooks: CommitHook[] = [];
  #position = BEGINNING;
  #read: Promise<void> = Promise.resolve();
  #nextRead: Promise<void> | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(store: EntityStore, keys: Keys, limits: FunctionLimits, clock: Clock) {
    this.#clock = clock;
    this.view = new View(keys, clock);
    this.#store = store;
    this.#limits = limits;
  }

  /** Whether other agents may have the same catalog. */
  get isShared(): boolean {
    return this.#store.shared;
  }

  /**
   * Reads what has changed in the store. Agents poll, which needs no recovery after a lost
   * connection. All who ask during one read share the next.
   */
  refresh(): Promise<void> {
    return (this.#nextRead ??= this.#read.then(async () => {
      this.#read = (this.#nextRead as Promise<void>).catch(() => {});
      this.#nextRead = undefined;
      const known = this.#position;
      this.#apply(await this.#store.since(known), known);
    }));
  }

  /** Looks for what another agent may just have made, but does not wait for a database that is unavailable. */
  async catchUp(): Promise<void> {
    if (this.#store.shared) await Promise.race([this.refresh().catch(() => {}), sleep(POLL_MS)]);
  }

  /** Whether a function exists. One that another agent has just made is looked for first. */
  async hasFn(id: string): Promise<boolean> {
    if (!this.view.fns.get(id)) await this.refresh();
    return this.view.fns.get(id) !== undefined;
  }

  /** Resolves when the other agents, if they are well, have seen all that is committed now. */
  async spread(): Promise<void> {
    if (this.#store.shared) await sleep(1.5 * POLL_MS);
  }

  /** Resolves once the change is committed and routing shows it. */
  change<Result>(rule: Rule<Result>, ids?: IdGenerator): Promise<Result> {
    const done = this.#turn.then(async () => {
      const draft = new Draft(this.view, this.#limits, this.#clock.now(), ids);
      let result: Result | undefined;
      const known = this.#position;
      const position = await this.#store.commit(known, (missed) => {
        this.#apply(missed, known);
        try {
          result = rule(draft);
          const { changes, addCode, dropCode } = draft;
          return { changes, addCode, dropCode, alongside: this.#hooks.map((hook) => hook(draft)) };
        } catch (error) {
          throw HotfnError.from(error);
        }
      });
      this.#apply({ position, changes: draft.changes, complete: false }, known);
      return result as Result;
    });
    this.#turn = done.catch(() => {});
    return done;
  }

  /** Runs a rule and keeps nothing. */
  dryRun<Result>(rule: Rule<Result>, ids?: IdGenerator): Result {
    return rule(new Draft(this.view, this.#limits, this.#clock.now(), ids));
  }

  code(fnId: string, hash: string, maxBytes?: number): Promise<Buffer | undefined> {
    return this.#store.code(fnId, hash, maxBytes);
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** The hook hears only of this agent's own changes. */
  onCommit(hook: CommitHook): void {
    this.#hooks.push(hook);
  }

  /** `known` is the position that the delta was read from. */
  #apply({ position, changes, complete }: Delta, known: Position): void {
    // A poll and a commit can overtake each other, so only a restored database may lead back.
    const isRestored = complete && known === this.#position;
    if (position.version <= this.#position.version && !isRestored) return;
    this.#position = position;
    this.view.apply(changes, complete);
    for (const listener of this.#listeners) listener();
  }
}
