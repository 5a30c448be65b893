import { scheduleProblem } from '../../../common/schemas';

const WEEKDAYS = ['SUN', 'MON', 'TUE', 'WED', 'THU', 'FRI', 'SAT'];
const MONTHS = 'JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC'.split(' ');

/** A cron trigger's source for one of EventBridge's `rate()` or `cron()`, if there is one. */
export function translateSchedule(expression: string): string | undefined {
  const [, kind, inside = ''] = /^(rate|cron)\((.*)\)$/.exec(expression.trim()) ?? [];
  const source = kind && (kind === 'rate' ? translateRate : translateCron)(inside.trim());
  return source && !scheduleProblem(source) ? source : undefined;
}

function translateRate(rate: string): string | undefined {
  const [, count, unit] = /^([1-9]\d*)\s+(minute|hour|day)s?$/.exec(rate) ?? [];
  if (!count) return undefined;
  return unit === 'minute'
    ? `@every ${count}m`
    : `@every ${Number(count) * (unit === 'day' ? 24 : 1)}h`;
}

/** AWS has a sixth field for the year, writes `?` for a day that does not matter, and counts Sunday as 1. */
function translateCron(cron: string): string | undefined {
  const fields = cron.toUpperCase().replaceAll('?', '*').split(/\s+/);
  const [minute = '', hour = '', day = '', month = '', weekday = '', year] = fields;
  if (fields.length !== 6 || year !== '*') return undefined;
  // Every number but a step, or the count after `#`, names a day. `L` alone is the week's last.
  const fromZero = weekday
    .replace(/^L$/, '7')
    .replace(/(?<![/#\d])\d+/g, (number) => String(Number(number) - 1));
  return [
    unwrap(minute, 0, 59),
    unwrap(hour, 0, 23),
    unwrap(day, 1, 31),
    unwrap(month, 1, 12, MONTHS),
    unwrap(fromZero, 0, 6, WEEKDAYS),
  ].join(' ');
}

/** Lists the values of a range that runs past the end of its field, such as the hours 22-2. */
function unwrap(field: string, min: number, max: number, names: string[] = []): string {
  const valueOf = (word: string): number =>
    names.includes(word) ? names.indexOf(word) + min : Number(word);
  return field.replace(/(\w+)-(\w+)(?:\/(\d+))?/g, (range, from: string, to: string, step = 1) => {
    const first = valueOf(from);
    const last = valueOf(to);
    if (!(first > last && first <= max && last >= min)) return range;
    const size = max - min + 1;
    const values = Array.from({ length: last + size - first + 1 }, (_, at) => at)
      .filter((at) => at % Number(step) === 0)
      .map((at) => ((first - min + at) % size) + min);
    return values.join(',');
  });
}
