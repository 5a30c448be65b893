import { type App, type Fn, HotfnError, joinsAppNetwork, type Target } from '../../common';
import type { Catalog } from '../catalog/catalog';

const isTied = (target: Pick<Target, 'app' | 'revision'>): boolean =>
  target.revision.spec.volumes !== undefined || joinsAppNetwork(target);

/**
 * An app's volumes and its own network are on one engine. In a cluster, the agent that first needs
 * either becomes the app's home, and the functions that need them run only there.
 */
export class Placement {
  readonly #catalog: Catalog;
  readonly #agentId: string;

  constructor(catalog: Catalog, agentId: string) {
    this.#catalog = catalog;
    this.#agentId = agentId;
  }

  /** The names by which URLs reach the functions that only this agent runs: their apps, ids and domains. */
  namesServedOnlyHere(): string[] {
    const { view, isShared } = this.#catalog;
    const apps = isShared ? view.apps.within('').filter(({ home }) => home === this.#agentId) : [];
    const names = apps.flatMap((app) =>
      view.fns
        .within(app.id)
        .filter((fn) => this.isTied(fn) && view.revisionOf(fn).spec.format !== 'worker')
        .flatMap(({ id }) => [
          app.name,
          id,
          ...view.triggers.within(id).flatMap(({ host }) => host ?? []),
        ]),
    );
    return [...new Set(names)];
  }

  /** Whether a function can run on only one agent. */
  isTied(fn: Fn, revision = this.#catalog.view.revisionOf(fn)): boolean {
    return isTied({ app: this.#catalog.view.app(fn.app_id), revision });
  }

  /** Whether this agent may run a function. */
  isHere(fn: Fn): boolean {
    return !this.#isElsewhere(fn.app_id) || !this.isTied(fn);
  }

  check(target: Target): void {
    if (isTied(target)) this.checkApp(target.app);
  }

  checkApp({ id, name }: App): void {
    if (!this.#isElsewhere(id)) return;
    const { home } = this.#catalog.view.app(id);
    const message = `the volumes and the network of the app ${name} are on the agent ${home}, which this request did not reach`;
    throw new HotfnError('unavailable', message, { agentSpecific: true, elsewhere: true });
  }

  /** Makes this agent the app's home if the target needs one and it has none, and then checks. */
  async claim(target: Target): Promise<void> {
    const { view, isShared } = this.#catalog;
    if (isShared && isTied(target) && !view.app(target.app.id).home) {
      await this.#catalog.change((draft) => {
        const app = view.app(target.app.id);
        if (!app.home) draft.put('app', { ...app, home: this.#agentId });
      });
    }
    this.check(target);
  }

  #isElsewhere(appId: string): boolean {
    const home = this.#catalog.isShared ? this.#catalog.view.apps.get(appId)?.home : undefined;
    return home !== undefined && home !== this.#agentId;
  }
}
