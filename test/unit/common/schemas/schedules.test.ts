import fc from 'fast-check';
import { parseSchedule, scheduleProblem } from '../../../../common/schemas/schedules';

// A Thursday.
const START = Date.parse('2026-01-01T00:00:00Z');

function ticks(source: string, count = 3, timezone?: string): string[] {
  const after = parseSchedule(source, timezone);
  let time = START;
  return Array.from({ length: count }, () =>
    new Date((time = after(time))).toISOString().slice(5, 19).replace(/:00$/, ''),
  );
}

describe('a schedule that Kubernetes takes', () => {
  test.each([
    ['0/5 * * * *', '01-01T00:05 01-01T00:10 01-01T00:15'],
    ['50/5 * * * *', '01-01T00:50 01-01T00:55 01-01T01:50'],
    ['7,58/1 * * * *', '01-01T00:07 01-01T00:58 01-01T00:59'],
    ['0 0 29/2 * ?', '01-29T00:00 01-31T00:00 03-29T00:00'],
    ['0 0 1 Feb/5 *', '02-01T00:00 07-01T00:00 12-01T00:00'],
    // The week ends on Saturday, so the step does not reach a Sunday numbered 7.
    ['0 0 ? * mon/2', '01-02T00:00 01-05T00:00 01-07T00:00'],
    ['0 0 * * MON-FRI/3', '01-05T00:00 01-08T00:00 01-12T00:00'],
    ['?/20 ? ? ? ?', '01-01T00:20 01-01T00:40 01-01T01:00'],
    ['*/90 * * * *', '01-01T01:00 01-01T02:00 01-01T03:00'],
    ['0 3-9/48 * * *', '01-01T03:00 01-02T03:00 01-03T03:00'],
    ['1,,2, * * * *', '01-01T00:01 01-01T00:02 01-01T01:01'],
    ['+5-+9/+4 * * * *', '01-01T00:05 01-01T00:09 01-01T01:05'],
    ['*-5/30 * * * *', '01-01T00:30 01-01T01:00 01-01T01:30'],
    ['0 0 3/20 * 5', '01-02T00:00 01-03T00:00 01-09T00:00'],
    [' 05\t04  * * * ', '01-01T04:05 01-02T04:05 01-03T04:05'],
    ['@hourly', '01-01T01:00 01-01T02:00 01-01T03:00'],
    ['@daily', '01-02T00:00 01-03T00:00 01-04T00:00'],
    ['@midnight', '01-02T00:00 01-03T00:00 01-04T00:00'],
    ['@weekly', '01-04T00:00 01-11T00:00 01-18T00:00'],
    ['@monthly', '02-01T00:00 03-01T00:00 04-01T00:00'],
    ['@every 5m', '01-01T00:05 01-01T00:10 01-01T00:15'],
    ['@every 1h30m', '01-01T01:30 01-01T03:00 01-01T04:30'],
    ['@every .1h', '01-01T00:06 01-01T00:12 01-01T00:18'],
    ['@every 2900ms', '01-01T00:00:02 01-01T00:00:04 01-01T00:00:06'],
    ['@every 10µs', '01-01T00:00:01 01-01T00:00:02 01-01T00:00:03'],
    ['CRON_TZ=Asia/Tokyo 0 12 * * *', '01-01T03:00 01-02T03:00 01-03T03:00'],
    ['TZ=Asia/Tokyo @daily', '01-01T15:00 01-02T15:00 01-03T15:00'],
  ])('%j fires at %s', (source, expected) => {
    expect(scheduleProblem(source)).toBeUndefined();
    expect(ticks(source).join(' ')).toBe(expected);
  });

  test.each(['@yearly', '@annually'])('%s fires at the new year', (source) => {
    expect(parseSchedule(source)(START)).toBe(Date.parse('2027-01-01T00:00:00Z'));
  });

  test('fires at the values that its lists, ranges and steps name', () => {
    const months = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
    const days = 'sun mon tue wed thu fri sat'.split(' ');
    /** A field's text, and the values that it stands for. */
    const field = (min: number, max: number, names: string[] = []) => {
      const value = fc.integer({ min, max });
      const form = fc.constantFrom('one', 'range', 'range/step', 'start/step', '*/step');
      const term = fc
        .tuple(form, value, value, fc.integer({ min: 2, max: 2 * max }), fc.boolean())
        .map(([form, a, b, step, named]) => {
          const spell = (n: number) => (named && names[n - min]) || `${n}`;
          const [low, high] = [Math.min(a, b), Math.max(a, b)];
          const [text, from, to, by] = {
            one: [spell(low), low, low, 1] as const,
            range: [`${spell(low)}-${spell(high)}`, low, high, 1] as const,
            'range/step': [`${spell(low)}-${spell(high)}/${step}`, low, high, step] as const,
            'start/step': [`${spell(low)}/${step}`, low, max, step] as const,
            '*/step': [`*/${step}`, min, max, step] as const,
          }[form];
          return { text, has: (n: number) => n >= from && n <= to && (n - from) % by === 0 };
        });
      return fc.array(term, { minLength: 1, maxLength: 3 }).map((terms) => ({
        text: terms.map(({ text }) => text).join(),
        has: (n: number) => terms.some(({ has }) => has(n)),
      }));
    };
    const fields = fc.tuple(
      field(0, 59),
      field(0, 23),
      field(1, 31),
      field(1, 12, months),
      field(0, 6, days),
    );
    const property = fc.property(fields, fc.nat(365 * 24 * 60), (all, minutes) => {
      const [minute, hour, day, month, weekday] = all;
      const from = START + minutes * 60_000;
      const next = new Date(from + 60_000);
      const isDay = () => day.has(next.getUTCDate()) || weekday.has(next.getUTCDay());
      for (;;) {
        if (!month.has(next.getUTCMonth() + 1) || !isDay()) next.setUTCHours(24, 0);
        else if (hour.has(next.getUTCHours()) && minute.has(next.getUTCMinutes())) break;
        else next.setUTCMinutes(next.getUTCMinutes() + 1);
      }
      const source = all.map(({ text }) => text).join(' ');
      expect([source, new Date(parseSchedule(source)(from))]).toEqual([source, next]);
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

test('the ticks of @every do not depend on when an agent starts', () => {
  const tick = 4_207_680 * 7 * 60_000;
  const firstTicks = [1, 1000, 7 * 60_000].map((ms) => parseSchedule('@every 7m')(tick - ms));
  expect(firstTicks).toEqual([tick, tick, tick]);
});

test('a zone in the schedule wins over the trigger’s', () => {
  expect(ticks('TZ=Asia/Tokyo 0 12 * * *', 1, 'Europe/Paris')).toEqual(['01-01T03:00']);
});

test.each([
  ['*/20 * * * * *', '01-01T00:00:20 01-01T00:00:40'],
  ['10/20 * * * * *', '01-01T00:00:10 01-01T00:00:30'],
  ['0 0 * * 7', '01-04T00:00 01-11T00:00'],
  ['0 0 * * sat-sun', '01-03T00:00 01-04T00:00'],
  ['0 0 L * *', '01-31T00:00 02-28T00:00'],
  ['0 0 3W * *', '01-02T00:00 02-03T00:00'],
  ['0 0 * * 5#2', '01-09T00:00 02-13T00:00'],
  ['0 0 13 * +5', '02-13T00:00 03-13T00:00'],
  ['0 0 */1 * mon', '01-02T00:00 01-03T00:00'],
  ['@DAILY', '01-02T00:00 01-03T00:00'],
])('%j, which Kubernetes refuses or reads otherwise, fires at %s', (source, expected) => {
  expect(scheduleProblem(source)).toBeUndefined();
  expect(ticks(source, 2).join(' ')).toBe(expected);
});

test.each([
  ['0/0 * * * *', 'stepping: 0'],
  ['60/5 * * * *', 'is not a cron expression'],
  ['0 0 0/5 * *', 'is not a cron expression'],
  ['/5 * * * *', 'is not a cron expression'],
  [', * * * *', 'is not a cron expression'],
  ['@every', 'a duration such as'],
  ['@every 5', 'a duration such as'],
  ['@every 1d', 'a duration such as'],
  ['@every -5m', 'a duration such as'],
  ['@every 9999999999h', 'never fires'],
  ['@often', 'is not a cron expression'],
  ['TZ=Mars/Olympus * * * * *', 'Mars/Olympus is not a time zone'],
  ['TZ=UTC * * * *', 'five or six fields'],
])('%j is refused', (source, cause) => {
  expect(scheduleProblem(source)).toContain(cause);
});
