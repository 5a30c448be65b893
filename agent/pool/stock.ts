import type { Group } from './group';
import type { Pool } from './pool';
import type { Instance, SpareKind } from './workload';

const TICK_MS = 50;
/**
 * What the spares of an idle agent may take in all, for each of `--spares`. The programs that they
 * share, Node above all, take about 35 MB more.
 */
const IDLE_BUDGET_MB = 60;
/** What misses may add to that. */
const GROWTH_BUDGET_MB = 400;
const MAX_GROWTH = 8;
/** A kind gives back one of the spares that misses added, each time this long passes with none taken. */
const SHRINK_MS = 20_000;
/** An older spare is replaced, since it has the DNS settings of the time when it started. */
const MAX_AGE_MS = 15 * 60_000;

export interface StockOptions {
  /** `--spares`. With 0 there is no stock. */
  perKind: number;
  /** Whether the machine's processors are all in use. */
  isSaturated: () => boolean;
  isMemoryShort: () => boolean;
}

/** A kind of spare that deployed functions can use. */
export interface Need {
  kind: SpareKind;
  /** How many to keep when idle, for each of `--spares`. */
  weight: number;
}

interface Shelf extends Need {
  /** How many more are kept because of misses. */
  growth: number;
  usedAt: number;
  shrunkAt: number;
}

/**
 * Decides how many spares of each kind the pool keeps, and when they start: one at a time, and only
 * while no function needs the processors. The pool counts them, and evicts them first.
 */
export class Stock<I extends Instance> {
  readonly #pool: Pool<I>;
  readonly #options: StockOptions;
  readonly #shelves = new Map<string, Shelf>();
  #timer: NodeJS.Timeout | undefined;

  constructor(pool: Pool<I>, options: StockOptions) {
    this.#pool = pool;
    this.#options = options;
  }

  get isEnabled(): boolean {
    return this.#options.perKind > 0;
  }

  /** Whether work that can wait would now take nothing from a call. */
  get isQuiet(): boolean {
    let hasCalls = false;
    for (const { workload, starting, calls } of this.#pool.groups) {
      if (starting > 0 && !workload.spare) return false;
      hasCalls ||= calls > 0;
    }
    return !hasCalls || !this.#options.isSaturated();
  }

  /** Names all the kinds in use, the most important first. Others go once misses no longer keep them. */
  plan(needs: Need[]): void {
    for (const shelf of this.#shelves.values()) shelf.weight = 0;
    for (const { kind, weight } of needs) this.#shelf(kind).weight += weight;
  }

  /** A spare, if one is ready. It never waits. */
  take<S extends Instance>(kind: SpareKind<S>): S | undefined {
    if (!this.isEnabled) return undefined;
    const shelf = this.#shelf(kind);
    const spare = this.#pool.claim(kind);
    shelf.usedAt = shelf.shrunkAt = performance.now();
    if (!spare) shelf.growth = Math.min(MAX_GROWTH, shelf.growth + 1);
    return spare;
  }

  /**
   * Has `load` give a function to a spare, if one is ready. It gives nothing when the spare is at
   * fault, and the caller then starts plainly; it fails when the function is. Either stops the spare.
   */
  async load<S extends Instance, T>(
    kind: SpareKind<S> | undefined,
    load: (spare: S) => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const spare = kind && this.take(kind);
    if (!spare) return undefined;
    const loaded = await load(spare).catch(async (error: unknown) => {
      await spare.stop();
      throw error;
    });
    if (!loaded) void spare.stop();
    return loaded;
  }

  #shelf(kind: SpareKind): Shelf {
    const shelf = this.#shelves.get(kind.key) ?? {
      kind,
      weight: 0,
      growth: 0,
      usedAt: -Infinity,
      shrunkAt: -Infinity,
    };
    shelf.kind = kind;
    this.#shelves.set(kind.key, shelf);
    if (this.isEnabled) this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
    return shelf;
  }

  #tick(): void {
    const now = performance.now();
    const groups = new Map<string, Readonly<Group<I>>>();
    for (const group of this.#pool.groups) {
      if (group.workload.spare) groups.set(group.workload.key, group);
    }
    const wanted = this.#allot();
    let mayStart = ![...groups.values()].some(({ starting }) => starting > 0);
    const sizeOf = ({ kind }: Shelf): number => groups.get(kind.key)?.size ?? 0;
    for (const [shelf, count] of [...wanted].sort(([a], [b]) => sizeOf(a) - sizeOf(b))) {
      const { kind } = shelf;
      const group = groups.get(kind.key);
      if (now - (group?.ready[0]?.since ?? now) > MAX_AGE_MS) void this.#pool.claim(kind)?.stop();
      const size = sizeOf(shelf);
      const adds = mayStart && size < count && now - shelf.usedAt > TICK_MS && this.isQuiet;
      if (adds || group) this.#pool.keepSpares(kind, adds ? size + 1 : Math.min(size, count));
      // One that finds no room, or keeps failing, must not hold up the other kinds.
      if (adds && (!group || group.starting > 0)) mayStart = false;
      this.#shrink(shelf, size, now);
    }
    if (this.#shelves.size > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** Shares out the budgets, a spare to each kind in turn, beginning with the last used. */
  #allot(): Map<Shelf, number> {
    const shelves = [...this.#shelves.values()].sort((a, b) => b.usedAt - a.usedAt || 0);
    const counts = new Map(shelves.map((shelf) => [shelf, 0]));
    if (this.#options.isMemoryShort()) return counts;
    const shareOut = (budgetMb: number, claimOf: (shelf: Shelf) => number): void => {
      for (let round = 0; shelves.some((shelf) => claimOf(shelf) > round); round++) {
        for (const [shelf, count] of counts) {
          if (claimOf(shelf) <= round || shelf.kind.idleMb > budgetMb) continue;
          budgetMb -= shelf.kind.idleMb;
          counts.set(shelf, count + 1);
        }
      }
    };
    const { perKind } = this.#options;
    shareOut(IDLE_BUDGET_MB * perKind, ({ weight }) => weight * perKind);
    shareOut(GROWTH_BUDGET_MB, ({ growth }) => growth);
    return counts;
  }

  #shrink(shelf: Shelf, size: number, now: number): void {
    if (shelf.growth > 0 && now - shelf.shrunkAt >= SHRINK_MS) {
      shelf.growth--;
      shelf.shrunkAt = now;
    }
    if (shelf.weight + shelf.growth + size > 0) return;
    this.#shelves.delete(shelf.kind.key);
    this.#pool.drain(shelf.kind.key);
  }
}
