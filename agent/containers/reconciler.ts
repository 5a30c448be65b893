import type { Fn, Target } from '../../common';
import type { Catalog, Rule } from '../catalog/catalog';
import { idGenerator } from '../catalog/draft';
import type { Deployed } from '../catalog/rules/deploy';
import type { Driver } from '../drivers/driver';
import { formats } from '../formats';
import type { Pool } from '../pool/pool';
import type { SpareKind } from '../pool/workload';
import type { Container } from './container';
import type { KindOf } from './container-kind';
import type { Launcher } from './launcher';
import type { SparePlan } from './spare-plan';

const SETTLE_MS = 50;

interface Parts {
  catalog: Catalog;
  driver: Driver;
  pool: Pool<Container>;
  launcher: Launcher;
  sparePlan: SparePlan;
  kindOf: KindOf;
}

/**
 * Keeps the pool in line with the catalog: drains the containers of what is no longer deployed,
 * and keeps warm each function's `min_instances` and the spares that the functions can use.
 */
export class Reconciler {
  readonly #parts: Parts;
  /** The keys of targets that are being checked, and so are not in the catalog yet. */
  readonly #beingChecked: string[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  start(): void {
    this.#parts.catalog.onChange(() => this.#reconcileSoon());
    this.#reconcile();
  }

  /**
   * Makes a change once a container of its revision has started. The rule runs twice with the same
   * ids, so the container that was checked is the one that traffic finds.
   */
  async deploy(rule: Rule<Deployed>): Promise<Deployed> {
    const { catalog, launcher } = this.#parts;
    const ids = idGenerator();
    const { fn, revision, triggers } = catalog.dryRun(rule, ids);
    const target = catalog.view.assemble(fn, revision, triggers);
    this.#beingChecked.push(target.key);
    try {
      await launcher.check(target);
      const deployed = await catalog.change(rule, ids);
      await catalog.spread();
      return deployed;
    } finally {
      this.#beingChecked.splice(this.#beingChecked.indexOf(target.key), 1);
      this.#reconcileSoon();
    }
  }

  #reconcileSoon(): void {
    this.#timer ??= setTimeout(() => this.#reconcile(), SETTLE_MS).unref();
  }

  #reconcile(): void {
    this.#timer = undefined;
    const { catalog, driver, pool, launcher, sparePlan, kindOf } = this.#parts;
    const { view } = catalog;
    driver.images.keep(new Set([...view.revisions.all()].flatMap(({ pin }) => pin?.id ?? [])));
    const kept = new Set(this.#beingChecked);
    const running = new Set([...pool.groups].map(({ workload }) => workload.owner));
    const sharedSpares: SpareKind[] = [];
    const withOwnSpares: Fn[] = [];
    for (const fn of view.fns.all()) {
      const { spec } = view.revisionOf(fn);
      const kind = kindOf(spec);
      if (kind.prepareSpare) withOwnSpares.push(fn);
      if (kind.sharedSpare) sharedSpares.push(kind.sharedSpare(spec));
      if (fn.min_instances === 0 && !running.has(fn.id)) continue;
      for (const target of this.#targetsOf(fn)) {
        const hasShare = view.sharesOf(fn).some((one) => one.revision === target.revision.number);
        const staysHot = formats[target.revision.spec.format].callsPerContainer !== 'one';
        const warm = hasShare && staysHot ? fn.min_instances : 0;
        pool.keepWarm(launcher.workload(target), warm);
        kept.add(target.key);
      }
    }
    for (const { workload } of pool.groups) {
      if (!workload.spare && !kept.has(workload.key)) pool.drain(workload.key);
    }
    sparePlan.update(this.#lastChangedFirst(withOwnSpares), sharedSpares);
  }

  *#lastChangedFirst(fns: Fn[]): Iterable<Target> {
    for (const fn of fns.sort((a, b) => (a.updated_at < b.updated_at ? 1 : -1))) {
      yield* this.#targetsOf(fn).slice(0, 1);
    }
  }

  #targetsOf(fn: Fn): Target[] {
    const { view } = this.#parts.catalog;
    return view.reachable(fn).flatMap((revision) => {
      try {
        return view.target(fn, revision);
      } catch {
        // One whose secret cannot be read has no containers. Its callers are told why.
        return [];
      }
    });
  }
}
