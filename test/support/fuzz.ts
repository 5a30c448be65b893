import fc from 'fast-check';

// wire.test.ts damages what containers send, and cli/func-file.test.ts func.yml. These are the rest.

/** Copies of `intact` with a few bytes changed, dropped or doubled. */
export function damaged(intact: Buffer | string) {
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
export async function fuzz<Input>(
  inputs: fc.Arbitrary<Input>,
  Refusal,
  read: (input: Input) => unknown,
) {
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

export const part = (name: string, type: string, value: string) =>
  `--b\r\nContent-Disposition: form-data; name="${name}"\r\nContent-Type: ${type}\r\n\r\n${value}\r\n`;
