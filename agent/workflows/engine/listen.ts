import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../../common';
import {
  type CloudEvent,
  type EventFilter,
  expressionIn,
  outline,
  type TaskNode,
  type Workflow,
  WORKFLOW_LIMITS,
} from '../../../common/workflows';
import type { Listener } from '../store/run-rows';
import { correlationText, listenerFor, matchesText } from './event-filters';
import { Fault } from './fault';
import { strategyOf } from './listen-strategy';
import { gather, join, startList } from './lists';
import type { Run } from './run';
import { Scope } from './scope';
import type { Frame, Listening, ValueId } from './state';
import type { Step } from './step';

export async function advanceListen(step: Step<'listen'>): Promise<ValueId | void> {
  const { run, frame, node } = step;
  const { events, isOver } = (frame.listening ??= await startListening(step));
  if (!node.task.foreach) {
    return isOver ? run.values.put(events.map((id) => run.values.get(id))) : undefined;
  }
  const outputs = gather(run, frame);
  for (frame.next ??= 0; frame.next < events.length && run.childCount(frame) === 0; frame.next++) {
    startList(run, frame, node.body, events[frame.next] as ValueId, frame.next);
  }
  return isOver && run.childCount(frame) === 0 ? join(run, outputs) : undefined;
}

async function startListening({ run, node, scope, input }: Step<'listen'>): Promise<Listening> {
  const filters: Listening['filters'] = [];
  for (const { correlate = {} } of strategyOf(node).filters) {
    const expected: [string, string][] = [];
    for (const [name, { expect }] of Object.entries(correlate)) {
      if (expect === undefined) continue;
      const value = await scope.fill(expect, run.values.get(input));
      // It would match every event that lacks the member.
      if (value === null) throw Fault.of('expression', `the correlation ${name} expects null`);
      expected.push([name, correlationText(value)]);
    }
    run.values.encode(expected, WORKFLOW_LIMITS.eventBytes);
    filters.push({ expected: Object.fromEntries(expected), isMet: false });
  }
  return { filters, learnt: [], events: [], isOver: false };
}

export function listenersOf(run: Run, frame: Frame): Listener[] {
  const { listening } = frame;
  if (!listening || listening.isOver) return [];
  return strategyOf(run.nodeOf(frame) as TaskNode<'listen'>).filters.map((filter, at) =>
    listenerFor(filter, listening.filters[at]?.expected ?? {}),
  );
}

/** The selector of every listener that a run of this workflow may come to have. */
export function selectorsIn(workflow: Workflow): string[] {
  const filters = [...outline(workflow).values()].flatMap((node) =>
    node.kind === 'listen' ? strategyOf(node).filters : [],
  );
  return filters.map((filter) => {
    const known = Object.entries(filter.correlate ?? {}).filter(
      ([, { expect }]) => expect !== undefined,
    );
    return listenerFor(filter, Object.fromEntries(known.map(([name]) => [name, '']))).selector;
  });
}

/** Has a listening step take the event, if it is one that it waits for. Says whether it did. */
export async function offerEvent(run: Run, frame: Frame, event: CloudEvent): Promise<boolean> {
  const listening = frame.listening as Listening;
  const node = run.nodeOf(frame) as TaskNode<'listen'>;
  const { to, until, own, filters } = strategyOf(node);
  const scope = new Scope(run, frame);
  /** Meets the first of these filters that the event passes. */
  const meets = async (from: number, end: number, needsAll: boolean): Promise<boolean> => {
    for (const [at, state] of listening.filters.entries()) {
      if (at < from || at >= end || (needsAll && state.isMet)) continue;
      if (await passes(scope, filters[at] as EventFilter, state.expected, listening, event)) {
        return (state.isMet = true);
      }
    }
    return false;
  };
  const areMet = (from: number, end: number): boolean =>
    listening.filters.slice(from, end).every(({ isMet }) => isMet);

  if (typeof until === 'object' && (await meets(own.length, Infinity, Boolean(until.all)))) {
    listening.isOver = !until.all || areMet(own.length, Infinity);
  } else if (await meets(0, own.length, Boolean(to.all))) {
    const { events } = listening;
    if (events.length >= WORKFLOW_LIMITS.eventsPerListen) {
      throw Fault.overLimit(`the task has taken the limit of ${events.length} events`);
    }
    const read = node.task.listen.read === 'envelope' ? event : (event.data ?? event.data_base64);
    events.push(run.values.put(read ?? null));
    if (typeof until === 'string') {
      listening.isOver = await scope.holds(
        until,
        events.map((id) => run.values.get(id)),
      );
    } else if (!until) listening.isOver = !to.all || areMet(0, own.length);
  } else return false;
  run.agenda.add(frame.id);
  return true;
}

async function passes(
  scope: Scope,
  filter: EventFilter,
  expected: Record<string, string>,
  listening: Listening,
  event: CloudEvent,
): Promise<boolean> {
  const learnt = new Map(listening.learnt);
  try {
    if (!(await fits(scope, filter.with, event))) return false;
    for (const [name, { from }] of Object.entries(filter.correlate ?? {})) {
      const value = await scope.evaluate(from, event);
      const text = correlationText(value);
      const wanted = Object.hasOwn(expected, name) ? expected[name] : learnt.get(name);
      if (value === null || text !== (wanted ?? text)) return false;
      if (wanted === undefined) learnt.set(name, text);
    }
  } catch (error) {
    // An event of another shape is somebody else's, and no fault of this run's.
    if (error instanceof Fault && !error.isFatal) return false;
    throw error;
  }
  listening.learnt = [...learnt];
  return true;
}

/** An expression is given the value, and must be true of it or equal to it. */
async function fits(scope: Scope, wanted: unknown, value: unknown = null): Promise<boolean> {
  if (isObject(wanted)) {
    for (const [key, member] of Object.entries(wanted)) {
      if (!isObject(value) || !(await fits(scope, member, value[key]))) return false;
    }
    return true;
  }
  if (typeof wanted !== 'string') return isDeepStrictEqual(wanted, value);
  if (expressionIn(wanted) === undefined)
    return typeof value === 'string' && matchesText(wanted, value);
  const result = await scope.evaluate(wanted, value);
  return typeof result === 'boolean' ? result : result !== null && isDeepStrictEqual(result, value);
}
