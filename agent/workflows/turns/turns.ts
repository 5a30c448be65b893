import {
  type CallRecord,
  findHeader,
  HotfnError,
  redactor,
  type Revision,
  type Target,
} from '../../../common';
import { WORKFLOW_LIMITS } from '../../../common/workflows';
import { sealBody } from '../../calls/sealing';
import type { NewCall } from '../../queue/store/types';
import { HEAD_START_MS, TIMER_MS } from '../store/run-rows';
import type { LoadedRun, TurnChanges } from '../store/turns';
import type { Document } from '../documents';
import { Endings } from './endings';
import type { StepCall, TurnInput, TurnOutput } from '../engine/turn-types';
import type { Events } from '../events/events';
import { formsOf, readableSecrets } from './run-secrets';
import type { Parts } from '../parts';
import type { ThreadInput } from './threads';

/** A run that has ended is kept as long again as it lasted, up to this. */
const LONGEST_KEPT_MS = 7 * 86_400_000;

/** Takes one turn of a run: reads it, has a thread interpret it, and stores all that follows at once. */
export class Turns {
  readonly #parts: Parts;
  readonly #events: Events;
  readonly #endings: Endings;

  constructor(parts: Parts, events: Events) {
    this.#events = events;
    this.#parts = parts;
    this.#endings = new Endings(parts);
  }

  /** Gives the time of the run's next turn, if it has one without a further message. */
  async take(runId: string): Promise<number | undefined> {
    const { store, catalog, documents, backlogs, clock, apply } = this.#parts;
    const run = await store.turns.load(runId);
    if (!run) return undefined;
    if (run.messages.length === 0 && (run.wakeAt ?? Infinity) > clock.now()) return run.wakeAt;
    const isDeleted = !(await catalog.hasFn(run.record.fn_id));
    const document = await documents.of(run.revisionId);
    const input = await this.#inputFor(run, document, isDeleted);
    const output = await this.#interpret(run, input);
    if (!output) return 0;
    const target = this.#targetOf(run.record, document.revision, (output.sealed ?? input).hidden);
    const changes = await this.#changesOf(run, output, target);
    const effects = await store.turns.save(run, changes);
    if (!effects) return 0;
    apply(effects);
    const [runs, size] = changes.ending ? [-1, 0] : [0, changes.size];
    backlogs.countRuns({ fn_id: run.record.fn_id, runs, bytes: size - run.size });
    if (target) for (const line of output.log) this.#parts.logs.write(target, runId, 'agent', line);
    if (!changes.ending) return changes.wakeAt;
    this.#endings.announce(run, changes.ending.progress, target);
    return undefined;
  }

  async #inputFor(
    run: LoadedRun,
    { revision, json, calls, mayEmit }: Document,
    isDeleted: boolean,
  ): Promise<ThreadInput> {
    const { view, backlogs, clock } = this.#parts;
    const { record, origin, state, messages } = run;
    const reason = isDeleted ? 'its function was deleted' : 'the run was cancelled';
    const isStopped = isDeleted || run.status === 'cancelling';
    const secrets = isStopped ? {} : readableSecrets(view, record.app_id, revision);
    return {
      key: view.keys.dataKey(record.app_id),
      runId: record.id,
      startedAt: record.started_at ?? record.created_at,
      origin,
      document: { key: revision.id, json },
      state,
      request: state === undefined ? await this.#requestFor(record) : undefined,
      messages: isStopped ? [] : messages,
      readUntil: run.readUntil,
      keepsEvents: revision.spec.keep_events,
      clockSkewMs: clock.now() - Date.now(),
      rows: [],
      secrets,
      hidden: [...view.redactor(record.app_id).secrets, ...formsOf(secrets)],
      callees: calls.flatMap((name) => {
        const fn = view.fns.find(record.app_id, name);
        if (!fn) return [];
        const isWorkflow = view.revisionOf(fn).spec.kind === 'workflow';
        const hasMostRuns = (backlogs.runs.get(fn.id) ?? 0) >= WORKFLOW_LIMITS.runs;
        return { name, isWorkflow, isFull: hasMostRuns || !backlogs.takesStep(fn.id) };
      }),
      isQueueFull: !backlogs.takesStep(record.fn_id),
      fullTriggers: mayEmit ? this.#events.fullTriggers(record.app_id) : [],
      stop: isStopped ? { status: 'cancelled', reason } : undefined,
    };
  }

  async #requestFor(record: CallRecord): Promise<TurnInput['request']> {
    const request = await this.#parts.store.records.input(record.id);
    if (!request) return undefined;
    const { body, isSealed, headers } = request;
    return { body, isSealed, isJson: /json/i.test(findHeader(headers, 'content-type') ?? '') };
  }

  /** Gives nothing if another agent has taken the turn meanwhile. */
  async #interpret({ record }: LoadedRun, input: ThreadInput): Promise<TurnOutput | undefined> {
    const { store, threads, log } = this.#parts;
    for (;;) {
      const result = await threads.takeTurn(input).catch((thrown: unknown) => {
        const { code, message, details } = HotfnError.from(thrown);
        if (details.agentSpecific) throw thrown;
        if (code === 'internal')
          log.error('a turn of a workflow failed', { call: record.id, error: details.cause });
        const reason =
          code === 'too_large' ? 'the run takes more memory than a workflow may have' : message;
        // Or the same turn would fail for ever.
        return threads.takeTurn({
          ...input,
          request: undefined,
          messages: [],
          rows: [],
          stop: { status: 'failed', reason },
        });
      });
      if (!('missingRows' in result)) return result;
      const rows = await store.turns.values(record.id, result.missingRows);
      if (rows.length < result.missingRows.length) return undefined;
      input.rows.push(...rows);
      if (!result.needsRequest) continue;
      input.request = await this.#requestFor(record);
      if (!input.request) return undefined;
    }
  }

  async #changesOf(
    run: LoadedRun,
    output: TurnOutput,
    target: Target | undefined,
  ): Promise<TurnChanges> {
    const { record, origin, messages } = run;
    const { state, steps, addedRows, droppedRows, listeners, cancels, ending } = output;
    const isBehind = !ending && (run.hasMore || output.consumed < messages.length);
    const now = this.#parts.clock.now();
    const wakeAt = isBehind ? now : output.wakeAt;
    const calls: NewCall[] = [];
    const repeats: NewCall[] = [];
    for (const call of output.calls)
      (call.isRepeat ? repeats : calls).push(
        await this.#newCall(run, call, target as Target, output.sealed !== undefined),
      );
    const sender = {
      appId: record.app_id,
      traceHeaders: origin.traceHeaders,
      traceId: record.trace_id,
      run: { id: record.id, depth: origin.depth },
      credentials: target?.redact.secrets,
    };
    return {
      state: target ? state : '',
      size: (origin.size ?? 0) + state.length + output.rowBytes,
      steps,
      addedRows,
      droppedRows,
      listeners,
      takenEvents: output.takenEvents,
      wantsKeptEvents: output.wantsKeptEvents,
      waiting: output.waiting,
      cancels,
      calls,
      repeats,
      wakeAt,
      dueAt: wakeAt !== undefined && wakeAt - now <= TIMER_MS ? wakeAt + HEAD_START_MS : wakeAt,
      consumed: messages.slice(0, output.consumed).map(({ seq }) => seq),
      events: await this.#events.route(
        output.events,
        sender,
        listeners?.map(({ selector }) => selector),
      ),
      ending: ending && {
        progress: await this.#endings.conclude(run, ending, target),
        isResumable: ending.isResumable && target !== undefined,
        keptUntil: now + Math.min(now - record.created_at, LONGEST_KEPT_MS),
      },
    };
  }

  async #newCall(
    { record, origin }: LoadedRun,
    step: StepCall,
    own: Target,
    isSealed: boolean,
  ): Promise<NewCall> {
    const { view } = this.#parts;
    const { id, kind, name, body, breadth } = step;
    const fn = kind === 'http' ? own.fn : view.fns.find(record.app_id, name);
    if (!fn) throw new HotfnError('conflict', `the function ${name} has just been deleted`);
    const headers = ['Content-Type', 'application/json', ...origin.traceHeaders];
    const call = await this.#parts.queue.newCall({
      id,
      target: kind === 'http' ? own : { fn, revision: view.revisionOf(fn) },
      trigger: 'workflow',
      request: { gateway: false, method: 'POST', url: '', headers, body },
      parent: { id: record.id, depth: origin.depth },
      credentials: isSealed ? own.redact.secrets : undefined,
    });
    call.record.run = { id: record.id, fn_id: record.fn_id };
    call.record.trace_id = record.trace_id;
    if (kind === 'workflow') call.input.breadth = breadth;
    if (kind === 'http') {
      call.record.http_step = true;
      // Its headers hold credentials in forms that redaction would miss.
      call.redacted_input = { body: Buffer.from(JSON.stringify(name)) };
      if (isSealed && !call.input.isSealed)
        call.input = await sealBody(view, record.app_id, call.input);
    }
    return call;
  }

  /** A run has no container, and so no environment. Without its function it has no target at all. */
  #targetOf(
    { app_id, fn_id }: CallRecord,
    revision: Revision,
    hidden: string[],
  ): Target | undefined {
    const { view } = this.#parts;
    const app = view.apps.get(app_id);
    const fn = view.fns.get(fn_id);
    return app && fn && { app, fn, revision, env: {}, key: '', redact: redactor(hidden) };
  }
}
