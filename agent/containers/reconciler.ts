import type { Fn, Target } from '../../common';
import type { Catalog, Rule } from '../catalog/catalog';
import { idGenerator } from '../catalog/draft';
import type { Deployed } from '../catalog/rules/deploy';
import { formats } from '../formats';
import type { Pool } from '../pool/pool';
import type { Container } from './container';
import { HOSTS, type Launcher } from './launcher';

const SETTLE_MS = 50;

/**
 * Keeps the pool in line with the catalog: drains the containers of what is no longer deployed,
 * and keeps warm each function's `min_instances` and the spares that the functions can use.
 */
export class Reconciler {
  readonly #catalog: Catalog;
  readonly #pool: Pool<Container>;
  readonly #launcher: Launcher;
  /** The keys of targets that are being checked, and so are not in the catalog yet. */
  readonly #beingChecked: string[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(catalog: Catalog, pool: Pool<Container>, launcher: Launcher) {
    this.#catalog = catalog;
    this.#pool = pool;
    this.#launcher = launcher;
  }

  start(): void {
    this.#catalog.onChange(() => this.#reconcileSoon());
    this.#reconcile();
  }

  /**
   * Makes a change once a container of its revision has started. The rule runs twice with the same
   * ids, so the container that was checked is the one that traffic finds.
   */
  async deploy(rule: Rule<Deployed>): Promise<Deployed> {
    const ids = idGenerator();
    const { fn, revision, triggers } = this.#catalog.dryRun(rule, ids);
    const target = this.#catalog.view.assemble(fn, revision, triggers);
    this.#beingChecked.push(target.key);
    try {
      await this.#launcher.check(target);
      const deployed = await this.#catalog.change(rule, ids);
      await this.#catalog.spread();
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
    this.#launcher.keepImages(this.#catalog.view.revisions.all());
    const { view } = this.#catalog;
    const kept = new Set(this.#beingChecked);
    const running = new Set([...this.#pool.groups].map(({ workload }) => workload.owner));
    const runtimes = new Set<keyof typeof HOSTS>();
    const withImages: Fn[] = [];
    for (const fn of view.fns.all()) {
      const { spec } = view.revisionOf(fn);
      if (spec.kind === 'image') withImages.push(fn);
      if (spec.kind === 'source') runtimes.add(spec.source.runtime);
      if (fn.min_instances === 0 && !running.has(fn.id)) continue;
      for (const target of this.#targetsOf(fn)) {
        const hasShare = view.sharesOf(fn).some((one) => one.revision === target.revision.number);
        const staysHot = formats[target.revision.spec.format].callsPerContainer !== 'one';
        const warm = hasShare && staysHot ? fn.min_instances : 0;
        this.#pool.keepWarm(this.#launcher.workload(target), warm);
        kept.add(target.key);
      }
    }
    for (const { workload } of this.#pool.groups) {
      if (!workload.spare && !kept.has(workload.key)) this.#pool.drain(workload.key);
    }
    const spares = [...runtimes].map((runtime) => this.#launcher.spare(HOSTS[runtime]));
    this.#launcher.sparePlan.update(this.#lastChangedFirst(withImages), spares);
  }

  *#lastChangedFirst(fns: Fn[]): Iterable<Target> {
    for (const fn of fns.sort((a, b) => (a.updated_at < b.updated_at ? 1 : -1))) {
      yield* this.#targetsOf(fn).slice(0, 1);
    }
  }

  #targetsOf(fn: Fn): Target[] {
    return this.#catalog.view.reachable(fn).flatMap((revision) => {
      try {
        return this.#catalog.view.target(fn, revision);
      } catch {
        // One whose secret cannot be read has no containers. Its callers are told why.
        return [];
      }
    });
  }
}
