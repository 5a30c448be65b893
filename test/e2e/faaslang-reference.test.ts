import fc from 'fast-check';
import { TYPES } from '../../common/faaslang/types';
import { startAgent, type TestAgent } from '../support/agent';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { request } from '../support/http';
import { Daemon } from '../support/processes';

// The inputs keep clear of the differences that docs/reference/faaslang.md lists.

// The gateway's own `listen` binds every interface.
const GATEWAY = `
const { FunctionParser, Gateway } = require(${JSON.stringify(require.resolve('faaslang'))});
const gateway = new Gateway();
gateway.define(new FunctionParser().load('.', 'functions'));
const server = require('http').createServer((req, res) => gateway.__httpHandler__(req, res));
server.listen(0, '127.0.0.1', () => console.log('port', server.address().port));`;

const files = { 'func.yml': { name: 'both', runtime: 'node', integration: 'faaslang' } };
const add = (name, tags, code) => {
  files[`functions/${name}.js`] = `/**\n* ${tags.join('\n* ')}\n*/\nmodule.exports = ${code};`;
};
TYPES.forEach((type, at) => {
  const params = ['@bg params s', '@param {string} s', `@param {${type}} v`];
  add(`required${at}`, params, "async (s = 'd', v, context) => [s, v, context.params]");
  add(
    `nullable${at}`,
    params,
    '(s, v = null, callback) => callback(null, [s, v], { status: 201 })',
  );
  add(
    `returns${at}`,
    ['@param {string} s', '@param {any} v', `@returns {${type}}`],
    "async (s = 'd', v) => { if (s === 'throw') throw new Error('boom'); return v; }",
  );
});

const scalar = fc.constantFrom(null, true, false, 0, -5, 1.5, 2 ** 53, 2e100, 'x', '7', 't', 'é');
const value = fc.oneof(
  scalar,
  fc.array(scalar, { maxLength: 2 }),
  fc.dictionary(fc.constantFrom('a', 'b'), scalar),
  fc.record(
    { body: fc.constantFrom('text', 1), statusCode: fc.constantFrom(200, 404, 600, '200') },
    { requiredKeys: [] },
  ),
  fc.constantFrom({ _bytes: [8, 255] }, { _base64: 'ab12' }, { _base64: 'ab12', a: 1 }),
);
const text = fc.oneof(
  value.map((one) => JSON.stringify(one)),
  fc.constantFrom('t', 'f', 'x', '{', '1e3', '0x10', '12px'),
);
const first = fc.oneof({ arbitrary: fc.constantFrom('a', 'throw'), weight: 5 }, scalar);
const some = (fields) => fc.record(fields, { requiredKeys: [] });
const form = some({ s: fc.constantFrom('a', 'throw'), v: text, other: text }).map((fields) =>
  String(new URLSearchParams(fields)),
);
const typed = (type) => ({ 'Content-Type': type });

const exchange = fc.oneof(
  { arbitrary: fc.record({ body: fc.record({ s: first, v: value }) }), weight: 4 },
  fc.record({ body: some({ s: first, v: value, other: value }) }),
  fc.record({ body: fc.tuple(first, value, value).chain((all) => fc.subarray(all)) }),
  { arbitrary: fc.record({ query: form }), weight: 3 },
  form.map((body) => ({ body, headers: typed('application/x-www-form-urlencoded') })),
  fc.constantFrom(
    { query: 's=a', body: { v: 1 } },
    { body: '{}' },
    { body: '{}', headers: typed('text/plain') },
    { body: '{', headers: typed('application/json') },
    { body: '1', headers: typed('application/json') },
    { method: 'OPTIONS' },
    { method: 'HEAD' },
  ),
);

/** What the two must agree on. Messages are prose, except for a function's own. */
function essence({ status, headers, json, body }) {
  const { type, message, details } = json?.error ?? {};
  const brief = ([name, { required, invalid, expected, actual }]) => {
    if (expected?.type === 'boolean')
      actual = JSON.stringify([actual.type, actual.value]).toLowerCase();
    const isHttp = !expected || (expected.type === 'object.http' && actual.type === 'object');
    return { name, required, invalid, ...(isHttp ? {} : { expected, actual }) };
  };
  const error = type && {
    type,
    message: type === 'RuntimeError' && message,
    details: Object.entries(details ?? {}).map(brief),
  };
  return { status, type: headers['content-type'], body: error ?? json ?? body.toString('hex') };
}

let agent: TestAgent;
let reference: string;

beforeAll(async () => {
  const cwd = writeFolder(files);
  const [, port] = await new Daemon('node', ['-e', GATEWAY], { cwd }).waitFor(/port (\d+)/);
  reference = `http://127.0.0.1:${port}`;
  agent = await startAgent();
  await deployFolder(agent, 'both', cwd);
});

test('statuses and bodies agree with npm’s faaslang', async () => {
  const kind = fc.constantFrom('required', 'nullable', 'returns');
  const suffix = fc.oneof(
    { arbitrary: fc.constant('/'), weight: 20 },
    fc.constantFrom('/:bg', '/none/'),
  );
  const statuses = new Set();
  await fc.assert(
    fc.asyncProperty(
      kind,
      fc.nat(TYPES.length - 1),
      suffix,
      exchange,
      async (name, at, end, sent) => {
        fc.pre(
          name !== 'returns' ||
            (end !== '/:bg' && !(TYPES[at] === 'buffer' && /_b/.test(JSON.stringify(sent)))),
        );
        const path = `/${name}${at}${end}${sent.query ? `?${sent.query}` : ''}`;
        const [ours, theirs] = await Promise.all([
          agent.call(`/s/test/both${path}`, sent),
          request(reference + path, sent),
        ]);
        expect(essence(ours)).toEqual(essence(theirs));
        statuses.add(ours.status);
      },
    ),
    { seed: 2018, numRuns: 1000 },
  );
  expect([...statuses].sort()).toEqual([200, 201, 202, 400, 403, 404, 502]);
});
