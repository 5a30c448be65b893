import type { AwaitedEvent, Redactor, Wait, Waiting } from '../../../common';
import type { TaskNode } from '../../../common/workflows';
import { strategyOf } from './listen-strategy';
import type { Frame, Listening } from './state';

// Says, for people to read, where a step stands in its loops and what it waits for.

const SHOWN_STEPS = 5;
const SHOWN_EVENTS = 50;
const TEXT_LENGTH = 200;

/** The parts of a `Run` that are read here. */
interface Tree {
  readonly frames: Map<number, Frame>;
  readonly redact: Redactor;
  nodeOf(frame: Frame): TaskNode;
  pathOf(frame: Frame): Frame[];
  childCount(frame: Frame): number;
}

/** The frame's item in each loop around it, the outermost first. Its own `index` may count branches or attempts. */
export function itemsOf(tree: Tree, frame: Frame): number[] | undefined {
  const path = tree.pathOf(frame);
  const items = path.flatMap(({ index }, depth) => {
    const parent = path[depth + 1];
    const kind = parent && tree.nodeOf(parent).kind;
    return index !== undefined && (kind === 'for' || kind === 'listen') ? index : [];
  });
  return items.length > 0 ? items.reverse() : undefined;
}

/** Gives nothing for a frame that is at work, or that only holds other frames. */
export function waitOf(tree: Tree, frame: Frame): Wait | undefined {
  const { listening, wakeAt } = frame;
  if (!isWaiting(tree, frame)) return undefined;
  const deadline = deadlineOf(tree, frame);
  const node = tree.nodeOf(frame) as TaskNode<'listen'>;
  return {
    ...(listening ? eventsOf(node, listening, tree.redact) : { until: isoTime(wakeAt) }),
    deadline: deadline < (wakeAt ?? Infinity) ? isoTime(deadline) : undefined,
  };
}

/** Gives nothing while any step of the run is at work. */
export function waitingOf(tree: Tree): Waiting | undefined {
  const leaves = [...tree.frames.values()].filter((frame) => tree.childCount(frame) === 0);
  if (leaves.length === 0 || !leaves.every((frame) => isWaiting(tree, frame))) return undefined;
  const steps = leaves.slice(0, SHOWN_STEPS).map((frame) => ({
    name: tree.nodeOf(frame).name.slice(0, TEXT_LENGTH),
    items: itemsOf(tree, frame),
    ...waitOf(tree, frame),
  }));
  return { steps, total: leaves.length };
}

function isWaiting(tree: Tree, frame: Frame): boolean {
  if (frame.listening) return !frame.listening.isOver;
  return frame.wakeAt !== undefined && tree.childCount(frame) === 0;
}

/** The `wakeAt` of a frame around it is the end of the time for an attempt. */
function deadlineOf(tree: Tree, frame: Frame): number {
  const times = tree
    .pathOf(frame)
    .flatMap((one) => [one.deadline, one === frame ? undefined : one.wakeAt]);
  return Math.min(...times.map((time) => time ?? Infinity));
}

function eventsOf(node: TaskNode<'listen'>, listening: Listening, redact: Redactor): Wait {
  const { to, until, own, filters } = strategyOf(node);
  const shown = (entries: [string, unknown][]): Record<string, string> =>
    Object.fromEntries(
      entries.map(([name, value]) => {
        const text = typeof value === 'string' ? value : JSON.stringify(value);
        return [name, redact(text).slice(0, TEXT_LENGTH)];
      }),
    );
  const events = filters.slice(0, SHOWN_EVENTS).map((filter, at): AwaitedEvent => {
    const { expected = {}, isMet = false } = listening.filters[at] ?? {};
    const learnt = listening.learnt.filter(([name]) => Object.hasOwn(filter.correlate ?? {}, name));
    return {
      with: shown(Object.entries(filter.with)),
      correlations: shown([...learnt, ...Object.entries(expected)]),
      arrived: isMet,
      ends_task: at >= own.length || undefined,
    };
  });
  return {
    events,
    needs: until ? 'until' : to.all ? 'all' : 'any',
    taken: listening.events.length,
  };
}

function isoTime(ms: number | undefined): string | undefined {
  return ms === undefined ? undefined : new Date(ms).toISOString();
}
