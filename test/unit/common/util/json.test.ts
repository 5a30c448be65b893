import fc from 'fast-check';
import { parseJson } from '../../../../common/util/json';

test('nesting is counted outside strings only', () => {
  const texts = fc.string({ unit: fc.constantFrom('[', ']', '{', '"', '\\'), maxLength: 300 });
  const property = fc.property(texts, fc.integer({ min: 254, max: 258 }), (text, depth) => {
    const json = `[${JSON.stringify(text)},${'['.repeat(depth - 1)}${']'.repeat(depth)}`;
    const read = () => parseJson(Buffer.from(json));
    if (depth > 256) expect(read).toThrow('nested more than 256');
    else expect(read()[0]).toBe(text);
  });
  fc.assert(property, { seed: 2, numRuns: 200 });
});
