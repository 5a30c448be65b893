import type { Fn, Target } from '../../common';
import type { Catalog } from '../catalog/catalog';
import type { Driver } from '../drivers/driver';
import { formats } from '../formats';
import type { Pool } from '../pool/pool';
import type { SpareKind } from '../pool/workload';
import type { Placement } from '../volumes/placement';
import type { Candidates } from './candidates';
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
  candidates: Candidates;
  placement: Placement;
}

/**
 * Keeps the pool in line with the catalog: drains the containers of what is no longer deployed,
 * and keeps warm each function's `min_instances` and the spares that the functions can use.
 */
export class Reconciler {
  readonly #parts: Parts;
  #timer: NodeJS.Timeout | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  start(): void {
    this.#parts.catalog.onChange(() => this.#reconcileSoon());
    this.#parts.candidates.onDecided(() => this.#reconcileSoon());
    this.#reconcile();
  }

  #reconcileSoon(): void {
    this.#timer ??= setTimeout(() => this.#reconcile(), SETTLE_MS).unref();
  }

  #reconcile(): void {
    this.#timer = undefined;
    const { catalog, driver, pool, launcher, sparePlan, kindOf, candidates, placement } =
      this.#parts;
    const { view } = catalog;
    driver.images.keep(new Set([...view.revisions.all()].flatMap(({ pin }) => pin?.id ?? [])));
    const kept = new Set(candidates.keys);
    const running = new Set([...pool.groups].map(({ workload }) => workload.owner));
    const sharedSpares: SpareKind[] = [];
    const withOwnSpares: Fn[] = [];
    for (const fn of view.fns.all()) {
      const { spec } = view.revisionOf(fn);
      const kind = kindOf(spec);
      if (spec.format === 'worker' || !placement.isHere(fn)) continue;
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
