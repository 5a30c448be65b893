import { requireEnvironment } from '../../../../cli/project/environments';
import { findAppFile, loadFunctions } from '../../../../cli/project/load';
import { writeFolder } from '../../../support/deploy-folder';

const FILE = `name: web
schema_version: 20180708
memory: 512
secrets: [A, B]
config: { LEVEL: info, REGION: eu }
triggers:
  - { name: site, type: http, source: /*, host: shop.example }
  - { name: nightly, type: cron, source: '0 3 * * *' }
environments:
  staging:
    memory: 128
    secrets: [A]
    config: { LEVEL: debug }
    triggers:
      - { name: site, host: staging.shop.example }
      - { name: debug, type: http, source: /debug }
  preview:
    memory: 64
`;

const load = (text: string, selection = {}, warn = jest.fn()) =>
  loadFunctions(writeFolder({ 'func.yml': text }), selection, warn)[0]!;

test('an environment replaces keys, merges config, and overrides a trigger by its name', () => {
  expect(load(FILE)).toMatchObject({ memory: 512, environments: ['staging', 'preview'] });
  const fn = load(FILE, { env: 'staging' });
  expect(fn).toMatchObject({
    memory: 128,
    secrets: ['A'],
    config: { LEVEL: 'debug', REGION: 'eu' },
  });
  expect(fn.triggers).toEqual([
    { name: 'site', type: 'http', source: '/*', host: 'staging.shop.example' },
    { name: 'nightly', type: 'cron', source: '0 3 * * *' },
    { name: 'debug', type: 'http', source: '/debug' },
  ]);
});

test('a preview gets the environment `preview` last, if there is one', () => {
  expect(load(FILE, { env: 'staging', preview: 'x' })).toMatchObject({
    memory: 64,
    secrets: ['A'],
  });
  expect(load('memory: 256', { preview: 'x' }).memory).toBe(256);
});

test('it reaches into processes', () => {
  const text = `format: worker
processes: { web: { format: port, memory: 512 }, mail: }
environments: { staging: { memory: 64, processes: { web: { port: 3000 }, mail: { instances: 0 } } } }`;
  expect(load(text, { env: 'staging' }).processes).toMatchObject([
    { format: 'port', memory: 512, port: 3000 },
    { format: 'worker', memory: 64, instances: 0 },
  ]);
});

test.each([
  ['memory: 128', 'memory: -1', ':11: environments.staging.memory: must be at least 0'],
  ['memory: 128', 'version: 1.0.0', ':11: environments.staging.version: is the same in every'],
  ['staging.shop.example', 'a/b', ':15: environments.staging.triggers[0].host: must be a name'],
  ['debug, type: http,', 'debug,', ':16: environments.staging.triggers[1].type: is required'],
  ['source: /*', 'source: x', ':7: triggers[0].source: '],
])('with %s as %s, the error points at the line', (from, to, message) => {
  expect(() => load(FILE.replace(from, to), { env: 'staging' })).toThrow(message);
});

test('app.yaml may name another app; a name that no file has is refused', () => {
  const app = {
    name: 'shop',
    config: { A: '1' },
    environments: { staging: { name: 'shop-staging' } },
  };
  const file = findAppFile(writeFolder({ 'app.yaml': app }), { env: 'staging' }, jest.fn());
  expect(file).toMatchObject({ name: 'shop-staging', config: { A: '1' } });
  expect(() => requireEnvironment('stagign', [file, undefined])).toThrow('Did you mean staging?');
});

test('a file from before the key existed still loads, whatever it holds there', () => {
  expect(load('memory: 256\nenvironments: [a, b]').memory).toBe(256);
});
