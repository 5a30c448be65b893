import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { readDefinitions } from '../../cli/project/faaslang-service';
import { startAgent, type TestAgent } from '../support/agent';
import { copyExample, deployFolder, writeFolder } from '../support/deploy-folder';
import { tempDir } from '../support/processes';

const TYPES = 'boolean string number float integer object object.http array buffer any'.split(' ');
const FORM = { 'Content-Type': 'application/x-www-form-urlencoded' };
const JSON_TYPE = { 'Content-Type': 'application/json' };

const fn = (tags, code) =>
  `/**\n${tags.map((tag) => `* ${tag}\n`).join('')}*/\nmodule.exports = ${code};`;
const nameOf = (type) => type.replace('.', '-');
const shown = 'Buffer.isBuffer(v) ? `buffer ${v.toString("hex")}` : v';

const FUNCTIONS = {
  hello_world: fn(
    ['My hello world function!'],
    "function (name = 'world', callback) { callback(null, `hello ${name}`); }",
  ),
  vendor: fn(
    [
      '@param {Number} myVar A number',
      '@param {String} requiredVar must be a string!',
      '@returns {String}',
    ],
    "(myVar = 1, requiredVar, context, callback) => { callback(null, 'Hello from FaaSlang-compliant service vendor.'); }",
  ),
  my_function: fn(
    [
      '@param {String} alpha',
      '@param {Number} beta',
      '@param {Boolean} gamma',
      '@returns {Object} some value',
    ],
    'async function my_function (alpha, beta = 2, gamma, context) { return { alpha, beta, gamma }; }',
  ),
  image:
    "module.exports = (imageName, callback) => callback(null, Buffer.from(imageName), {'Content-Type': 'image/png'});",
  ...Object.fromEntries(
    TYPES.flatMap((type) => [
      [
        `takes/${nameOf(type)}`,
        fn(['@param {string} s', `@param {${type}} v`], `async (s = '', v) => ${shown}`),
      ],
      [
        `nullable/${nameOf(type)}`,
        fn(['@param {string} s', `@param {${type}} v`], "async (s = '', v = null) => [v]"),
      ],
      [
        `returns/${nameOf(type)}`,
        fn(['@param {string} code', `@returns {${type}}`], 'async (code) => eval(code)'),
      ],
    ]),
  ),
  callback: fn(['@param {string} code'], '(code, callback) => { eval(code); }'),
  bytes: fn(['@param {buffer} data', '@returns {buffer}'], 'async (data) => data'),
  context: fn(['@keys A B'], 'async (n = 1, context) => context'),
  proto: fn(
    ['@param {string} __proto__', '@param {string} constructor'],
    'async (__proto__, constructor) => [__proto__, constructor]',
  ),
  broken: `throw new Error('at load');\n${fn([], 'async () => 1')}`,
  'bg/empty': fn(['@bg empty'], 'async () => 1'),
  'bg/params': fn(['@bg params a'], 'async (a = 1, b = 2) => a + b'),
  'deep/__main__': fn([], "async () => 'main'"),
  'deep/__notfound__': fn([], 'async (context) => context.alias'),
  written: 'const twice = (n, callback) => callback(null, 2 * n);\nmodule.exports = twice;',
};
const WRITTEN = {
  name: 'written',
  format: { language: 'nodejs' },
  description: '',
  bg: { mode: 'info', value: '' },
  charge: 1,
  params: [{ name: 'n', type: 'integer', description: '' }],
  returns: { type: 'integer', description: '' },
};

let agent: TestAgent;
let service;
let definitions;

const call = (path, options?) => agent.call(`/s/test/spec/${path}`, options);
const post = (path, body, headers?) => call(path, { body, headers });
const outcome = ({ status, json }) => [status, json?.error?.type ?? json];
/** Another function on the service's image, with no container yet. */
const variant = (keys) =>
  agent.fn({
    image: service.image,
    integration: 'faaslang',
    definitions,
    ...keys,
  });

beforeAll(async () => {
  agent = await startAgent();
  const triggers = [
    { name: 'api', type: 'http', source: '/api/*' },
    { name: 'hello', type: 'http', source: '/hello_world' },
  ];
  const dir = writeFolder({
    'func.yml': { name: 'spec', runtime: 'node', integration: 'faaslang', triggers },
    'definition.json': WRITTEN,
    ...Object.fromEntries(
      Object.entries(FUNCTIONS).map(([name, code]) => [`functions/${name}.js`, code]),
    ),
  });
  definitions = readDefinitions(dir);
  service = await deployFolder(agent, 'spec', dir);
});

describe('the specification’s examples', () => {
  test('hello_world', async () => {
    expect((await call('hello_world')).text).toBe('"hello world"');
    expect((await call('hello_world/?name=joe')).text).toBe('"hello joe"');
    expect((await post('hello_world', { name: 'joe' })).text).toBe('"hello joe"');
    expect(outcome(await post('hello_world', { name: 10 }))).toEqual([400, 'ParameterError']);
  });

  test('a required parameter after a default', async () => {
    expect((await call('vendor?requiredVar=x')).json).toMatch(/^Hello from FaaSlang/);
  });

  test('a header as the callback’s third argument', async () => {
    const { headers, text } = await call('image?imageName=cat');
    expect([headers['content-type'], text]).toEqual(['image/png', 'cat']);
  });
});

describe('types', () => {
  const base64 = 'd2h5IGRpZCB5b3UgcGFyc2UgdGhpcz8/';
  test.each([
    ['boolean', [true, false], ['true', 0]],
    ['string', ['hello', 'GOODBYE!'], [1, []]],
    ['number', [2e100, 1.02, -5], ['1', true]],
    ['float', [2e100, 1.02, -5], ['1', {}]],
    ['integer', [0, -5, 2000, 2 ** 53 - 1, 1 - 2 ** 53], [1.5, 2 ** 53, -(2 ** 53), '1']],
    ['object', [{}, { a: true }, { hello: ['world'] }], [[], 'x']],
    [
      'object.http',
      [{ body: 'Hello World' }, { statusCode: 404, body: 'not found' }],
      [{}, [], { body: 1 }, { body: '', statusCode: 600 }, { body: '', headers: 1 }],
    ],
    ['array', [[], [1, 2, 3], [{ a: true }, null, 5]], [{}, '[]']],
    [
      'buffer',
      [{ _bytes: [8, 255] }, { _base64: base64 }],
      ['x', { _bytes: [256] }, { _base64: '', a: 1 }],
    ],
    ['any', [5, 'hello', []], []],
  ])('%s', async (type, good, bad) => {
    const name = nameOf(type);
    const returning = (v) => post(`returns/${name}`, { code: `(${JSON.stringify(v)})` });
    for (const v of good) {
      const [taken, returned] = [await post(`takes/${name}`, { v }), await returning(v)];
      expect([taken.status, returned.status]).toEqual([200, v.statusCode ?? 200]);
      if (type !== 'buffer' && type !== 'object.http')
        expect([taken.json, returned.json]).toEqual([v, v]);
    }
    for (const v of type === 'any' ? [] : [...bad, null]) {
      expect(outcome(await post(`takes/${name}`, { v }))).toEqual([400, 'ParameterError']);
      expect(outcome(await returning(v))).toEqual([502, 'ValueError']);
    }
    expect((await post(`nullable/${name}`, { v: null })).json).toEqual([null]);
    expect((await call(`nullable/${name}`)).json).toEqual([null]);
  });

  test('a default other than null is not nullable', async () => {
    expect(outcome(await post('hello_world', { name: null }))).toEqual([400, 'ParameterError']);
  });

  test.each([
    ['boolean', { t: true, true: true, f: false, false: false }, { yes: 'string' }],
    ['string', { 1: '1', true: 'true' }, {}],
    ['number', { '1e2': 100, '-0.5': -0.5 }, { x: 'string', '': 'string', Infinity: 'string' }],
    ['float', { 1.5: 1.5 }, { NaN: 'string' }],
    ['integer', { 7: 7 }, { 1.5: 'number', '1e99': 'number', x: 'string' }],
    ['object', { '{"a":1}': { a: 1 } }, { '{': 'string', '[]': 'array' }],
    [
      'object.http',
      { '{"body":""}': expect.objectContaining({ statusCode: 200 }) },
      { '{': 'string', '[]': 'array' },
    ],
    ['array', { '[1]': [1] }, { '[': 'string', '{}': 'object' }],
    [
      'buffer',
      { '{"_bytes":[8,255]}': 'buffer 08ff', '{"_base64":"CP8="}': 'buffer 08ff' },
      { x: 'string', '{}': 'object', '[]': 'array' },
    ],
    ['any', { 1: '1', '[]': '[]' }, {}],
  ])('%s from a string', async (type, converted, refused) => {
    const path = `takes/${nameOf(type)}`;
    const ways = (v) => [
      call(`${path}?${new URLSearchParams({ v })}`),
      post(path, String(new URLSearchParams({ v })), FORM),
      post(path, { v }, { 'X-Convert-Strings': 'true' }),
    ];
    for (const [v, value] of Object.entries(converted)) {
      for (const { json } of await Promise.all(ways(v))) expect(json).toEqual(value);
    }
    for (const [v, actual] of Object.entries(refused)) {
      for (const { json } of await Promise.all(ways(v)))
        expect(json.error.details.v.actual.type).toBe(actual);
    }
  });
});

describe('the request procedure', () => {
  test('1: a faulty definition stops the deploy, and the API refuses one', async () => {
    const yml = { name: 'bad', runtime: 'node', integration: 'faaslang' };
    const dir = writeFolder({
      'func.yml': yml,
      'functions/f.js': fn(['@param {date} d'], 'async (d) => d'),
    });
    await expect(deployFolder(agent, 'bad', dir)).rejects.toThrow('functions/f.js:2: {date}');
    const printed = await agent.cli(['faaslang', 'definition', join(dir, 'functions/f.js')]);
    expect(printed).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('f.js:2:'),
    });
    await expect(variant({ definitions: [{ ...WRITTEN, charge: 101 }] })).rejects.toThrow('400');
    expect((await call('written?n=21')).json).toBe(42);
  });

  test('2: OPTIONS and HEAD are empty, and other methods refused', async () => {
    for (const method of ['OPTIONS', 'HEAD']) {
      const answer = await call('vendor', {
        method,
        headers: { 'Access-Control-Request-Headers': 'x-a' },
      });
      expect([answer.status, answer.text]).toEqual([200, '']);
      expect(answer.headers).toMatchObject({
        'access-control-allow-origin': '*',
        'access-control-allow-headers': 'x-a',
        'x-faaslang': 'true',
      });
    }
    expect(outcome(await call('vendor', { method: 'DELETE' }))).toEqual([405, 'ClientError']);
  });

  test('3, 4, 8, 9, 10: an array, an object, a form or a query', async () => {
    const answers = await Promise.all([
      post('my_function', ['a', 2, true, 'extra']),
      post(
        'my_function',
        { gamma: true, alpha: 'a' },
        { 'Content-Type': 'Application/JSON; charset=utf-8' },
      ),
      post('my_function', 'alpha=a&gamma=t', FORM),
      call('my_function?alpha=a&beta=2&gamma=true'),
      post('my_function?alpha=a&gamma=true', '', JSON_TYPE),
    ]);
    for (const { json } of answers) expect(json).toEqual({ alpha: 'a', beta: 2, gamma: true });
  });

  test.each([
    ['5: a query and a body', '?name=a', '{}', JSON_TYPE],
    ['6: no Content-Type', '', '{}', {}],
    ['7: another Content-Type', '', '{}', { 'Content-Type': 'text/plain' }],
    ['7: JSON that is a scalar', '', '1', JSON_TYPE],
    ['malformed JSON', '', '{', JSON_TYPE],
    ['JSON nested too deep', '', '['.repeat(1e4) + ']'.repeat(1e4), JSON_TYPE],
    ['too many parameters', '', 'a&'.repeat(2e4), FORM],
    ['multipart with no boundary', '', 'x', { 'Content-Type': 'multipart/form-data' }],
    [
      'multipart cut short',
      '',
      '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\nx',
      { 'Content-Type': 'multipart/form-data; boundary=b' },
    ],
  ])('%s is a ClientError', async (_, query, body, headers) => {
    expect(outcome(await post(`hello_world${query}`, body, headers))).toEqual([400, 'ClientError']);
  });

  test('11, 12: a ParameterError has details, and starts no container', async () => {
    const cold = await variant({});
    const body = { beta: 'hello world', gamma: true };
    const { status, json } = await agent.call(`/s/test/${cold.name}/my_function`, { body });
    const message = expect.any(String);
    expect(status).toBe(400);
    expect(json.error).toEqual({
      type: 'ParameterError',
      message: 'ParameterError',
      details: {
        alpha: { message, required: true },
        beta: {
          message,
          invalid: true,
          expected: { type: 'number' },
          actual: { type: 'string', value: 'hello world' },
        },
      },
    });
    expect(await agent.containers(cold.id)).toEqual([]);
  });

  test('13, 14: a file that does not load, a timeout and a crash are FatalErrors', async () => {
    const broken = await call('broken');
    expect([...outcome(broken), broken.json.error.message]).toEqual([
      500,
      'FatalError',
      expect.stringContaining('at load'),
    ]);
    const { name } = await variant({ timeout: 1 });
    for (const code of ['for (;;);', 'process.exit(1)']) {
      const answer = await agent.call(`/s/test/${name}/callback`, { body: { code } });
      expect(outcome(answer)).toEqual([500, 'FatalError']);
    }
  });

  test.each([
    ['callback', 'callback(new Error("boom"))'],
    ['callback', 'callback("boom")'],
    ['callback', 'throw new Error("boom")'],
    ['callback', 'setTimeout(() => { throw new Error("boom") })'],
    ['callback', 'Promise.reject(new Error("boom"))'],
    ['returns/any', 'throw { boom: 1 }'],
  ])('15: in %s, %s is a RuntimeError', async (path, code) => {
    const { status, json } = await post(path, { code });
    expect([status, json]).toEqual([
      403,
      { error: { type: 'RuntimeError', message: expect.stringContaining('boom') } },
    ]);
  });

  test('16: a ValueError has details, and fails the call’s record', async () => {
    const { status, json, headers } = await call('returns/boolean?code=2017');
    const returns = {
      message: expect.any(String),
      invalid: true,
      expected: { type: 'boolean' },
      actual: { type: 'number', value: 2017 },
    };
    expect([status, json.error]).toEqual([
      502,
      { type: 'ValueError', message: 'ValueError', details: { returns } },
    ]);
    expect((await agent.finished(headers['fn-call-id'])).status).toBe('failed');
    for (const code of ['1n', 'const a = []; a.push(a); a']) {
      expect(outcome(await post('returns/any', { code }))).toEqual([502, 'ValueError']);
    }
  });

  test('17, 18: buffers are octet streams, and other values JSON', async () => {
    const data = randomBytes(1 << 20);
    const bytes = await post('bytes', { data: { _base64: data.toString('base64') } });
    expect([bytes.headers['content-type'], bytes.body.equals(data)]).toEqual([
      'application/octet-stream',
      true,
    ]);
    const nothing = await call('returns/any?code=');
    expect([nothing.headers['content-type'], nothing.text]).toEqual(['application/json', 'null']);
  });
});

test('a function sets its status and headers, except X-Faaslang', async () => {
  const given = {
    status: 502,
    'X-Faaslang': 'ValueError',
    'Access-Control-Allow-Origin': 'https://a.test',
    'Set-Cookie': ['a=1', 'b=2'],
  };
  const { status, headers, json } = await post('callback', {
    code: `callback(null, 1, ${JSON.stringify(given)})`,
  });
  expect([status, json]).toEqual([502, 1]);
  expect(headers).toMatchObject({
    'x-faaslang': 'true',
    'access-control-allow-origin': 'https://a.test',
    'set-cookie': ['a=1', 'b=2'],
  });
  const split = await post('callback', { code: 'callback(null, 1, { A: "x\\r\\nB: y" })' });
  expect(outcome(split)).toEqual([502, 'ValueError']);

  const code = '({ headers: { "Content-Type": "image/png" }, body: Buffer.from([255]) })';
  const image = await post('returns/object-http', { code });
  expect([image.headers['content-type'], [...image.body]]).toEqual(['image/png', [255]]);
});

test('the context', async () => {
  const { json } = await post(
    'context',
    { extra: [1] },
    { 'X-Mine': 'é', 'X-Authorization-Keys': '{"A":"a","C":"c"}' },
  );
  expect(json).toMatchObject({
    name: 'context',
    http: { method: 'POST', body: '{"extra":[1]}', headers: { 'x-mine': 'é' } },
  });
  expect([json.params, json.keys]).toEqual([
    { n: 1, extra: [1] },
    { A: 'a', B: null },
  ]);
});

test('the names of Object.prototype are ordinary', async () => {
  expect((await call('proto?__proto__=a&constructor=b')).json).toEqual(['a', 'b']);
  expect(Object.keys((await post('proto', {})).json.error.details)).toEqual([
    '__proto__',
    'constructor',
  ]);
  expect(outcome(await call('constructor'))).toEqual([404, 'ClientError']);
});

test('multipart parts are text, JSON or bytes', async () => {
  const send = async (path, parts) => {
    const form = new FormData();
    for (const [name, value] of Object.entries(parts)) form.append(name, value as string);
    const request = new Response(form);
    return post(path, Buffer.from(await request.arrayBuffer()), {
      'Content-Type': request.headers.get('content-type'),
    });
  };
  const gamma = new Blob(['true'], { type: 'application/json' });
  expect((await send('my_function', { alpha: 'é', gamma })).json).toEqual({
    alpha: 'é',
    beta: 2,
    gamma: true,
  });
  const data = randomBytes(200_000);
  expect((await send('bytes', { data: new Blob([data]) })).body.equals(data)).toBe(true);
});

test('background calls are checked, answered and then run from the queue', async () => {
  const answers = [
    await call('hello_world:bg?name=joe'),
    await call('bg/empty/:bg'),
    await call('bg/params/:bg?a=5'),
  ];
  expect(answers.map(({ status, text }) => [status, text])).toEqual([
    [202, expect.stringContaining('hello_world')],
    [202, ''],
    [202, '{"a":5}'],
  ]);
  const records = await Promise.all(
    answers.map(({ headers }) => agent.finished(headers['fn-call-id'])),
  );
  expect(records.map(({ output }) => output)).toEqual(['hello joe', 1, 7]);
  expect(outcome(await call('bg/params/:bg?a=x'))).toEqual([400, 'ParameterError']);
  const wrong = await call('returns/string/:bg?code=1');
  const record = await agent.finished(wrong.headers['fn-call-id']);
  expect(record).toMatchObject({ status: 'failed', error: expect.stringContaining('ValueError') });
});

test('__main__, __notfound__, triggers and hotfn invoke', async () => {
  expect([(await call('deep')).json, (await call('deep/a/b')).json]).toEqual(['main', 'deep/a/b']);
  expect(outcome(await call('deeper'))).toEqual([404, 'ClientError']);
  for (const path of ['/t/test/api', '/t/test', `/f/${service.id}`]) {
    expect((await agent.call(`${path}/hello_world?name=joe`)).json).toBe('hello joe');
  }
  const cwd = tempDir();
  await agent.cli(['init', '--runtime', 'faaslang', 'made'], { cwd });
  await deployFolder(agent, 'made', join(cwd, 'made'));
  const invoked = await agent.cli(['invoke', 'test', 'made', '-d', '{"name":"Ada"}']);
  expect(invoked.stdout).toBe('"hello Ada"');
});

test('a schedule, which has no parameters to give, is refused', async () => {
  const trigger = { app_id: service.app_id, fn_id: service.id, name: 'tick', type: 'cron' };
  const { status, json } = await agent.api('POST', '/v2/triggers', {
    ...trigger,
    source: '@daily',
  });
  expect([status, json.message]).toEqual([400, expect.stringContaining('FaaSlang')]);
});

test('a private service wants a token, except for a preflight', async () => {
  const path = `/s/test/${(await variant({ private: true })).name}`;
  expect(outcome(await agent.call(`${path}/openapi.json`))).toEqual([401, 'ClientError']);
  expect((await agent.call(`${path}/vendor`, { method: 'OPTIONS' })).status).toBe(200);
});

test('examples/faaslang, and its OpenAPI document', async () => {
  const dir = copyExample('faaslang');
  await deployFolder(agent, 'faaslang', dir);
  const get = (path) => agent.call(`/s/test/faaslang${path}`);
  expect([(await get('')).json, (await get('/add?a=2&b=3')).json]).toEqual(['hello world', 5]);
  expect((await get('/images/square?size=8')).text).toContain('width="8"');
  expect(await get('/none')).toMatchObject({ status: 404, text: 'nothing at /none' });
  const printed = await agent.cli(['faaslang', 'definition', join(dir, 'functions/add.js')]);
  expect(JSON.parse(printed.stdout)).toMatchObject({ name: 'add', bg: { mode: 'params' } });

  const { openapi, servers, paths } = (await get('/openapi.json')).json;
  expect([openapi, servers]).toEqual(['3.1.0', [{ url: `${agent.url}/s/test/faaslang` }]]);
  expect(Object.keys(paths)).toEqual(['/', '/add', '/images/square']);
  expect(paths['/add'].get.parameters).toMatchObject([
    { name: 'a', required: true, schema: { type: 'number' } },
    { name: 'b', required: false, schema: { default: 1 } },
  ]);
  expect(paths['/add'].post.requestBody.content['application/json'].schema.required).toEqual(['a']);
});
