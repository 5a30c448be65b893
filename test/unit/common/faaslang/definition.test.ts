import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { parseDefinition } from '../../../../common/faaslang/parser/definition';
import { readDefinition, readDefinitions } from '../../../../cli/project/faaslang-service';
import { SERVICE_TEMPLATE } from '../../../../cli/project/faaslang-template';

const root = mkdtempSync(join(tmpdir(), 'hotfn-faaslang-'));
afterAll(() => rmSync(root, { recursive: true }));

function service(files) {
  const dir = mkdtempSync(join(root, 'service-'));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), text as string);
  }
  return dir;
}

const parse = (source) => parseDefinition('functions/f.js', source);
const commented = (lines, params = '') =>
  `/**\n${lines.map((line) => ` * ${line}\n`).join('')} */\nmodule.exports = async (${params}) => 1;`;
const PLAIN = 'module.exports = async () => 1;';

const GREEK = {
  name: 'my_function',
  format: { language: 'nodejs', async: true },
  description: 'This is my function, it likes the greek alphabet',
  bg: { mode: 'info', value: '' },
  charge: 1,
  context: null,
  params: [
    { name: 'alpha', type: 'string', description: 'Some letters, I guess' },
    { name: 'beta', type: 'number', defaultValue: 2, description: 'And a number' },
    { name: 'gamma', type: 'boolean', description: 'True or false?' },
  ],
  returns: { type: 'object', description: 'some value' },
};

describe('the specification’s examples', () => {
  test('my_function, whose context parameter makes `context` an object', () => {
    const source = `/**
* This is my function, it likes the greek alphabet
* @param {String} alpha Some letters, I guess
* @param {Number} beta And a number
* @param {Boolean} gamma True or false?
* @returns {Object} some value
*/
module.exports = async function my_function (alpha, beta = 2, gamma, context) {};`;
    const file = join(service({ 'my_function.js': source }), 'my_function.js');
    expect(readDefinition(file)).toMatchObject({ ...GREEK, context: {} });
  });

  test('a default before a required parameter, then context and callback', () => {
    const { params, context, format } = parse(`/**
* @param {Number} myVar A number
* @param {String} requiredVar must be a string!
* @returns {String}
*/
module.exports = (myVar = 1, requiredVar, context, callback) => {};`);
    expect(params.map((param) => param.defaultValue)).toEqual([1, undefined]);
    expect([context, format.async]).toEqual([{}, false]);
  });

  test('an untyped first parameter', () => {
    expect(parse('module.exports = (imageName, callback) => {};').params).toEqual([
      { name: 'imageName', type: 'any', description: '' },
    ]);
  });
});

test('every tag', () => {
  const lines = [
    'Two',
    'lines',
    '@bg params a',
    '@keys K L',
    '@charge 0',
    '@acl *',
    'user bob deny',
  ];
  expect(parse(commented(lines))).toMatchObject({
    description: 'Two lines',
    bg: { mode: 'params', value: 'a' },
    keys: ['K', 'L'],
    charge: 0,
    acl: { '*': true, user: { bob: false } },
  });
});

test('types come from literal defaults, in a file with current syntax', () => {
  const { params } = parse(
    'class A { #x = 1n }\nmodule.exports = async (a = -1.5, b = `t`, c = [null], d = { e: true }, f = null) => a?.b ?? c;',
  );
  expect(params.map(({ type, defaultValue }) => [type, defaultValue])).toEqual([
    ['number', -1.5],
    ['string', 't'],
    ['array', [null]],
    ['object', { e: true }],
    ['any', null],
  ]);
});

test.each([
  ['\n\nmodule.exports = (', 3, 'SyntaxError'],
  ['exports.f = 1;', 1, 'must assign a function'],
  [`${PLAIN}\n${PLAIN}`, 2, 'more than once'],
  ['\nmodule.exports = f;', 2, 'must be assigned a function'],
  ['module.exports = async function* () {};', 1, 'generator'],
  ['module.exports = (a) => {};', 1, 'named "callback"'],
  ['module.exports = async (a,\ncallback) => {};', 2, 'async function cannot'],
  ['module.exports = async (context, a) => {};', 1, 'must be the last'],
  ['module.exports = async (context = 1) => {};', 1, 'cannot have a default'],
  ['module.exports = async ({ a }) => {};', 1, 'plain name'],
  ['module.exports = async (a =\nDate.now()) => {};', 2, 'must be a literal'],
  ['module.exports = async (a = {}) => {};', 1, 'first parameter cannot be an object'],
  ['module.exports = async (_) => {};', 1, 'must hold a letter'],
  [commented(['@param {object} a'], 'a'), 4, 'first parameter cannot be an object'],
  [commented(['@param {integer} a'], 'a = 1.5'), 4, 'default value is 1.5'],
  [commented(['@param {string} b'], 'a'), 2, 'stands where the function has "a"'],
  [commented(['@param {string} a'], 'a, b'), 4, 'has 1 @param'],
  [commented(['Text', '@param {date} a'], 'a'), 3, '{date} is not one of'],
  [commented(['@param a'], 'a'), 2, 'must start with a type'],
  [commented(['@returns {any}', '@bg info']), 3, 'must come before @returns'],
  [commented(['@see x']), 2, '@see is not one of'],
  [commented(['@bg later']), 2, '@bg must be'],
  [commented(['@charge 101']), 2, '0 to 100'],
  [commented(['@acl', 'user bob deny']), 3, 'default already'],
])('%j is refused at line %i', (source, line, message) => {
  const read = () => readDefinitions(service({ 'functions/f.js': source }));
  expect(read).toThrow(`functions/f.js:${line}: `);
  expect(read).toThrow(message);
});

describe('a service', () => {
  test('names its functions by their paths', () => {
    const paths = ['__main__', '__notfound__', 'a-b/__main__', 'a-b/__notfound__', 'a-b/c'];
    const files = Object.fromEntries(paths.map((path) => [`functions/${path}.js`, PLAIN]));
    const definitions = readDefinitions(service({ ...files, 'functions/notes.md': '' }));
    expect(definitions.map(({ name }) => name)).toEqual([
      '',
      ':notfound',
      'a-b',
      'a-b:notfound',
      'a-b/c',
    ]);
  });

  test.each([
    [{ 'index.js': PLAIN }, 'no functions/ folder'],
    [{ 'functions/1st.js': PLAIN }, 'must start with a letter'],
    [{ 'functions/a.js': PLAIN, 'functions/a/__main__.js': PLAIN }, '"a" already'],
  ])('%j is refused', (files, message) => {
    expect(() => readDefinitions(service(files))).toThrow(message);
  });

  test('can be the template', () => {
    expect(readDefinitions(service(SERVICE_TEMPLATE))).toHaveLength(2);
  });
});

describe('definition.json', () => {
  const read = (json) =>
    readDefinitions(
      service({
        'definition.json': typeof json === 'string' ? json : JSON.stringify(json, null, 2),
        'functions/my_function.js': 'module.exports = require("../elsewhere");',
      }),
    );

  test('replaces parsing, alone or in an array, and keeps further fields', () => {
    const extended = { ...GREEK, context: { user: ['id'] }, owner: 'ada' };
    const expected = [{ ...extended, pathname: 'functions/my_function.js' }];
    expect(read(extended)).toEqual(expected);
    expect(read([extended])).toEqual(expected);
  });

  test.each(['name', 'format', 'description', 'bg', 'charge', 'params', 'returns'])(
    'needs %s',
    (field) => expect(() => read({ ...GREEK, [field]: undefined })).toThrow(`json:1: ${field}: `),
  );

  test.each(['name', 'type', 'description'])('needs each parameter’s %s', (field) => {
    const params = [{ ...GREEK.params[0], [field]: undefined }];
    expect(() => read({ ...GREEK, params })).toThrow(`params.0.${field}: `);
  });

  test.each([
    [{ ...GREEK, charge: 1.5 }, 'definition.json:12: charge'],
    [{ ...GREEK, params: [{ ...GREEK.params[0], defaultValue: 1 }] }, ':19: params.0.defaultValue'],
    [{ ...GREEK, returns: { ...GREEK.returns, defaultValue: {} } }, 'cannot have a defaultValue'],
    [{ ...GREEK, pathname: 'functions/../x.js' }, 'must be a .js file in functions/'],
    [{ ...GREEK, name: 'other' }, 'needs the file functions/other.js'],
    ['{\n"a": 1,\n}', 'definition.json:3: not JSON'],
  ])('fault %# names its place', (json, message) => expect(() => read(json)).toThrow(message));
});
