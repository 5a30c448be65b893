import { createHash } from 'node:crypto';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';
import { HOTFN, output, tempDir } from '../support/processes';

let agent: TestAgent;
beforeAll(async () => {
  agent = await startAgent({ defaultNetwork: true });
});

const hotfn = (...args: string[]) =>
  output('node', [HOTFN, ...args], { env: { HOTFN_API_URL: agent.url } });

const example = (name: string) => join(ROOT, 'examples', name);

const deploy = (name: string) =>
  hotfn('deploy', '--app', 'demo', '--create-app', '--local', '--no-bump', example(name));

test('hello stays hot between calls', async () => {
  expect(await deploy('hello')).toContain(`${agent.url}/t/demo/hello`);
  expect((await agent.call('/t/demo/hello', { body: { name: 'Ada' } })).json).toEqual({
    message: 'Hello Ada',
    calls: 1,
  });
  expect(JSON.parse(await hotfn('invoke', 'demo', 'hello'))).toEqual({
    message: 'Hello World',
    calls: 2,
  });
});

test('hello-python', async () => {
  await deploy('hello-python');
  const { json } = await agent.call('/t/demo/hello-python', { body: { name: 'Ada' } });
  expect(json).toEqual({ message: 'Hello Ada' });
});

test('dockerfile', async () => {
  await deploy('dockerfile');
  const { json } = await agent.call('/t/demo/checksum/sha1', { body: 'abc' });
  expect(json).toEqual({ sha1: createHash('sha1').update('abc').digest('hex') });
});

test('shell is a file of 2018, and deploy says so', async () => {
  const args = ['deploy', '--app=demo', '--create-app', '--local', '--no-bump', example('shell')];
  expect((await agent.cli(args)).stderr).toMatch(/2018 file with format: default/);
  const { json, headers } = await agent.call('/r/demo/words', { body: 'one two' });
  expect(json).toEqual({ words: 2 });
  expect(headers['cache-control']).toBe('no-store');
});

test("shell's tests pass, and their app is removed", async () => {
  expect(await hotfn('test', example('shell'))).toMatch(/2 passed, 0 failed/);
  expect(await hotfn('list', 'apps')).not.toContain('test-');
});

test('json-format', async () => {
  await deploy('json-format');
  await agent.call('/t/demo/json-format');
  const { text, headers } = await agent.call('/t/demo/json-format', { body: 'grüße\n\n' });
  expect([text, headers['x-calls']]).toEqual(['GRÜSSE\n\n', '2']);
});

test('http-format', async () => {
  await deploy('http-format');
  for (const body of ['first', 'second']) {
    const { json } = await agent.call('/t/demo/http-format?a=1', { method: 'PUT', body });
    expect(json).toEqual({ method: 'PUT', url: '/t/demo/http-format?a=1', body });
  }
});

test('pipeline: a schedule feeds a second function, and a failure a third', async () => {
  const dir = tempDir();
  cpSync(example('pipeline'), dir, { recursive: true });
  const schedule = join(dir, 'collect/func.yml');
  writeFileSync(schedule, readFileSync(schedule, 'utf8').replace('* * * * *', '* * * * * *'));
  const deployed = JSON.parse(
    await hotfn('deploy', '--all', '--create-app', '--local', '--output=json', dir),
  );
  const logOf = async (name: string) => {
    const { fn } = deployed.find(({ fn }: { fn: { name: string } }) => fn.name === name);
    return (await agent.api('GET', `/v2/fns/${fn.id}/logs`)).text;
  };

  await eventually(async () => expect(await logOf('report')).toContain('of 3 readings is 21'));
  await hotfn('config', 'app', 'pipeline', 'READINGS', 'broken');
  await eventually(async () =>
    expect(await logOf('alert')).toMatch(/collect failed: .*cannot read broken/),
  );
});
