import { createHash } from 'node:crypto';
import { type HeaderList, HotfnError, newId, redactor, type Trigger } from '../../../common';
import { matchesEventPattern } from '../../../common/workflows';
import { redactBody } from '../../calls/redaction';
import { sealBody } from '../../calls/sealing';
import type { RoutedEvent } from '../store/events';
import type { Sealable } from '../../database/heads';
import { EVENT_KEY } from '../../queue/store/idempotency-keys';
import type { NewCall } from '../../queue/store/types';
import { traceContextOf } from '../../telemetry/tracing';
import type { EncodedEvent } from '../engine/turn-types';
import type { Parts } from '../parts';

/** Where events come from: a request, a run, or a function's call. */
export interface Sender {
  appId: string;
  traceHeaders: HeaderList;
  traceId: string | undefined;
  /** The run or the call that sends them. */
  run?: { id: string; depth: number };
  /** What is to be hidden besides the app's secrets. */
  credentials?: string[];
}

/** Takes an app's CloudEvents to its event triggers, and to the runs that listen for them. */
export class Events {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves once all the events are on disk, with the ids of the calls that each has started. */
  async publish(
    appId: string,
    events: EncodedEvent[],
    headers: HeaderList,
    run?: Sender['run'],
  ): Promise<string[][]> {
    const { store, view, backlogs, apply, tracer } = this.#parts;
    for (const { type, body } of events) {
      for (const { fn_id } of this.#triggersFor(appId, type)) {
        const refusal = backlogs.refusal(fn_id, body.length);
        if (refusal) throw new HotfnError('queue_full', `${view.fn(fn_id).name}: ${refusal}`);
      }
    }
    const span = tracer?.start(`emit ${view.app(appId).name}`, 'producer', headers);
    try {
      const traceHeaders = span?.headers ?? traceContextOf(headers);
      const traceId = span?.isSampled ? span.traceId : undefined;
      const routed = await this.route(events, { appId, traceHeaders, traceId, run });
      apply(await store.events.publish(routed));
      span?.end();
      return routed.map(({ calls }) =>
        calls.map(({ record, duplicateOf }) => duplicateOf ?? record.id),
      );
    } catch (error) {
      span?.end(HotfnError.from(error).code);
      throw error;
    }
  }

  /** Finds where events go. `pending` are selectors that will be stored together with them. */
  async route(
    events: EncodedEvent[],
    sender: Sender,
    pending: string[] = [],
  ): Promise<RoutedEvent[]> {
    if (events.length === 0) return [];
    const { store, threads } = this.#parts;
    const { appId } = sender;
    const [listened, kept] = await Promise.all([
      store.events.selectors(appId),
      this.#keptSelectors(appId),
    ]);
    const selectors = [...new Set([...listened, ...pending, ...kept])];
    const routed: RoutedEvent[] = [];
    for (const event of events) {
      const { body } = event;
      // A function gets an event once, however many of its triggers match.
      const fnIds = new Set(this.#triggersFor(appId, event.type).map(({ fn_id }) => fn_id));
      const audiences =
        selectors.length > 0
          ? await threads.run('quick', 'findAudiences', { body, selectors })
          : [];
      routed.push({
        appId,
        digest: digestOf(event),
        ...(audiences.length > 0 ? await this.#storedBody(body, sender) : { body }),
        calls: await Promise.all([...fnIds].map((fnId) => this.callFor(fnId, event, sender))),
        audiences,
        keptFor: audiences.filter(({ selector }) => kept.has(selector)),
      });
    }
    return routed;
  }

  /** The sources of the app's event triggers whose function takes no more calls. */
  fullTriggers(appId: string): string[] {
    const full = this.#triggersOf(appId).filter(({ fn_id }) =>
      this.#parts.backlogs.refusal(fn_id, 0),
    );
    return full.map(({ source }) => source);
  }

  /** The call by which a function gets an event. It is not stored yet. The agent's own events have no sender. */
  async callFor(fnId: string, event: EncodedEvent, sender?: Sender): Promise<NewCall> {
    const { view, queue, clock } = this.#parts;
    const fn = view.fn(fnId);
    const headers = [
      'Content-Type',
      'application/cloudevents+json',
      ...(sender?.traceHeaders ?? []),
    ];
    const call = await queue.newCall({
      id: newId(clock.now()),
      target: { fn, revision: view.revisionOf(fn) },
      trigger: 'event',
      request: { gateway: false, method: 'POST', url: '', headers, body: event.body },
      parent: sender?.run,
      credentials: sender?.credentials,
      // An event that is sent again starts nothing.
      idempotencyKey: EVENT_KEY + digestOf(event),
    });
    call.record.trace_id = sender?.traceId;
    return call;
  }

  async #storedBody(body: Buffer, { appId, credentials = [] }: Sender): Promise<Sealable> {
    const { view } = this.#parts;
    const redact = redactor([...view.redactor(appId).secrets, ...credentials]);
    return (await redactBody(body, redact)) ? sealBody(view, appId, { body }) : { body };
  }

  /** What the app's workflows with `keep_events` may listen for, in new runs and in those under way. */
  async #keptSelectors(appId: string): Promise<Set<string>> {
    const { store, view, documents, threads } = this.#parts;
    const reachable = view.fns.within(appId).flatMap((fn) => view.reachable(fn));
    const current = reachable
      .filter(({ spec }) => spec.kind === 'workflow' && spec.keep_events)
      .map(({ id }) => id);
    const selectors = new Set<string>();
    for (const id of new Set([...current, ...(await store.events.keepingRevisions(appId))])) {
      const document = await documents.of(id);
      document.selectors ??= await threads.run('quick', 'findSelectors', { json: document.json });
      for (const selector of document.selectors) selectors.add(selector);
    }
    return selectors;
  }

  /** A webhook for alerts gets only the agent's events, whatever else its trigger would match. */
  #triggersOf(appId: string): Trigger[] {
    const { view } = this.#parts;
    return view.routes
      .within(appId)
      .filter(({ type, fn_id }) => type === 'event' && !view.fn(fn_id).webhook);
  }

  #triggersFor(appId: string, type: string): Trigger[] {
    return this.#triggersOf(appId).filter(({ source }) => matchesEventPattern(source, type));
  }
}

/** Its source and its id together identify a CloudEvent. */
function digestOf({ source, id }: EncodedEvent): string {
  return createHash('sha256').update(`${source}\n${id}`).digest('base64url');
}
