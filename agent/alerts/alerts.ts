import type { Logger } from 'winston';
import { type App, messageOf, newId, type OpenIncident } from '../../common';
import type { Catalog } from '../catalog/catalog';
import { TEST_EVENT } from '../catalog/rules/webhooks';
import type { Backlogs } from '../queue/backlogs';
import type { NewCall } from '../queue/store/types';
import type { QueueWorker } from '../queue/worker';
import type { Clock } from '../system/clock';
import { audienceOf, takesAlerts } from './audience';
import { type IncidentStore, nameOf } from './store';
import type { Incident, Problem, Watcher } from './watcher';

const TOUCH_MS = 5000;
/** An incident that no agent has been able to end for this long is dropped. */
const FORGET_MS = 90 * 86_400_000;

interface Parts {
  catalog: Catalog;
  store: IncidentStore;
  /** Makes the call by which a function gets an event. */
  events: {
    callFor(
      fnId: string,
      event: { id: string; source: string; type: string; body: Buffer },
    ): Promise<NewCall>;
  };
  backlogs: Backlogs;
  worker: QueueWorker;
  clock: Clock;
  log: Logger;
}

/** Turns what the watchers see into incidents, and sends an event when each starts and when it ends. */
export class Alerts {
  readonly #parts: Parts;
  readonly #watchers: Watcher[];
  #apps: App[] | undefined;
  #hasIncidents = true;

  constructor(parts: Parts, watchers: Watcher[]) {
    this.#parts = parts;
    this.#watchers = watchers;
    parts.catalog.onChange(() => (this.#apps = undefined));
  }

  /** One round. While nothing takes alerts, it does not read the database. */
  async check(): Promise<void> {
    const { catalog, store, clock } = this.#parts;
    const stored = this.#listeningApps.length > 0 || this.#hasIncidents ? await store.all() : [];
    this.#hasIncidents = stored.length > 0;
    let failure: string | undefined;
    // One that cannot look must not silence the others.
    for (const watcher of this.#watchers) {
      const { type } = watcher;
      const open = new Map(
        stored.filter((one) => one.type === type).map((one) => [nameOf(one), one]),
      );
      const apps = this.#listeningApps;
      const fns = apps.flatMap(({ id }) => catalog.view.fns.within(id)).filter((fn) => !fn.webhook);
      const isOpen = (appId: string, key: string): boolean =>
        open.has(nameOf({ type, appId, key }));
      const now = clock.now();
      try {
        await this.#follow(watcher, await watcher.look({ apps, fns, now, isOpen }), open, now);
      } catch (error) {
        failure ??= `${type}: ${messageOf(error)}`;
      }
    }
    if (failure) throw new Error(failure);
  }

  async incidentsOf(appId: string): Promise<OpenIncident[]> {
    const hasEnd = (type: string) => this.#watchers.some((one) => one.type === type && one.endType);
    const all = await this.#parts.store.all();
    return all
      .filter((one) => one.appId === appId && hasEnd(one.type))
      .sort((a, b) => b.startedAt - a.startedAt)
      .map(({ id, type, fn, text, startedAt }) => {
        return {
          id,
          type,
          function: fn?.name,
          text,
          started_at: new Date(startedAt).toISOString(),
        };
      });
  }

  /** Sends an event that is about nothing, and gives the calls that it starts. */
  async test(app: App): Promise<NewCall[]> {
    const text = `This is a test of the alerts of ${app.name}.`;
    const calls = await this.#callsFor(TEST_EVENT, { appId: app.id, key: '', text });
    await this.#parts.store.send(calls);
    this.#parts.worker.noteQueued(calls);
    return calls;
  }

  get #listeningApps(): App[] {
    const { view } = this.#parts.catalog;
    return (this.#apps ??= view.apps
      .within('')
      .filter(({ id }) => view.routes.within(id).some(takesAlerts)));
  }

  /** `now` is the time of the look, so that a watcher can compare `seenAt` with what it saw then. */
  async #follow(
    watcher: Watcher,
    problems: Problem[],
    open: Map<string, Incident>,
    now: number,
  ): Promise<void> {
    const { store } = this.#parts;
    const { type } = watcher;
    const unseen = new Map(open);
    for (const problem of problems) {
      const name = nameOf({ ...problem, type });
      const incident = open.get(name);
      unseen.delete(name);
      if (!incident) await this.#begin(type, problem, now);
      else if (now - incident.seenAt >= TOUCH_MS) await store.touch(incident, now);
    }
    for (const incident of unseen.values()) await this.#endIfOver(watcher, incident);
  }

  async #begin(type: string, problem: Problem, now: number): Promise<void> {
    const { store, worker, log } = this.#parts;
    const incident = { ...problem, id: newId(now), type, startedAt: now, seenAt: now };
    const calls = await this.#callsFor(type, incident);
    this.#hasIncidents = true;
    if (!(await store.open(incident, calls))) return;
    worker.noteQueued(calls);
    log.warn(incident.text);
  }

  async #endIfOver(watcher: Watcher, incident: Incident): Promise<void> {
    const { catalog, store, worker, clock } = this.#parts;
    const { appId, fn, seenAt } = incident;
    const quietMs = clock.now() - seenAt;
    if (quietMs < watcher.quietMs) return;
    const isGone = !catalog.view.apps.get(appId) || (fn && !catalog.view.fns.get(fn.id));
    if (isGone || quietMs > FORGET_MS) {
      await store.close(incident, []);
      return;
    }
    const text = watcher.end(incident);
    if (text === undefined) return;
    const { endType } = watcher;
    const data = { started_at: new Date(incident.startedAt).toISOString() };
    const calls = endType ? await this.#callsFor(endType, { ...incident, text, data }) : [];
    if (await store.close(incident, calls)) worker.noteQueued(calls);
  }

  /** A function whose queue is full misses the event, since a queue must stay within its limits. */
  #callsFor(type: string, about: Problem & { id?: string }): Promise<NewCall[]> {
    const { catalog, events, backlogs, clock } = this.#parts;
    const { appId, fn, text, data } = about;
    const app = catalog.view.app(appId).name;
    const attributes = { id: newId(clock.now()), source: `/hotfn/${app}`, type };
    const event = {
      specversion: '1.0',
      ...attributes,
      subject: fn?.name,
      time: new Date(clock.now()).toISOString(),
      data: { text, app, function: fn?.name, incident: about.id, ...data },
    };
    const body = Buffer.from(JSON.stringify(event));
    const audience = audienceOf(catalog.view, appId, type, fn?.id);
    const takers = audience.filter(({ id }) => !backlogs.refusal(id, body.length));
    return Promise.all(takers.map(({ id }) => events.callFor(id, { ...attributes, body })));
  }
}
