import { type CallRecord, HotfnError, type Revision } from '../../common';
import type { FnFields } from '../../common/schemas';
import { repeat } from '../system/repeat';
import type { Effects } from './store/call-control';
import { isFinished } from '../queue/store/queue';
import type { StepFilter } from './store/steps';
import { Documents } from './documents';
import { Events } from './events/events';
import { encodeSteps } from './outline';
import { Scheduler } from '../leases/scheduler';
import { Threads } from './turns/threads';
import { type TurnParts, Turns } from './turns/turns';
import { Waiters } from './waiters';

export { STEP_STATUSES } from './store/run-rows';

const POLL_MS = 500;
const WAITERS_MS = 50;
const COUNT_MS = 1000;
const CANCELLED_AT_ONCE = 1000;
const SHOWN_PROBLEMS = 5;

/**
 * Runs workflows. A run begins as a queued call. From then on it is a row that sleeps between turns:
 * the queue delivers its steps' calls, and each outcome, event or timer gives it another turn.
 */
export class Workflows {
  readonly events: Events;
  readonly waiters: Waiters;
  readonly #parts: TurnParts;
  readonly #threads = new Threads();
  readonly #documents: Documents;
  readonly #scheduler: Scheduler;
  readonly #stopped = new AbortController();

  constructor(parts: TurnParts) {
    const { store, catalog, worker, log } = parts;
    const threads = this.#threads;
    this.#parts = parts;
    const { view } = catalog;
    const documents = (this.#documents = new Documents(view, store.runs));
    this.events = new Events({ ...parts, store: store.events, view, threads, documents });
    this.waiters = new Waiters(store.runs, view);
    const { events, waiters } = this;
    const turns = new Turns({ ...parts, threads, documents, events, waiters });
    this.#scheduler = new Scheduler(store.runs, (id) => turns.take(id), log);
    worker.onRunDue = (run) => this.#scheduler.wake(run);
  }

  async start(): Promise<void> {
    // If this fails, as on a full disk, the claims still run out.
    await this.#parts.store.runs.releaseAll().catch(() => {});
    const options = { signal: this.#stopped.signal, log: this.#parts.log };
    void repeat('read the runs of workflows', POLL_MS, options, () => this.#scheduler.poll());
    void repeat('answer the callers of workflows', WAITERS_MS, options, () => this.waiters.poll());
    void repeat('count the runs of workflows', COUNT_MS, options, () => this.#count());
  }

  /** Takes no more turns. Callers go on waiting only if other agents can finish their runs. */
  async drain(): Promise<void> {
    await this.#scheduler.stop();
    if (!this.#parts.store.shared) this.waiters.close();
  }

  async close(): Promise<void> {
    this.#stopped.abort();
    this.waiters.close();
    await this.drain();
    await this.#threads.close();
  }

  /** Refuses the fields of a function if they have a workflow that could not run. */
  async check({ workflow, secrets = [] }: FnFields): Promise<void> {
    if (!workflow) return;
    const problems = await this.#threads.run('slow', 'checkDocument', {
      json: JSON.stringify(workflow),
      secrets,
    });
    const lines = problems
      .slice(0, SHOWN_PROBLEMS)
      .map(({ path, message }) => `${['workflow', ...path].join('.').slice(0, 200)}: ${message}`);
    if (lines.length > 0) throw new HotfnError('invalid', lines.join('; '));
  }

  /** Cancels a run with its calls, or any other queued call. */
  async cancel(record: CallRecord): Promise<void> {
    if (record.async && !isFinished(record)) {
      if (this.#apply(await this.#parts.store.runs.cancel([record.id]))) return;
    }
    throw new HotfnError(
      'conflict',
      'only an asynchronous call that has not ended can be cancelled',
    );
  }

  /** Has a run that has failed or been cancelled go on. Says whether it was one that could. */
  async resume({ id, workflow }: CallRecord): Promise<boolean> {
    return workflow === true && this.#apply(await this.#parts.store.runs.resume(id));
  }

  /** The revisions that an app's unfinished runs are on, each with one of those runs. */
  async unfinishedRevisions(appId: string): Promise<{ runId: string; revision: Revision }[]> {
    const { store, catalog } = this.#parts;
    const fnIds = catalog.view.fns.within(appId).map(({ id }) => id);
    const found = [];
    for (const { runId, revisionId } of await store.runs.unfinishedRevisions(fnIds)) {
      found.push({ runId, revision: (await this.#documents.of(revisionId)).revision });
    }
    return found;
  }

  /** The JSON of a run's steps: a page of them, or without a filter a sample. */
  async steps(record: CallRecord, filter?: StepFilter): Promise<Buffer> {
    const { store, catalog } = this.#parts;
    const { id, fn_id, status } = record;
    const revision = record.workflow
      ? await store.runs.revisionOf(id)
      : catalog.view.revisions.find(fn_id, String(record.revision));
    if (!revision?.spec.workflow || record.http_step)
      throw new HotfnError('not_found', 'the call is not a run of a workflow');
    const found = await (filter
      ? store.steps.list(id, { ...filter, limit: filter.limit + 1 })
      : store.steps.sample(id));
    const rows = found.slice(0, filter?.limit);
    const next_cursor = rows.length < found.length ? String(rows.at(-1)?.seq) : undefined;
    const json = JSON.stringify(revision.spec.workflow);
    const size = rows.reduce((sum, { doc }) => sum + doc.length, json.length);
    return encodeSteps(
      {
        json,
        counts: await store.steps.counts(id),
        rows,
        fields: { call_id: id, status, next_cursor },
      },
      size,
    );
  }

  #apply(effects: Effects): boolean {
    this.#parts.worker.apply(effects);
    return effects.cancelled.length + effects.woken.length > 0;
  }

  /** Counts unfinished runs, and cancels those of deleted functions, which might otherwise wait for ever. */
  async #count(): Promise<void> {
    const { store, catalog, backlogs } = this.#parts;
    const unfinished = await store.runs.unfinished();
    backlogs.updateRuns(unfinished);
    for (const { fn_id: fnId } of unfinished) {
      if (!catalog.view.fns.get(fnId)) await catalog.refresh();
      if (!catalog.view.fns.get(fnId))
        this.#apply(await store.runs.cancel(await store.runs.running(fnId, CANCELLED_AT_ONCE)));
    }
  }
}
