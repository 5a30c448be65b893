import { createHash } from 'node:crypto';
import { isObject } from '../../../common';
import {
  bareExpression,
  type CloudEvent,
  type EventFilter,
  ExpressionError,
  expressionIn,
  ExpressionTimeout,
  readsOf,
  withinTimeLimit,
} from '../../../common/workflows';
import type { Audience, Listener } from '../store/run-rows';
import { jq } from './scope';
import { TimeBudget } from './time-budget';

// An event must not wake every run that waits for its type. So a listener is stored as a selector,
// which says what to read from an event and is shared by many runs, and a key made of what it expects.

/** An index holds the selector, so a longer one is left blank and every event is offered. */
const SELECTOR_BYTES = 1000;
const PATTERN_MS = 100;
const SELECTOR_MS = 100;

interface Selector {
  type?: string;
  from: string[];
}

export function listenerFor(filter: EventFilter, expected: Record<string, string>): Listener {
  const known = Object.entries(filter.correlate ?? {})
    .map(([name, { from }]) => ({ name, from: bareExpression(from) }))
    .filter(
      ({ name, from }) => Object.hasOwn(expected, name) && readsOf(from).variables.size === 0,
    );
  const { type } = filter.with;
  const selector = JSON.stringify({
    type: typeof type === 'string' && expressionIn(type) === undefined ? type : undefined,
    from: known.map(({ from }) => from),
  } satisfies Selector);
  if (Buffer.byteLength(selector) > SELECTOR_BYTES) return listenerFor({ with: {} }, {});
  return { selector, key: keyOf(known.map(({ name }) => expected[name])) };
}

/** Which of the listeners with this selector the event may be for, if any. */
export async function audienceOf(
  selector: string,
  event: CloudEvent,
): Promise<Audience | undefined> {
  await jq.load();
  const { type, from } = JSON.parse(selector) as Selector;
  if (type !== undefined && !matchesText(type, event.type)) return undefined;
  const values: string[] = [];
  try {
    for (const source of from) {
      values.push(correlationText(await jq.evaluate(source, event, () => null, SELECTOR_MS)));
    }
  } catch (error) {
    // Each of those runs then evaluates it in its own time, and the sender waits no longer.
    if (error instanceof ExpressionTimeout) return { selector };
    if (error instanceof ExpressionError) return undefined;
    throw error;
  }
  return { selector, key: keyOf(values) };
}

/** Correlations are compared as text, so that the subject "7" matches the id 7. */
export function correlationText(value: unknown): string {
  if (typeof value === 'string') return value;
  const byKey = ([a]: [string, unknown], [b]: [string, unknown]): number => (a < b ? -1 : 1);
  return JSON.stringify(value, (_, member: unknown) =>
    isObject(member) ? Object.fromEntries(Object.entries(member).sort(byKey)) : member,
  );
}

/** The text itself, or else a regular expression for the whole of it. Dots alone do not make one. */
export function matchesText(pattern: string, text: string): boolean {
  if (pattern === text || !/[*+?|()[\]{}^$\\]/.test(pattern)) return pattern === text;
  try {
    const matches = (): boolean => RegExp(`^(?:${pattern})$`).test(text);
    return TimeBudget.ofProcessor(PATTERN_MS).spend((ms) => withinTimeLimit(matches, ms));
  } catch {
    return false;
  }
}

function keyOf(values: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(values)).digest('base64url').slice(0, 22);
}
