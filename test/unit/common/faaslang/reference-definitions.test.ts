import { FunctionParser } from 'faaslang';
import fc from 'fast-check';
import { TYPES } from '../../../../common/faaslang/types';
import { parseDefinition } from '../../../../common/faaslang/parser/definition';

const mostly = (usual, rare) => fc.oneof({ arbitrary: usual, weight: 12 }, rare);
const words = fc.array(fc.constantFrom('a', 'Word', '{x}', 'é,', 'b@c'), { maxLength: 3 });
const text = words.map((list) => list.join(' '));
const type = mostly(fc.constantFrom(...TYPES, 'String', 'Object.HTTP'), fc.constant('date'));
const literal = fc.constantFrom('1', '2.5', '"s"', 'true', 'null', '[1, "a"]', '{ a: { b: [] } }');
const tag = (...lines) => fc.option(fc.constantFrom(...lines), { nil: undefined, freq: 2 });

// The first parameter is typed, since hotfn allows an untyped one and the reference does not.
const source = fc
  .record({
    description: fc.array(text, { maxLength: 2 }),
    tags: fc.tuple(
      tag('@bg info', '@bg empty', '@bg params p0 p1', '@bg soon'),
      tag('@keys A', '@keys A B'),
      tag('@charge 0', '@charge 100', '@charge 101', '@charge x'),
      tag('@acl *\n* user bob deny', '@acl\n* user a allow\n* user b allow', '@acl *\n* u a allow'),
    ),
    params: fc.array(fc.record({ type, text, value: fc.option(literal, { freq: 2 }) }), {
      maxLength: 3,
    }),
    returns: fc.record({ type, text }),
    async: fc.boolean(),
    context: fc.boolean(),
    fault: mostly(fc.constant(''), fc.constantFrom('order', 'name', 'count', 'callback')),
  })
  .filter(({ params }) => params[0]?.type !== 'any')
  .map(({ description, tags, params, returns, async, context, fault }) => {
    const documented = params.map(
      (param, i) => `@param {${param.type}} ${fault === 'name' ? 'q' : 'p'}${i} ${param.text}`,
    );
    if (fault === 'count') documented.push('@param {string} extra');
    const lines = [...tags.filter(Boolean), ...documented];
    lines[fault === 'order' ? 'unshift' : 'push'](`@returns {${returns.type}} ${returns.text}`);
    const names = params.map(({ value }, i) => (value ? `p${i} = ${value}` : `p${i}`));
    if (context) names.push('context');
    if (async === (fault === 'callback')) names.push('callback');
    const comment = [...description, ...lines].map((line) => `* ${line}\n`).join('');
    return `/**\n${comment}*/\nmodule.exports = ${async ? 'async ' : ''}(${names}) => {};`;
  });

function attempt(parse) {
  try {
    return parse();
  } catch {
    return 'refused';
  }
}

test('definitions agree with npm’s faaslang', () => {
  const reference = new FunctionParser();
  const pathname = fc.constantFrom('a', 'a/b-c', '__main__', 'a/__notfound__', 'A_1/__main__');
  let accepted = 0;
  fc.assert(
    fc.property(pathname, source, (name, code) => {
      const path = `functions/${name}.js`;
      const ours = attempt(() => parseDefinition(path, code));
      expect(ours).toEqual(attempt(() => reference.parseDefinition(path, code, 'functions')));
      if (ours !== 'refused') accepted++;
    }),
    { seed: 2018, numRuns: 2000 },
  );
  expect(accepted).toBeGreaterThan(300);
});
