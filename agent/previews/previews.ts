import type { Logger } from 'winston';
import { type App, type Author, HotfnError, messageOf } from '../../common';
import type { Catalog } from '../catalog/catalog';
import type { Driver } from '../drivers/driver';
import type { Volumes } from '../volumes/volumes';

interface Parts {
  catalog: Catalog;
  driver: Driver;
  volumes: Volumes;
  log: Logger;
}

/** Removes previews: on request, when they expire, and when their app has been deleted. */
export class Previews {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** If this is cut short, it can be repeated. */
  async remove(app: App, author: Author | undefined): Promise<void> {
    await this.#untagImages(app);
    await this.#parts.volumes.removeWithApp(app, author);
  }

  async removeExpired(): Promise<void> {
    const { catalog, log } = this.#parts;
    let failure: Error | undefined;
    for (const { id } of catalog.view.apps.within('').filter((app) => this.#isOver(app))) {
      try {
        // It may just have been deployed to, through another agent.
        await catalog.refresh();
        const app = catalog.view.apps.get(id);
        if (!app || !this.#isOver(app)) continue;
        await this.remove(app, undefined);
        log.info(`removed the preview ${app.name}`);
      } catch (error) {
        const { code, details } = HotfnError.from(error);
        // Another agent has removed it, or has its volumes and so will.
        if (code !== 'not_found' && !details.elsewhere) failure ??= new Error(messageOf(error));
      }
    }
    if (failure) throw failure;
  }

  #isOver({ preview }: App): boolean {
    const { view } = this.#parts.catalog;
    return preview !== undefined && (view.hasExpired(preview) || !view.apps.get(preview.parent_id));
  }

  /**
   * The CLI ends the tag of a preview's image with the preview's label. Without that name, the image
   * goes as soon as no revision uses it. An image with any other name was not built for the preview.
   */
  async #untagImages({ id, preview }: App): Promise<void> {
    const { catalog, driver } = this.#parts;
    const { fns, revisions } = catalog.view;
    for (const { spec, pin } of fns.within(id).flatMap((fn) => revisions.within(fn.id))) {
      if (spec.kind === 'image' && pin && spec.image.endsWith(`-preview-${preview?.label}`))
        await driver.images.untag?.(spec.image, pin);
    }
  }
}
