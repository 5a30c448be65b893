import { formatAge, formatDuration, formatFailures } from '../../../../common';

test.each([
  [undefined, '-'],
  [0.26, '0.3 ms'],
  [12.4, '12 ms'],
  [999.7, '1 s'],
  [61_000, '1 min'],
])('%s ms is %s', (ms, text) => expect(formatDuration(ms)).toBe(text));

test.each([
  [-59_700, '1 min ago'],
  [400, 'now'],
  [3 * 3_600_000, 'in 3 h'],
  [2 * 3_600_000 - 5000, 'in 2 h'],
  [-3 * 86_400_000, '3 days ago'],
])('%d ms from now is %s', (ms, text) =>
  expect(formatAge(new Date(ms).toISOString(), 0)).toBe(text),
);

test.each([
  [0, '0'],
  [1, '1 (<1%)'],
  [999, '999 (99%)'],
  [1000, '1000 (100%)'],
])('%d failures of 1000 are %s', (failures, text) =>
  expect(formatFailures({ calls: 1000, failures })).toBe(text),
);
