import fc from 'fast-check';
import { parseExactly, stringifyExactly } from '../../../../common';

test.each([
  '{"order":12345678901234567890}',
  '[9007199254740993,-9007199254740993,0.12345678901234567890,1e400,1.5,"\\"12345678901234567890"]',
  '{"a\\\\":12345678901234567890,"__proto__":{"$&":12345678901234567891}}',
  '12345678901234567890',
])('%s keeps its digits', (text) => {
  expect(stringifyExactly(parseExactly(text))).toBe(text);
});

test('all other JSON is read and written as usual', () => {
  const property = fc.property(fc.json(), (text) => {
    const value = parseExactly(text);
    expect(value).toEqual(JSON.parse(text));
    expect(stringifyExactly(value, 2)).toBe(JSON.stringify(value, null, 2));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
