import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { startAgent, type TestAgent } from '../support/agent';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { atEnd } from '../support/processes';

// Private functions on an agent that has no token, where any local program may manage.

let agent: TestAgent;
let dir: string;
let names: Record<string, string>;

beforeAll(async () => {
  agent = await startAgent({ args: ['--spares', '0'] });
  const keys = { runtime: 'node', private: true };
  dir = writeFolder({
    'func.yml': {
      ...keys,
      name: 'plain',
      handler: 'index.run',
      triggers: [{ name: 'web', type: 'http', source: '/web' }],
      tests: [{ input: { body: 'in' }, output: { body: 'got in' } }],
    },
    'index.js': 'exports.run = async (data) => `got ${data}`;',
  });
  const plain = await deployFolder(agent, 'plain', dir);
  const { image, handler } = plain;
  await agent.fn({ name: 'event', image, handler, integration: 'event', private: true });
  const service = writeFolder({
    'func.yml': { ...keys, name: 'service', integration: 'faaslang' },
    'functions/__main__.js': 'module.exports = async (data = "") => `got ${data}`;',
  });
  await deployFolder(agent, 'service', service);
  const source = await agent.ok('POST', '/api/v1/functions', {
    name: 'source',
    runtime: 'nodejs20',
    handler: 'run',
    code: 'exports.run = ({ data }) => `got ${data}`',
  });
  await agent.ok('PUT', `/v2/fns/${source.id}`, { private: true });
  names = { ID: plain.id, URL: agent.url, ALIAS: agent.url.replace('127.0.0.1', 'localhost') };
});

const invoke = (line: string, env = {}) =>
  agent.cli(['invoke', ...line.replace(/ID|URL|ALIAS/g, (name) => names[name]).split(' ')], {
    env,
  });
const JSON_DATA = '--content-type application/json -d {"data":"in"}';

test.each([
  'test plain -d in',
  '--id ID -d in',
  '--name plain -d in',
  'test event -d in',
  `test service ${JSON_DATA}`,
  '--endpoint URL/invoke/ID -d in',
  '--endpoint ALIAS/t/test/web -d in',
  '--endpoint URL/r/test/web -d in',
  '--endpoint URL/f/ID?integration=raw -d in',
  '--endpoint URL/f/test/event?integration=raw -d in',
  `--endpoint URL/s/test/service ${JSON_DATA}`,
  `--endpoint URL/api/v1/functions/source/invoke ${JSON_DATA}`,
])('hotfn invoke %s', async (line) => {
  expect(await invoke(line)).toEqual({
    code: 0,
    stdout: expect.stringContaining('got in'),
    stderr: '',
  });
});

test.each(['plain -d in', 'event -d in', `service ${JSON_DATA}`])(
  'hotfn invoke --async %s',
  async (line) => {
    const { stdout, stderr } = await invoke(`--async ${line}`);
    expect(stderr).toBe('');
    expect(await agent.finished(stdout.trim())).toMatchObject({
      status: 'success',
      output: 'got in',
    });
  },
);

test('hotfn test --remote', async () => {
  expect(await agent.cli(['test', '--remote', 'test', dir])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('1 passed, 0 failed'),
  });
});

test('a token that is meant for another agent is no obstacle, and the function sees none', async () => {
  const probe = await agent.fn({ private: true });
  const { code, stdout } = await invoke(probe.id, { HOTFN_TOKEN: 'of-another-agent' });
  expect(code).toBe(0);
  expect(JSON.parse(stdout).headers).not.toHaveProperty('authorization');
});

test('another server is sent no token, and an unknown path is still a 404', async () => {
  const server = createServer((req, res) => res.end(req.headers.authorization ?? 'no token'));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => server.close());
  const { port } = server.address() as AddressInfo;
  expect((await invoke(`--endpoint 127.0.0.1:${port}/t/test/web`)).stdout).toBe('no token');
  expect((await invoke('--endpoint URL/t/none/web')).stderr).toContain('status 404');
});

test('a caller that cannot manage is still refused', async () => {
  expect((await agent.call('/t/test/web')).status).toBe(401);
  const path = `/v2/apps/${(await agent.app()).id}/service-tokens`;
  const fromPage = await agent.call(path, { body: '', headers: { Origin: 'http://a.test' } });
  expect(fromPage.status).toBe(403);
});

test('a service token opens one app for a minute, and is not stored', async () => {
  const { id } = await agent.app();
  const foreign = await agent.fn({ private: true }, 'other');
  const before = Date.now();
  const { token, expires_at } = await agent.ok('POST', `/v2/apps/${id}/service-tokens`);
  expect(Date.parse(expires_at)).toBeGreaterThanOrEqual(before + 60_000);
  expect(Date.parse(expires_at)).toBeLessThanOrEqual(Date.now() + 60_000);
  const headers = { Authorization: `Bearer ${token}` };
  expect((await agent.call('/t/test/web', { headers })).status).toBe(200);
  expect((await foreign.call({ headers })).status).toBe(401);
  expect((await agent.ok('GET', `/v2/apps/${id}/tokens`)).items).toEqual([]);
});
