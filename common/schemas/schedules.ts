import { Cron } from 'croner';
import { messageOf } from '../model/errors';

const WEEKDAYS = { min: 0, max: 6 };
/** The least and the most of the second, minute, hour, day, month and weekday. */
const FIELDS = [
  { min: 0, max: 59 },
  { min: 0, max: 59 },
  { min: 0, max: 23 },
  { min: 1, max: 31 },
  { min: 1, max: 12 },
  WEEKDAYS,
];
const NANOSECONDS = { ns: 1, us: 1e3, µs: 1e3, μs: 1e3, ms: 1e6, s: 1e9, m: 6e10, h: 3.6e12 };
const DURATION_PART = /(\d+(?:\.\d*)?|\.\d+)([nuµμm]s|[smh])/g;
/** Go's limit for a duration, about 292 years. */
const MAX_NANOSECONDS = 2 ** 63;

/**
 * Returns a function that gives the first tick after a time, if there is one. It reads croner's
 * syntax, and that of Kubernetes. That function throws if the schedule is malformed.
 */
export function parseSchedule(schedule: string, timezone = 'UTC'): (after: number) => number {
  const { zone, words } = splitSchedule(schedule);
  if (words[0] === '@every') {
    const interval = parseInterval(words.slice(1).join(' '));
    // Counted from 1970, so that the ticks are the same on every agent and after a restart.
    return (after) => (Math.floor(after / interval) + 1) * interval;
  }
  const limits = FIELDS.slice(-words.length);
  const fields = words.map((word, at) => (limits[at] ? toCronerField(word, limits[at]) : word));
  const options = { timezone: zone ?? timezone, mode: '5-or-6-parts' } as const;
  // It is parsed for each tick, since croner keeps 80 KB for a pattern: a flag for each of 10,000 years.
  return (after) =>
    new Cron(fields.join(' '), options).nextRun(new Date(after))?.getTime() ?? Infinity;
}

/** Why `schedule` cannot be a cron trigger's source, if it cannot. */
export function scheduleProblem(schedule: string): string | undefined {
  const { zone, words } = splitSchedule(schedule);
  if (zone !== undefined && !isTimezone(zone)) {
    return `${zone} is not a time zone, such as Europe/Paris`;
  }
  if (!words[0]?.startsWith('@') && words.length !== 5 && words.length !== 6) {
    return 'must be a cron expression of five or six fields';
  }
  try {
    return parseSchedule(schedule)(Date.now()) === Infinity ? 'never fires' : undefined;
  } catch (error) {
    return `is not a cron expression: ${messageOf(error).replace(/^CronPattern: /, '')}`;
  }
}

/** A schedule may start with `TZ=zone` or `CRON_TZ=zone`. */
function splitSchedule(schedule: string): { zone: string | undefined; words: string[] } {
  const words = schedule.trim().split(/\s+/);
  const zone = /^(?:CRON_)?TZ=(.+)/.exec(words[0] ?? '')?.[1];
  return { zone, words: zone === undefined ? words : words.slice(1) };
}

/** Rewrites the forms that Kubernetes takes and croner refuses, and leaves all others alone. */
function toCronerField(field: string, limits: { min: number; max: number }): string {
  const { min, max } = limits;
  // A number may have a plus. Before the weekdays it is croner's "and the day of the month too".
  const plus = limits === WEEKDAYS ? /(?<=[,/-])\+(?=\d)/g : /(?<=^|[,/-])\+(?=\d)/g;
  const terms = field
    .replace(plus, '')
    .split(',')
    .filter((term) => term !== '')
    .map((term) =>
      term
        // Whatever follows a wildcard's hyphen is ignored.
        .replace(/^[*?]-[^/]*/, '*')
        // A start with a step runs to the end of the field.
        .replace(/^(\+?\w+)\//, `$1-${max}/`)
        // A step past the end of the field leaves only the start.
        .replace(/(?<=\/)\d+$/, (step) => String(Math.min(Number(step), max - min + 1))),
    );
  return terms.join(',') || field;
}

/** Reads a duration as Go writes it. Gives milliseconds, cut to whole seconds and at least one. */
function parseInterval(text: string): number {
  const parts = [...text.matchAll(DURATION_PART)];
  if (parts.length === 0 || parts.map(([part]) => part).join('') !== text.replace(/^\+/, '')) {
    throw new Error('@every needs a duration such as 90s, 5m or 1h30m');
  }
  let total = 0;
  for (const [, count, unit] of parts) {
    total += Math.round(Number(count) * NANOSECONDS[unit as keyof typeof NANOSECONDS]);
  }
  return total > MAX_NANOSECONDS ? Infinity : Math.max(1, Math.floor(total / 1e9)) * 1000;
}

export function isTimezone(name: string): boolean {
  try {
    return Boolean(new Intl.DateTimeFormat('en', { timeZone: name }));
  } catch {
    return false;
  }
}
