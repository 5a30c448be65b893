import fc from 'fast-check';
import loadWabt from 'wabt';
import { fromEventResponse } from '../../agent/ingress/event-response';
import { readArguments } from '../../agent/ingress/faaslang/arguments';
import { checkArguments } from '../../agent/ingress/faaslang/check';
import { formFields } from '../../agent/ingress/faaslang/form';
import { readMultipart } from '../../agent/ingress/faaslang/multipart';
import { HotfnError } from '../../agent/model/errors';
import { TYPES } from '../../agent/model/faaslang/types';
import { parseJson } from '../../agent/model/json';
import { checkCode } from '../../agent/model/source-code';
import { parseDefinition } from '../../cli/faaslang/definition';
import { SourceError } from '../../cli/faaslang/source-error';
import { isValidHeader } from '../../fdk/src/wire/headers';

// wire.test.ts damages what containers send, and cli/func-file.test.ts func.yml. These are the rest.

/** Copies of `intact` with a few bytes changed, dropped or doubled. */
function damaged(intact: Buffer | string) {
  const bytes = [...Buffer.from(intact)];
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(...bytes));
  const edit = fc.tuple(fc.nat(bytes.length - 1), fc.nat(3), fc.array(byte, { maxLength: 2 }));
  return fc.array(edit, { minLength: 1, maxLength: 3 }).map((edits) => {
    const copy = [...bytes];
    for (const [at, dropped, added] of edits) copy.splice(at, dropped, ...added);
    return Buffer.from(copy);
  });
}

/** `read` must accept some inputs and refuse some, and refuse only with an error of this class. */
async function fuzz<Input>(inputs: fc.Arbitrary<Input>, Refusal, read: (input: Input) => unknown) {
  const endings = new Set<string>();
  const property = fc.asyncProperty(inputs, async (input) => {
    try {
      await read(input);
      endings.add('accepted');
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      endings.add('refused');
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 1500 });
  expect([...endings].sort()).toEqual(['accepted', 'refused']);
}

test('a WebAssembly module’s outline', async () => {
  const text = `(module (memory (export "memory") 1)
    (func (export "alloc") (param i32) (result i32) i32.const 0)
    (func (export "handle") (param i32 i32) (result i64) i64.const 0))`;
  const { buffer } = (await loadWabt()).parseWat('f.wat', text).toBinary({});
  await fuzz(damaged(Buffer.from(buffer)), HotfnError, (bytes) =>
    checkCode('wasm', bytes.toString('base64')),
  );
});

test('an executable’s header, and its base64', async () => {
  const header = Buffer.alloc(66);
  header.write('\x7fELF', 'latin1');
  header.writeUInt16LE(2, 16);
  header.writeUInt16LE(process.arch === 'arm64' ? 183 : 62, 18);
  await fuzz(damaged(header.toString('base64')), HotfnError, (text) =>
    checkCode('go1.24', text.toString()),
  );
});

test('a FaaSlang comment and signature', async () => {
  const source = `/**
 * Adds
 * @bg params a
 * @keys K
 * @charge 2
 * @acl *
 *   user__username x deny
 * @param {integer} a The first
 * @param {array} b The rest
 * @returns {any} Sum
 */
module.exports = (a = -1, b = [{ c: null }], context, callback) => {};`;
  await fuzz(damaged(source), SourceError, (text) =>
    parseDefinition('functions/f.js', text.toString()),
  );
});

const part = (name: string, type: string, value: string) =>
  `--b\r\nContent-Disposition: form-data; name="${name}"\r\nContent-Type: ${type}\r\n\r\n${value}\r\n`;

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

test('an event handler’s response, whose headers must then be safe to send', async () => {
  const response = {
    statusCode: 201,
    headers: { A: 'b\tc', N: 1 },
    multiValueHeaders: { M: ['x', 'é'] },
    body: 'aGk=',
    isBase64Encoded: true,
  };
  await fuzz(damaged(JSON.stringify(response)), HotfnError, (payload) => {
    const { status, headers } = fromEventResponse(payload);
    expect(status >= 200 && status <= 599).toBe(true);
    for (let at = 0; at < headers.length; at += 2) {
      expect(isValidHeader(headers[at], headers[at + 1])).toBe(true);
    }
  });
});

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
