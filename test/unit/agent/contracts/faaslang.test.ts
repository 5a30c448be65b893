import fc from 'fast-check';
import { readArguments } from '../../../../agent/contracts/faaslang/arguments';
import { checkArguments } from '../../../../agent/contracts/faaslang/check';
import { formFields } from '../../../../agent/contracts/faaslang/form';
import { readMultipart } from '../../../../agent/contracts/faaslang/multipart';
import { HotfnError } from '../../../../common/model/errors';
import { TYPES } from '../../../../common/faaslang/types';
import { damaged, fuzz, part } from '../../../support/fuzz';

test.each([
  [
    'application/json',
    '{"buffer":{"_bytes":[1]},"object.http":{"body":"a","headers":{}},"array":[]}',
  ],
  ['application/x-www-form-urlencoded', 'integer=1&buffer={"_base64":"AA"}&array=[1]&boolean=t'],
  [
    'multipart/form-data; boundary=b',
    `${part('array', 'application/json', '[1]')}${part('buffer', 'image/png', 'x')}--b--\r\n`,
  ],
])('FaaSlang arguments as %s', async (contentType, intact) => {
  const params = TYPES.map((type) => ({ name: type, type, description: '', defaultValue: null }));
  await fuzz(damaged(intact), HotfnError, async (body) => {
    const input = { method: 'POST', contentType, query: '', body, convert: true };
    const faults = checkArguments(params, await readArguments(input, params));
    if (faults) throw new HotfnError('invalid', JSON.stringify(faults));
  });
});

test('a form is read as URLSearchParams reads it', () => {
  const unit = fc.constantFrom(
    'a',
    'F',
    '4',
    '&',
    '=',
    '+',
    '%',
    '%2B',
    '%C3',
    '%a9',
    '%F0%9F%98%80',
    '%zz',
  );
  const property = fc.property(fc.string({ unit, maxLength: 20 }), (form) => {
    expect([...formFields(Buffer.from(form))]).toEqual([...new URLSearchParams(form)]);
  });
  fc.assert(property, { seed: 3, numRuns: 2000 });
});

test.each(['\r\n--b', '\r\n--b\r\n', '\r\n--b\r\n\r\n'])(
  'a multipart body of millions of %j is refused',
  async (unit) => {
    const body = Buffer.from(`${part('a', 'text/plain', unit.repeat(5e6))}--b--\r\n`);
    await expect(readMultipart('multipart/form-data; boundary=b', body, [])).rejects.toThrow(
      'over 10000 parts',
    );
  },
);

test('a multipart file survives being read in slices', async () => {
  const file = 'a\r\n-'.repeat(100_000);
  const body = Buffer.from(
    `${part('file', 'image/png', file)}${part('n', 'text/plain', '1')}--b--\r\n`,
  );
  const values = await readMultipart('multipart/form-data; boundary=b', body, []);
  expect([String(values.get('file')) === file, values.get('n')]).toEqual([true, '1']);
});
