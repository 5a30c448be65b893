import type { View } from '../catalog/view';
import type { LiveContainers } from '../containers/live-containers';
import type { Clock } from '../system/clock';

/** A preview's workers run on for this long after its last other container has gone. */
const IDLE_MS = 15 * 60_000;

/** Knows which previews are out of use on this agent, so that their workers can scale to zero too. */
export class IdlePreviews {
  readonly #view: View;
  readonly #live: LiveContainers;
  readonly #clock: Clock;
  /** By the preview's id. One that is absent is idle. */
  readonly #usedAt = new Map<string, number>();

  constructor({ view, live, clock }: { view: View; live: LiveContainers; clock: Clock }) {
    this.#view = view;
    this.#live = live;
    this.#clock = clock;
  }

  has(appId: string): boolean {
    return this.#isPreview(appId) && !this.#usedAt.has(appId);
  }

  noteUse(appId: string): void {
    if (this.#isPreview(appId)) this.#usedAt.set(appId, this.#clock.now());
  }

  /** A preview is in use for as long as it has a container that is not a worker's. */
  update(): void {
    for (const { log, spec } of this.#live.all)
      if (log.target && spec.format !== 'worker') this.noteUse(log.target.app.id);
    for (const [appId, usedAt] of this.#usedAt)
      if (this.#clock.now() - usedAt > IDLE_MS) this.#usedAt.delete(appId);
  }

  #isPreview(appId: string): boolean {
    return this.#view.apps.get(appId)?.preview !== undefined;
  }
}
