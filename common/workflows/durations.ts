import { WORKFLOW_LIMITS } from './limits';

const UNIT_MS = {
  days: 86_400_000,
  hours: 3_600_000,
  minutes: 60_000,
  seconds: 1000,
  milliseconds: 1,
};

export const LONGEST_DURATION_MS = WORKFLOW_LIMITS.durationDays * UNIT_MS.days;
export const DURATION_FORMS = `must be like PT30S or { minutes: 5 }, and at most ${WORKFLOW_LIMITS.durationDays} days`;

const part = (letter: string): string => `(?:(\\d+(?:\\.\\d+)?)${letter})?`;
const ISO_8601 = RegExp(
  `^P(?!$)${[...'YMWD'].map(part).join('')}(?:T(?!$)${[...'HMS'].map(part).join('')})?$`,
);
/** A year counts as 365 days, and a month as 30. */
const ISO_UNIT_MS = [
  ...[365, 30, 7, 1].map((days) => days * UNIT_MS.days),
  UNIT_MS.hours,
  UNIT_MS.minutes,
  UNIT_MS.seconds,
];

/** The length of a duration in either of the DSL's forms, or `undefined` if it is not one. */
export function durationMs(duration: unknown): number | undefined {
  const parts = partsOf(duration);
  const total = parts.reduce((sum, ms) => sum + ms, 0);
  const isValid = parts.length > 0 && parts.every((ms) => ms >= 0);
  return isValid && total <= LONGEST_DURATION_MS ? Math.round(total) : undefined;
}

function partsOf(duration: unknown): number[] {
  if (typeof duration === 'string') {
    const counts = ISO_8601.exec(duration)?.slice(1);
    return counts ? ISO_UNIT_MS.map((ms, at) => ms * Number(counts[at] ?? 0)) : [];
  }
  return Object.entries(Object(duration) as object).map(([unit, count]) =>
    typeof count === 'number' ? count * UNIT_MS[unit as keyof typeof UNIT_MS] : NaN,
  );
}
