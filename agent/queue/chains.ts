import {
  type CallRecord,
  type Fn,
  MB,
  newId,
  newRecord,
  presentBody,
  type Reply,
  stringifyExactly,
} from '../../common';
import type { View } from '../catalog/view';
import { defineTask } from '../offload/tasks';
import type { NewCall, QueuedCall } from './store/types';
import { traceContextOf } from '../telemetry/tracing';
import { redactBody } from '../calls/redaction';
import { sealBody } from '../calls/sealing';
import type { Backlogs } from './backlogs';

const MAX_QUOTED_BYTES = 4 * MB;

/**
 * Hands a finished call's outcome to its function's `on_success` or `on_failure`. That call is
 * never refused, so the queue's limits are kept by holding the producer back.
 */
export class Chains {
  readonly #view: View;
  readonly #backlogs: Backlogs;

  constructor(view: View, backlogs: Backlogs) {
    this.#view = view;
    this.#backlogs = backlogs;
  }

  /** How many of a function's calls may be under way, given the room for what follows from them. */
  limit(fnId: string): number {
    const producer = this.#view.fns.get(fnId);
    let limit = Infinity;
    for (const consumer of producer ? this.#consumersOf(producer) : []) {
      const room = this.#roomFor(consumer);
      // In a cycle, room comes only from going on.
      limit = Math.min(limit, room === 0 && this.#leadsTo(consumer, fnId) ? 1 : room);
    }
    return limit;
  }

  /** The call that hands a finished call's outcome to `next`. */
  async followUp(next: Fn, { record, input }: QueuedCall, output?: Reply): Promise<NewCall> {
    // Only a failure quotes the input. With the output too, a cycle would double it at each link.
    const isQuoted =
      record.status !== 'success' && !input.isSealed && input.body.length <= MAX_QUOTED_BYTES;
    const bodies = { input: isQuoted ? input.body : undefined, output: output?.body };
    const size = (bodies.input?.length ?? 0) + (bodies.output?.length ?? 0);
    const body = await encodeOutcome({ record, ...bodies }, size);
    const redacted = await redactBody(body, this.#view.redactor(next.app_id));

    const current = this.#view.revisions.get(next.revision_id);
    const revision = current ?? { number: 0 };
    const headers = ['Content-Type', 'application/json', ...traceContextOf(input.headers)];
    const request = {
      gateway: false,
      method: 'POST',
      url: '',
      headers,
      body,
      depth: input.depth + 1,
    };
    const isOfWorkflow = record.workflow || record.run || current?.spec.kind === 'workflow';
    const isFullCycle = this.#roomFor(next) === 0 && this.#leadsTo(next, record.fn_id);
    const now = record.completed_at ?? record.created_at;
    return {
      record: {
        ...newRecord(newId(now), { fn: next, revision }, 'chain', true, now),
        parent_id: record.id,
        trace_id: record.trace_id,
      },
      input: redacted && isOfWorkflow ? await sealBody(this.#view, next.app_id, request) : request,
      redacted_input: redacted && { body: redacted },
      // It goes first, so that one chain runs to its end before another adds to the queue.
      dueAt: isFullCycle ? 0 : undefined,
    };
  }

  #roomFor({ id }: Fn): number {
    const backlog = this.#backlogs.of(id);
    return this.#backlogs.vacancies(backlog, backlog.largest);
  }

  #consumersOf({ app_id, on_success, on_failure }: Fn): Fn[] {
    return [on_success, on_failure].flatMap(
      (name) => (name && this.#view.fns.find(app_id, name)) || [],
    );
  }

  #leadsTo(start: Fn, fnId: string): boolean {
    const reached = new Set([start]);
    for (const fn of reached) {
      if (fn.id === fnId) return true;
      for (const consumer of this.#consumersOf(fn)) reached.add(consumer);
    }
    return false;
  }
}

const encodeOutcome = defineTask(
  __filename,
  function encodeOutcome(call: { record: CallRecord; input?: Buffer; output?: Buffer }) {
    const { record, input, output } = call;
    const outcome = {
      call_id: record.id,
      function_id: record.fn_id,
      function_name: record.fn_name,
      status: record.status,
      retry_count: record.retry_count,
      error: record.error,
      error_code: record.error_code,
      ...(input && presentBody('input', input)),
      ...(output && presentBody('output', output)),
    };
    return Buffer.from(stringifyExactly(outcome));
  },
);
