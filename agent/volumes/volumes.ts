import { setTimeout as sleep } from 'node:timers/promises';
import {
  type App,
  type Author,
  found,
  HotfnError,
  stopSeconds,
  type Target,
  type VolumeStatus,
} from '../../common';
import { authoredBy } from '../catalog/authors';
import type { Catalog } from '../catalog/catalog';
import { deleteApp } from '../catalog/rules/apps';
import { deleteFn } from '../catalog/rules/fns';
import { addVolume, forgetVolume, usersOf } from '../catalog/rules/volumes';
import type { Driver, Volumes as DriverVolumes } from '../drivers/driver';
import type { Placement } from './placement';

/** How long a removal waits for a container that is stopping, beyond its `stop_timeout`. */
const STOP_MARGIN_SECONDS = 15;
const RETRY_MS = 200;

interface Parts {
  catalog: Catalog;
  driver: Driver;
  placement: Placement;
}

/**
 * Makes, lists and removes apps' volumes. The catalog notes each one that has been made, so that a
 * volume which the engine has lost is never replaced by an empty one unnoticed.
 */
export class Volumes {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves once this agent may start the target, and has all its volumes. */
  async prepare(target: Target): Promise<void> {
    const { catalog, driver, placement } = this.#parts;
    const { spec, pin } = target.revision;
    await placement.claim(target);
    if (spec.kind !== 'image') return;
    for (const { name } of spec.volumes ?? []) {
      const app = catalog.view.app(target.app.id);
      const volume = { appId: app.id, name };
      if (!app.volumes?.some((one) => one.name === name)) {
        const volumes = this.#ofDriver();
        const image = {
          name: spec.image,
          pin:
            pin ?? (await driver.images.find(spec.image)) ?? (await driver.images.pull(spec.image)),
        };
        catalog.dryRun((draft) => addVolume(draft, app, name));
        await volumes.create(volume, { image, user: spec.user });
        await catalog.change((draft) => addVolume(draft, draft.view.app(app.id), name));
      } else if (!(await this.#ofDriver().exists(volume))) {
        const advice = `Restore it from a backup, or begin with an empty one: hotfn delete volume ${app.name} ${name}`;
        throw new HotfnError(
          'start_failed',
          `the engine does not have the volume ${name}. ${advice}`,
        );
      }
    }
  }

  async list(app: App): Promise<VolumeStatus[]> {
    const { catalog, placement } = this.#parts;
    if (!app.volumes?.length) return [];
    placement.checkApp(app);
    const sizes = await this.#ofDriver().sizes(app.id);
    return app.volumes.map((volume) => ({
      ...volume,
      size_bytes: sizes.get(volume.name),
      missing: !sizes.has(volume.name) || undefined,
      functions: usersOf(catalog.view, app, volume.name).map(({ name }) => name),
    }));
  }

  /** Removes a volume that no function mounts, or that the engine has lost. */
  async remove(app: App, name: string, author: Author): Promise<void> {
    const { catalog, placement } = this.#parts;
    found(
      app.volumes?.find((one) => one.name === name),
      'Volume',
    );
    placement.checkApp(app);
    const [user] = usersOf(catalog.view, app, name);
    if (user && (await this.#ofDriver().exists({ appId: app.id, name }))) {
      const message = `the function ${user.name} mounts the volume ${name}; delete it, or deploy it without the volume`;
      throw new HotfnError('conflict', message);
    }
    await this.#removeOnceFree(app, name, STOP_MARGIN_SECONDS, author);
  }

  /** Deletes an app with all that it holds, its volumes too. If that is cut short, it can be repeated. */
  async removeWithApp(app: App, author: Author | undefined): Promise<void> {
    const { catalog, placement } = this.#parts;
    const { view } = catalog;
    if (app.volumes?.length) {
      placement.checkApp(app);
      const stops = view.fns.within(app.id).map((fn) => stopSeconds(view.revisionOf(fn).spec));
      await catalog.change(
        authoredBy(author, (draft) => view.fns.within(app.id).forEach((fn) => deleteFn(draft, fn))),
      );
      for (const { name } of app.volumes)
        await this.#removeOnceFree(app, name, Math.max(0, ...stops) + STOP_MARGIN_SECONDS, author);
    }
    await catalog.change(authoredBy(author, (draft) => deleteApp(draft, view.app(app.id))));
  }

  async #removeOnceFree(
    { id: appId }: App,
    name: string,
    seconds: number,
    author: Author | undefined,
  ): Promise<void> {
    for (const deadline = Date.now() + seconds * 1000; ; await sleep(RETRY_MS)) {
      try {
        await this.#ofDriver().remove({ appId, name });
        break;
      } catch (error) {
        if (HotfnError.from(error).code !== 'conflict' || Date.now() > deadline) throw error;
      }
    }
    await this.#parts.catalog.change(
      authoredBy(author, (draft) => forgetVolume(draft, draft.view.app(appId), name)),
    );
  }

  #ofDriver(): DriverVolumes {
    const { volumes, name } = this.#parts.driver;
    if (volumes) return volumes;
    throw new HotfnError(
      'invalid',
      `the ${name} driver cannot provide volumes; use the Docker driver`,
    );
  }
}
