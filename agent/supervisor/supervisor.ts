import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { exclusiveVolumes, type Fn, type Target, type WorkerStatus } from '../../common';
import type { Catalog } from '../catalog/catalog';
import type { Candidates } from '../containers/candidates';
import type { Container } from '../containers/container';
import type { Launcher } from '../containers/launcher';
import type { Holds } from '../leases/holds';
import type { Rooms } from '../pool/rooms';
import { type Clock, repeat } from '../system/clock';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Placement } from '../volumes/placement';
import { Claims, type Wanted } from './claims';
import type { IdlePreviews } from './idle-previews';
import { Instance } from './instance';
import { type Running, startWorker } from './worker-containers';

const TICK_MS = 100;
const CLAIM_MS = 500;
/** The longest that a container of a preview waits for that preview's workers to start. */
const WAKE_MS = 30_000;

interface Parts {
  catalog: Catalog;
  holds: Holds;
  launcher: Launcher;
  rooms: Rooms<Container>;
  candidates: Candidates;
  placement: Placement;
  idlePreviews: IdlePreviews;
  logs: FunctionLogs;
  clock: Clock;
  log: Logger;
}

const countOf = ({ instances = 1 }: Fn): number => instances;

/**
 * Keeps workers running. Each tick compares what the catalog wants with the instances that this agent
 * has, so a deploy, a crash and a change of `instances` are all the same case.
 */
export class Supervisor {
  readonly #parts: Parts;
  /** Absent when no other agent shares the database, and so every instance is this one's. */
  readonly #claims: Claims | undefined;
  readonly #instances = new Map<string, Instance>();
  readonly #stopping = new Map<string, Instance>();
  /** Containers that run and have no instance yet: a release's candidates, and those that were adopted. */
  readonly #standby = new Set<Running>();
  readonly #stops = new Set<Promise<void>>();
  readonly #closed = new AbortController();
  #workers: Fn[] | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#claims = parts.catalog.isShared ? new Claims(parts.holds, parts.clock) : undefined;
    parts.catalog.onChange(() => (this.#workers = undefined));
  }

  /** Whether no container is being started or stopped. */
  get isSettled(): boolean {
    const isBusy = [...this.#instances.values()].some((instance) => instance.isBusy);
    return !isBusy && this.#standby.size + this.#stops.size === 0;
  }

  /** It begins once `mayBegin`, which is when it has been offered the workers that run already. */
  start(mayBegin: () => boolean): void {
    const options = { ...this.#parts, signal: this.#closed.signal };
    void repeat('supervise workers', TICK_MS, options, () =>
      mayBegin() ? this.#reconcile() : undefined,
    );
    if (this.#claims) void repeat('claim workers', CLAIM_MS, options, () => this.#updateClaims());
  }

  /** Fails if a function's instances, as `fn` wants them, could never all run. `spare` are needed only for a while. */
  checkFit({ fn, revision }: Pick<Target, 'fn' | 'revision'>, spare = 0): void {
    if (revision.spec.format !== 'worker' || countOf(fn) === 0) return;
    const own = this.#instancesOf(fn.id).flatMap(({ running }) => running ?? []);
    const heldMb = own.reduce((sum, { target }) => sum + target.revision.spec.memory, 0);
    // In a cluster, the other agents may have room for the rest.
    const count =
      this.#claims && !this.#parts.placement.isTied(fn, revision) ? own.length : countOf(fn);
    const neededMb = (count + (own.length > 0 ? spare : 0)) * revision.spec.memory - heldMb;
    this.#parts.rooms.checkFit(`the worker ${fn.name}`, neededMb);
  }

  /** Starts one container of a worker that is being released, and fails unless it works. An instance then takes it over. */
  async tryOut(target: Target): Promise<void> {
    const { fn, revision, key } = target;
    // An instance that is still starting this very target holds its volume, and would never give it up.
    const isStarting = (): boolean =>
      this.#parts.catalog.view.currentTarget(fn.id)?.key === key &&
      this.#instancesOf(fn.id).some(({ isBusy }) => isBusy);
    while (isStarting()) await sleep(TICK_MS);
    const runsAlready = this.#instancesOf(fn.id).some(
      ({ running }) => running?.target.key === key && running.container.usable,
    );
    if (runsAlready || countOf(fn) === 0) return;
    await this.wake(target);
    if (exclusiveVolumes(revision.spec).length > 0) {
      // The old container has to stop first, and the new one may need its room.
      for (const { running } of this.#instancesOf(fn.id)) {
        running?.container.retire();
        await running?.stop();
      }
    }
    this.offer(await startWorker(this.#parts, target, true, () => this.#closed.signal.aborted));
  }

  /** Starts the workers of the target's app, if that is a preview, and waits for them, since the target may need them. */
  async wake({ app }: Target): Promise<void> {
    if (!app.preview) return;
    const { idlePreviews, candidates, placement } = this.#parts;
    idlePreviews.noteUse(app.id);
    const hasToWait = async (): Promise<boolean> => {
      const all = await this.status();
      return this.#allWorkers
        .filter((fn) => fn.app_id === app.id && placement.isHere(fn) && !candidates.hasOneOf(fn.id))
        .some(({ id }) => {
          const { wanted = 0, instances = [] } = all.get(id) ?? {};
          return instances.filter(({ state }) => state !== 'starting').length < wanted;
        });
    };
    const over = AbortSignal.any([this.#closed.signal, AbortSignal.timeout(WAKE_MS)]);
    while (!over.aborted && (await hasToWait().catch(() => false))) await sleep(TICK_MS);
  }

  /** Takes a worker's container that runs already. It is stopped if no instance wants it. */
  offer(running: Running): void {
    this.#parts.idlePreviews.noteUse(running.target.app.id);
    if (this.#closed.signal.aborted) this.#track(running.stop());
    else this.#standby.add(running);
  }

  /** By function. */
  async status(): Promise<Map<string, WorkerStatus>> {
    const others = (await this.#claims?.others()) ?? [];
    return new Map(
      this.#allWorkers.map((fn) => {
        const own = this.#instancesOf(fn.id).map(({ status }) => status);
        const theirs = others.filter(({ fnId }) => fnId === fn.id).map(({ status }) => status);
        return [fn.id, { wanted: this.#wantedCount(fn), instances: [...own, ...theirs] }];
      }),
    );
  }

  /** Stops supervising, and gives up the instances' containers and holds as they are, for another agent. */
  abandon(): Running[] {
    this.#closed.abort();
    return [...this.#instances.values()].flatMap((instance) => instance.abandon() ?? []);
  }

  /** Stops every container that it has. With `releasesHolds`, other agents may start them at once. */
  async close(releasesHolds: boolean): Promise<void> {
    this.#closed.abort();
    for (const name of this.#instances.keys()) this.#dismiss(name);
    for (const running of this.#standby) this.#track(running.stop());
    await Promise.all(this.#stops);
    if (releasesHolds) await this.#claims?.update([], () => undefined).catch(() => {});
  }

  get #allWorkers(): Fn[] {
    const { view } = this.#parts.catalog;
    return (this.#workers ??= [...view.fns.all()].filter(
      (fn) => view.revisionOf(fn).spec.format === 'worker',
    ));
  }

  #instancesOf(fnId: string): Instance[] {
    return [...this.#instances].filter(([name]) => name.startsWith(fnId)).map(([, one]) => one);
  }

  #wantedCount(fn: Fn): number {
    return this.#parts.idlePreviews.has(fn.app_id) ? 0 : countOf(fn);
  }

  #wanted(): Wanted[] {
    const { catalog, placement, rooms } = this.#parts;
    return this.#allWorkers
      .filter((fn) => placement.isHere(fn))
      .flatMap((fn) => {
        const isTied = placement.isTied(fn) && catalog.view.app(fn.app_id).home !== undefined;
        const fits = catalog.view.revisionOf(fn).spec.memory <= rooms.freeMb;
        return Array.from({ length: this.#wantedCount(fn) }, (_, number) => ({
          name: `${fn.id} ${number}`,
          fnId: fn.id,
          isTied,
          fits,
        }));
      });
  }

  async #updateClaims(): Promise<void> {
    const statusOf = (name: string) =>
      (this.#instances.get(name) ?? this.#stopping.get(name))?.status;
    await this.#claims?.update(this.#wanted(), statusOf);
  }

  #reconcile(): void {
    const { catalog, candidates, idlePreviews } = this.#parts;
    idlePreviews.update();
    const undecided = this.#matchInstances();
    for (const running of this.#standby) {
      const { fn, key } = running.target;
      if (!candidates.keys.includes(key) && !undecided.has(fn.id)) this.#place(running);
    }
    for (const { id } of this.#allWorkers) {
      const instances = this.#instancesOf(id);
      // While a release decides, what should run is not known yet.
      const isOpen =
        candidates.hasOneOf(id) || [...this.#standby].some(({ target }) => target.fn.id === id);
      const target = isOpen || instances.length === 0 ? undefined : catalog.view.currentTarget(id);
      // Instances are replaced one at a time.
      for (const instance of instances)
        instance.step(target, !instances.some(({ isBusy }) => isBusy));
    }
  }

  /** Adds and removes instances. Gives the functions of which it is not known yet which are this agent's. */
  #matchInstances(): Set<string> {
    const ours = new Set<string>();
    const undecided = new Set<string>();
    for (const wanted of this.#wanted()) {
      const { name, fnId, isTied } = wanted;
      const isOurs = this.#claims ? this.#claims.isOurs(wanted) : true;
      if (isOurs === undefined) undecided.add(fnId);
      if (this.#claims && !isTied && this.#instances.get(name)?.belongsElsewhere)
        this.#claims.giveUp(name);
      else if (isOurs && !this.#stopping.has(name)) ours.add(name);
    }
    for (const name of this.#instances.keys()) if (!ours.has(name)) this.#dismiss(name);
    const start = startWorker.bind(undefined, this.#parts);
    for (const name of ours)
      if (!this.#instances.has(name))
        this.#instances.set(name, new Instance({ ...this.#parts, start }));
    return undecided;
  }

  /** Gives a container to an instance that has none, or an older one. An outdated one is then replaced as any is. */
  #place(running: Running): void {
    const { fn, key } = running.target;
    const isCurrent = this.#parts.catalog.view.currentTarget(fn.id)?.key === key;
    const takers = this.#instancesOf(fn.id).filter(({ running: own }) =>
      own ? isCurrent && own.target.key !== key : isCurrent || running.wasAdopted,
    );
    const free = takers.filter(({ isBusy }) => !isBusy);
    const taker = free.find((one) => !one.running) ?? free[0];
    if (!taker && takers.length > 0 && isCurrent) return;
    this.#standby.delete(running);
    if (taker) taker.accept(running);
    else this.#track(running.stop());
  }

  #dismiss(name: string): void {
    const instance = this.#instances.get(name) as Instance;
    this.#instances.delete(name);
    this.#stopping.set(name, instance);
    this.#track(instance.stop().then(() => void this.#stopping.delete(name)));
  }

  #track(stop: Promise<void>): void {
    this.#stops.add(stop);
    void stop.then(() => this.#stops.delete(stop));
  }
}
