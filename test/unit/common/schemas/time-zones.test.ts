import { parseSchedule } from '../../../../common/schemas/schedules';

test('a schedule keeps its zone’s time of day, once a day, across changes of the clocks', () => {
  const ticks = (source: string, from: string) => {
    const after = parseSchedule(source, 'Europe/Paris');
    const first = after(Date.parse(from));
    return [first, after(first), after(after(first))].map((time) =>
      new Date(time).toISOString().slice(5, 16),
    );
  };
  expect(ticks('30 2 * * *', '2026-03-28')).toEqual(['03-28T01:30', '03-29T01:00', '03-30T00:30']);
  expect(ticks('30 2 * * *', '2026-10-24')).toEqual(['10-24T00:30', '10-25T00:30', '10-26T01:30']);
  expect(parseSchedule('0 9 * * *')(0)).toBe(9 * 3_600_000);
});
