import { type CallRecord, HotfnError, isFinished, type Revision } from '../../common';
import type { FnFields } from '../../common/schemas';
import type { Endpoint } from '../api/endpoint';
import type { Ingress } from '../ingress/ingress';
import type { ContainerServices, Kind } from '../kinds/kind';
import { Recounts } from '../leases/recounts';
import type { Delivered, Job } from '../queue/attempts';
import type { UnfinishedRuns } from '../queue/backlogs';
import type { Progress } from '../queue/store/types';
import { repeat } from '../system/clock';
import { sendHttpStep, startRun } from './delivery';
import { Documents } from './documents';
import { Events } from './events/events';
import { EventRequests } from './events/requests';
import { httpClients } from './http-client/containers';
import { workflowIngress } from './ingress';
import type { AgentServices, Parts } from './parts';
import { workflowEndpoints } from './routes';
import type { Effects } from './store/call-control';
import { Threads } from './turns/threads';
import { TurnWork } from './turns/turn-work';
import { Turns } from './turns/turns';
import { Waiters } from './waiters';

const WAITERS_MS = 50;
const COUNT_MS = 1000;
const CANCELLED_AT_ONCE = 1000;
const SHOWN_PROBLEMS = 5;

/**
 * The workflow kind. A run begins as a queued call. From then on it is a row that sleeps between turns:
 * the queue delivers its steps' calls, and each outcome, event or timer gives it another turn.
 */
export class Workflows implements Kind {
  readonly containers: Kind['containers'];
  readonly ingress: Ingress;
  readonly endpoints: Endpoint[];
  readonly events: Events;
  readonly eventRequests: EventRequests;
  readonly #parts: Parts;
  readonly #scheduler: TurnWork['scheduler'];
  readonly #recounts: Recounts<UnfinishedRuns>;
  readonly #stopped = new AbortController();

  constructor(services: AgentServices & ContainerServices) {
    const { store, view, clock } = services;
    const parts = (this.#parts = {
      ...services,
      threads: new Threads(),
      documents: new Documents(view, store.runs),
      waiters: new Waiters(store.runs, view, clock),
      apply: (effects) => void this.#apply(effects),
    });
    this.events = new Events(parts);
    this.eventRequests = new EventRequests(this.events);
    const turns = new Turns(parts, this.events);
    this.#scheduler = new TurnWork(store.runs, (id) => turns.take(id), parts).scheduler;
    this.#recounts = new Recounts(
      (fnIds) => store.runs.unfinished(fnIds),
      ({ runs }) => runs,
    );
    this.containers = httpClients(services.runtimes);
    this.ingress = workflowIngress(parts.waiters);
    this.endpoints = workflowEndpoints(store, this.eventRequests);
  }

  async open(): Promise<void> {
    const { waiters } = this.#parts;
    const options = { ...this.#parts, signal: this.#stopped.signal };
    await this.#scheduler.start();
    void repeat('answer the callers of workflows', WAITERS_MS, options, () => waiters.poll());
    void repeat('count the runs of workflows', COUNT_MS, options, () => this.#count());
  }

  /** Takes no more turns. Callers go on waiting only if other agents can finish their runs. */
  async drain(hasSuccessor = false): Promise<void> {
    await this.#scheduler.stop();
    if (!this.#parts.catalog.isShared && !hasSuccessor) this.#parts.waiters.close();
  }

  async close(): Promise<void> {
    this.#stopped.abort();
    this.#parts.waiters.close();
    await this.drain();
    await this.#parts.threads.close();
  }

  takeOver(job: Job, revision: Revision): Promise<Delivered> | Delivered | undefined {
    const { view, delivery, clock } = this.#parts;
    if (job.call.record.http_step) return sendHttpStep(job, view, delivery);
    return revision.spec.kind === 'workflow' ? startRun(job, revision, clock.now()) : undefined;
  }

  settled({ record, start }: Progress): void {
    const { id, fn_id, run } = record;
    if (start) {
      this.#parts.backlogs.countRuns({ fn_id, runs: 1, bytes: start.origin.size ?? 0 });
      this.#scheduler.offer({ id, fn_id });
    } else if (run && isFinished(record)) this.#scheduler.offer(run);
  }

  /** Refuses the fields of a function if they have a workflow that could not run. */
  async check({ workflow, secrets = [] }: FnFields): Promise<void> {
    if (!workflow) return;
    const problems = await this.#parts.threads.run('slow', 'checkDocument', {
      json: JSON.stringify(workflow),
      secrets,
    });
    const lines = problems
      .slice(0, SHOWN_PROBLEMS)
      .map(({ path, message }) => `${['workflow', ...path].join('.').slice(0, 200)}: ${message}`);
    if (lines.length > 0) throw new HotfnError('invalid', lines.join('; '));
  }

  async cancel({ id }: CallRecord): Promise<boolean> {
    return this.#apply(await this.#parts.store.runs.cancel([id]));
  }

  async resume({ id, workflow, retry_count }: CallRecord): Promise<boolean> {
    const { store, records } = this.#parts;
    if (!workflow) return false;
    if (this.#apply(await store.runs.resume(id))) return true;
    // Another request may just have resumed it.
    if ((await records.get(id)).retry_count === retry_count) return false;
    throw new HotfnError('conflict', 'only an asynchronous call that has failed can be run again');
  }

  async revisionsInUse(appId: string): Promise<{ runId: string; revision: Revision }[]> {
    const { store, view, documents } = this.#parts;
    const fnIds = view.fns.within(appId).map(({ id }) => id);
    const found = [];
    for (const { runId, revisionId } of await store.runs.unfinishedRevisions(fnIds)) {
      found.push({ runId, revision: (await documents.of(revisionId)).revision });
    }
    return found;
  }

  /** Says whether there was anything to act on. */
  #apply({ queued, cancelled, woken }: Effects): boolean {
    const { worker } = this.#parts;
    for (const { id } of cancelled) worker.noteCancelled(id);
    worker.noteQueued(queued);
    for (const { id, fn_id } of woken) this.#scheduler.offer({ id, fn_id });
    return cancelled.length + woken.length > 0;
  }

  /** Counts unfinished runs, and cancels those of deleted functions, which might otherwise wait for ever. */
  async #count(): Promise<void> {
    const { store, catalog, backlogs, clock } = this.#parts;
    const fnIds = await store.runs.busyWorkflows();
    backlogs.updateRuns(...(await this.#recounts.take(fnIds, clock.now())));
    for (const fnId of fnIds) {
      if (await catalog.hasFn(fnId)) continue;
      this.#apply(await store.runs.cancel(await store.runs.running(fnId, CANCELLED_AT_ONCE)));
    }
  }
}
