import fc from 'fast-check';
import { redactor } from '../../../../common';

const redact = redactor(['plain-secret', 'geheimnüß']);
const encode = (text: string, encoding: string) =>
  encoding === 'utf16be'
    ? Buffer.from(text, 'utf16le').swap16()
    : Buffer.from(text, encoding as never);

test.each(['utf8', 'latin1', 'utf16le', 'utf16be'])('secrets are hidden in %s', (encoding) => {
  const body = encode('café;plain-secret;geheimnüß\r\n', encoding);
  expect(redact.bytes(body)).toEqual(encode('café;[redacted];[redacted]\r\n', encoding));
});

test('the bytes around a secret or a token are kept, whatever they are', () => {
  const property = fc.property(
    fc.uint8Array(),
    fc.constantFrom('plain-secret', 'hotfn_i_abc'),
    (bytes, secret) => {
      const around = (text: string) =>
        Buffer.concat([bytes, Buffer.from(text), Buffer.of(255), bytes]);
      expect(redact.bytes(around(secret))).toEqual(around('[redacted]'));
      const harmless = around('harmless');
      expect(redact.bytes(harmless)).toBe(harmless);
    },
  );
  fc.assert(property, { seed: 1 });
});
