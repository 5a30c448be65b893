import fc from 'fast-check';
import { parseEnvFile } from '../../../../cli/project/env-file';
import { decodeText } from '../../../../cli/project/text-file';
import { SAVED_AS } from '../folders';

const read = (text: string) =>
  Object.fromEntries([...parseEnvFile(text, '.env')].map(([name, { value }]) => [name, value]));

test.each([
  ['A=1', '1'],
  ['  export A = two words  ', 'two words'],
  ['A=1 # why', '1'],
  ['A=postgres://u:p#w@db/x?a=b', 'postgres://u:p#w@db/x?a=b'],
  ['A="a # b" # why', 'a # b'],
  [String.raw`A="a\nb \"c\" C:\dir"`, 'a\nb "c" C:\\dir'],
  [String.raw`A='a\n "$B"'`, String.raw`a\n "$B"`],
  ['A=`it\'s "so"`', 'it\'s "so"'],
  ['A={"a": "b"}', '{"a": "b"}'],
  ['A=${B}', '${B}'],
  ['A=', ''],
  ['A=1\nA=2', '2'],
])('%j', (text, A) => expect(read(text)).toEqual({ A }));

test.each(Object.entries(SAVED_AS))('a file saved as %s', (_, save) => {
  const bytes = save('A=é\n\n# A key\nexport KEY="one\ntwo"\nB=007\n');
  expect(read(decodeText(bytes, '.env').text)).toEqual({ A: 'é', KEY: 'one\ntwo', B: '007' });
});

test.each([
  ['A="x\ny"\nhunter2', '.env:3: expected NAME=value'],
  ['A: hunter2', '.env:1: expected NAME=value'],
  ['\nA="hunter2\nB=1', '.env:2: the quote that opens the value of A is not closed'],
  ["A='it's hunter2'", '.env:1: the value of A goes on after its closing quote'],
])('%j is refused by its line, which is not quoted', (text, message) => {
  expect(() => read(text)).toThrow(message);
  expect(() => read(text)).not.toThrow('hunter2');
});

test('any value survives double quotes', () => {
  const piece = fc.oneof(fc.string(), fc.constantFrom('\n', '\r', '\\n', ' #', '"', '\\'));
  fc.assert(
    fc.property(fc.array(piece), (pieces) => {
      const A = pieces.join('');
      const quoted = A.replace(/["\\]/g, '\\$&').replaceAll('\r', '\\r');
      expect(read(`A="${quoted}"\nB=1`)).toEqual({ A, B: '1' });
    }),
    { seed: 1, numRuns: 200 },
  );
});
