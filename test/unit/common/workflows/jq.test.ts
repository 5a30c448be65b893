import fc from 'fast-check';
import { ExpressionTimeout, Jq } from '../../../../common/workflows';

const jq = new Jq();
const evaluate = (source: string, input: unknown, ms = 5000) =>
  jq.evaluate(source, input, () => input, ms);

test('the paths that skip jq, and the inputs that are cut down for it, give what jq alone would', async () => {
  const leaf = fc.constantFrom(
    '.',
    '.a',
    '.b',
    '.a.b',
    '.c[0]',
    '.c[1].a',
    '$v',
    '$v.a',
    '$v.c[0]',
    '1',
    '"s"',
    'length',
    '{a}',
    '.["a"]',
    'keys?',
  );
  const { expression } = fc.letrec((tie) => {
    const forms = [
      ...[(x, y) => `${x} | ${y}`, (x, y) => `[${x}, ${y}]`, (x, y) => `{k: (${x}), "l": ${y}}`],
      ...[(x, y) => `(${x}) // ${y}`, (x, y) => `${x} == ${y}`, (x, y) => `"\\(${x}) \\(${y})"`],
      ...[
        (x, y) => `${x} as $w | ${y}`,
        (x, y) => `if ${x} then ${y} end`,
        (x, y) => `try (${x}) catch ${y}`,
      ],
      ...[
        (x, y) => `if ${x} then ${y} else .b end`,
        (x) => `.a = ${x}`,
        (x) => `.b |= ${x}`,
        (x) => `(${x}).a`,
      ],
      ...[(x) => `.c | map(${x})`, (x) => `{(${x} | tojson): .b}`, (x) => `.c[${x} | length]`],
    ];
    const pair = fc.tuple(fc.constantFrom(...forms), tie('expression'), tie('expression'));
    return {
      expression: fc.oneof(
        { maxDepth: 3 },
        leaf,
        pair.map(([form, x, y]) => form(x, y)),
      ),
    };
  });
  const input = { a: { b: 2, a: null }, b: false, c: [3, { a: 4 }], d: 'unread' };
  const plain = await jq.load();
  const property = fc.asyncProperty(expression as fc.Arbitrary<string>, async (source) => {
    const { exitCode, stdout } = plain.raw(JSON.stringify(input), `. as $v | [${source}]`, ['-c']);
    const results = exitCode === 0 ? JSON.parse(stdout) : undefined;
    const expected = results?.length < 2 ? (results[0] ?? null) : 'an error';
    expect(await evaluate(source, input).catch(() => 'an error')).toEqual(expected);
  });
  await fc.assert(property, { seed: 1, numRuns: 600 });
});

test('an endless expression is stopped, and the next one runs', async () => {
  await expect(evaluate('last(repeat(1))', null, 50)).rejects.toBeInstanceOf(ExpressionTimeout);
  expect(await evaluate('. + 1', 1)).toBe(2);
});

test('it does not see the agent’s environment', async () => {
  expect(JSON.stringify(await evaluate('[env, $ENV]', null))).not.toContain(process.env.PATH);
});
