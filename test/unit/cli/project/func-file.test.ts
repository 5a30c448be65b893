import { join } from 'node:path';
import fc from 'fast-check';
import { CliError } from '../../../../cli/errors';
import { loadApp } from '../../../../cli/project/app-file';
import { loadFunction, loadTests } from '../../../../cli/project/func-file';
import { findFunctionFolders } from '../../../../cli/project/locate';
import { folder, SAVED_AS } from '../folders';

const NEW = 'schema_version: 20180708\n';
const CLEAN = `${NEW}name: hello
version: "1.0"
runtime: node
memory: 256
config:
  GREETING: grüß 😀
  PORT: "8080"
triggers:
  - name: hello
    type: http
    source: /hello
`;

function load(content: string | Buffer, file = 'func.yml') {
  const warnings: string[] = [];
  const dir = folder({ [file]: content });
  const fn = loadFunction(dir, { warn: (line) => warnings.push(line.replace(`${dir}/`, '')) });
  return { ...fn, dir: undefined, yaml: undefined, warnings };
}

describe('as people save it', () => {
  test.each(Object.entries(SAVED_AS))('%s', (_, save) => {
    expect(load(save(CLEAN))).toEqual(load(CLEAN));
    expect(load(save(CLEAN)).config).toEqual({ GREETING: 'grüß 😀', PORT: '8080' });
  });

  test('quotes make no difference', () => {
    const loose = CLEAN.replace('"1.0"', '1.0').replace('256', '"256"').replace('"8080"', '8080');
    expect(load(loose)).toEqual(load(CLEAN));
  });

  test('config values keep the text that was written', () => {
    const config = { A: '1.10', B: '007', C: 'True', D: '0x1F', E: '1e3', F: '', '08': 'no' };
    const lines = Object.entries(config).map(([key, value]) => `  ${key}: ${value}\n`);
    expect(load(`${NEW}config:\n${lines.join('')}`).config).toEqual(config);
  });

  test('annotations keep their types', () => {
    const { annotations } = load(`${NEW}annotations:\n  a: 1\n  b: { c: [true, "2"] }\n`);
    expect(annotations).toEqual({ a: 1, b: { c: [true, '2'] } });
  });

  test('YAML 1.1 flags, empty keys, anchors and merges', () => {
    const fn = load(
      `${NEW}private: yes\ntriggers:\nx-env: &env\n  A: 1.0\nconfig:\n  <<: *env\n  B: 2\n`,
    );
    expect(fn).toMatchObject({
      private: true,
      triggers: [],
      config: { A: '1.0', B: '2' },
      warnings: [],
    });
  });

  test('func.json, indented with tabs', () => {
    const json = JSON.stringify(
      { schema_version: 20180708, memory: '64', config: { A: 1 } },
      null,
      '\t',
    );
    expect(load(json, 'func.json')).toMatchObject({ memory: 64, config: { A: '1' } });
  });

  test('a command is split at spaces, except inside quotes', () => {
    const fn = load(`entrypoint: sh -c "echo 'a  b'" $HOME\\n\ncmd: [one two, 3]\n`);
    expect(fn.entrypoint).toEqual(['sh', '-c', "echo 'a  b'", '$HOME\\n']);
    expect(fn.cmd).toEqual(['one two', '3']);
  });
});

describe('a mistake is reported with its file, line and key', () => {
  test.each([
    ['memory: lots', '2: memory: must be a number, not "lots"'],
    ['memory: -1', '2: memory: must be at least 0'],
    ['timeout: 1.5', '2: timeout: must be a whole number'],
    ['private: maybe', '2: private: must be true or false'],
    [
      'format: jsno',
      '2: format: must be one of http-stream, default, json, http, port, worker, job, lambda. Did you mean json?',
    ],
    ['cpus: fast', '2: cpus: must be like 100m'],
    ['name: two words', '2: name: may hold only'],
    ['version: 1 2', '2: version: must suit an image tag'],
    ['entrypoint: sh -c "echo', '2: entrypoint: has a quote that is not closed'],
    ['run_image: "a\\nRUN b"', '2: run_image: is not the name of a Docker image'],
    ['config:\n  A: 1\n  B: [2]', '4: config.B: must be a single value'],
    ['config:\n  A=1', '2: config: must be lines of "key: value"'],
    ['config:\n\u00a0\u00a0A: 1', '3: \u00a0\u00a0A: has a space'],
    ['config:\n\tA: 1', '3: Tabs are not allowed'],
    ['memory: 1\nmemory: 2', '3: memory: is given twice'],
    ['memory 1\ntimeout: 2', '2: expected "key: value"'],
    ['description: * * * * *', '2: text that starts with * must be in quotes'],
    ['triggers:\n  name: a', '2: triggers: must be a list'],
    ['triggers:\n- name: a\n  type: http', '3: triggers[0].source: is required'],
    [
      'triggers:\n- name: a\n  type: cron\n  source: often',
      '5: triggers[0].source: must be a cron',
    ],
    [
      'triggers:\n- { name: a, type: http, source: /a }\n- { name: a, type: http, source: /b }',
      '4: triggers[1].name: an earlier trigger',
    ],
  ])('%j', (text, message) => {
    expect(() => load(NEW + text)).toThrow(`greeter/func.yml:${message}`);
  });

  test('every mistake at once', () => {
    expect(() => load('memory: a\ntimeout: b\n')).toThrow(/:1: memory.*\n.*:2: timeout/);
  });

  test('a legacy code page is refused, not guessed', () => {
    const bytes = Buffer.from('name: a\nconfig:\n  A: grüß\n', 'latin1');
    expect(() => load(bytes)).toThrow(/func.yml:3: .* Save the file as UTF-8/);
  });

  test('a misspelt key is a warning that names the likely one', () => {
    expect(load(`${NEW}idleTimeout: 5\nexpects:\n  confg: []\nzebra: 1\n`).warnings).toEqual([
      'func.yml:2: idleTimeout: unknown key, ignored. Did you mean idle_timeout?',
      'func.yml:4: expects.confg: unknown key, ignored. Did you mean config?',
      'func.yml:5: zebra: unknown key, ignored',
    ]);
  });

  test('no file, however mangled, crashes the reader', () => {
    const piece = fc.constantFrom(
      ...[
        'config:',
        'triggers:',
        'tests:',
        'headers:',
        'annotations:',
        'cmd:',
        '__proto__:',
        'name:',
      ],
      ...[
        '\n',
        '\n  ',
        '\n- ',
        ' ',
        '[',
        ']',
        '{',
        '}',
        '&a ',
        '*a',
        '<<: ',
        '!!binary ',
        '? ',
        '~',
        '1',
      ],
    );
    const dir = fc
      .array(piece, { maxLength: 12 })
      .map((pieces) => folder({ 'func.yml': pieces.join('') }));
    const survives = (path: string): boolean => {
      try {
        return Boolean(loadFunction(path));
      } catch (error) {
        return error instanceof CliError;
      }
    };
    fc.assert(fc.property(dir, survives), { seed: 1, numRuns: 400 });
  });
});

describe('a file of 2018', () => {
  test('has the default format, and a route named after its folder', () => {
    expect(load('name: someone/hi\n')).toMatchObject({
      name: 'hi',
      format: 'default',
      assumedDefaultFormat: true,
      path: '/greeter',
      triggers: [{ name: 'hi', type: 'http', source: '/greeter' }],
    });
  });

  test('keeps the keys of its time', () => {
    const fn = load(
      'format: json\npath: /a\ntype: async\ncpus: 0.1\nheaders:\n  A: 1\n  B: [2, 3]\n',
    );
    expect(fn).toMatchObject({
      format: 'json',
      assumedDefaultFormat: false,
      path: '/a',
      type: 'async',
      cpus: '100m',
    });
    expect(fn.headers).toEqual({ A: ['1'], B: ['2', '3'] });
  });

  test.each([NEW, 'handler: a.b\n', 'integration: event\n'])('is not one that has %j', (text) => {
    expect(load(text)).toMatchObject({ name: 'greeter', format: 'http-stream', triggers: [] });
  });

  test('has its tests replaced by a test.json', () => {
    const files = { 'func.yml': 'tests:\n- name: inline\n' };
    const testsOf = (dir: string) => loadTests(loadFunction(dir), () => {});
    expect(testsOf(folder(files))).toEqual([{ name: 'inline' }]);
    const dir = folder({ ...files, 'test.json': '{"tests":[{"input":{"body":{"a":1}}}]}' });
    expect(testsOf(dir)).toEqual([{ input: { body: { a: 1 } } }]);
  });
});

test('app.yaml is read as func.yml is', () => {
  const dir = folder({ 'app.yaml': SAVED_AS['UTF-16BE']!('name: 2024\nconfig:\n  A: true\n') });
  expect(loadApp([folder(), dir], () => {})).toEqual({ name: '2024', config: { A: 'true' } });
  const bad = folder({ 'app.yml': 'name: a\nsyslog_url: nowhere\n' });
  expect(() => loadApp([bad], () => {})).toThrow('app.yml:2: syslog_url: must be a tcp://');
});

test('functions are found at any depth, but not among dependencies', () => {
  const files = ['func.yml', 'a/b/func.yaml', 'a/node_modules/c/func.yml', '.git/func.json'];
  const root = folder(Object.fromEntries(files.map((path) => [path, ''])));
  expect(findFunctionFolders(root)).toEqual([root, join(root, 'a/b')]);
});
