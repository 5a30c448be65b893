import { startAgent, PROBE_IMAGE, type TestAgent } from '../support/agent';
import { buildProbe } from '../support/build-images';
import { eventually, underLoad } from '../support/http';
import { atEnd, docker, run } from '../support/processes';

let agent: TestAgent;
beforeAll(async () => {
  agent = await startAgent();
  await agent.app();
});

const http = (name: string, source = `/${name}`) => ({ name, type: 'http', source });
const deploy = (name: string, keys = {}) =>
  agent.api('PUT', `/v2/deploy/apps/test/fns/${name}`, {
    image: PROBE_IMAGE,
    triggers: [http(name)],
    ...keys,
  });
const envOf = async (path: string, body?: string) => (await agent.call(path, { body })).json.env;

test('a redeploy and a config change under 16 connections drop no call', async () => {
  const { fn } = (await deploy('busy')).json;
  const load = underLoad(16, () => agent.call('/t/test/busy'));
  await load.progress();
  expect((await deploy('busy', { memory: 160 })).status).toBe(200);
  expect((await envOf('/t/test/busy')).FN_MEMORY).toBe('160');
  await load.progress();
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { COLOUR: 'green' } });
  expect((await envOf('/t/test/busy')).COLOUR).toBe('green');
  await load.progress();
  expect((await load.stop()).filter((answer) => answer.status !== 200)).toEqual([]);
  await eventually(async () => {
    const envs = await docker(
      'inspect',
      '--format',
      '{{.Config.Env}}',
      ...(await agent.containers(fn.id)),
    );
    expect(envs.split('\n').filter((env) => !env.includes('COLOUR=green'))).toEqual([]);
  });
});

test('a deploy leaves its container hot, and one that does not start changes nothing', async () => {
  const { fn } = (await deploy('guarded')).json;
  const first = await agent.call('/t/test/guarded');
  expect((await agent.ok('GET', `/v2/calls/${first.headers['fn-call-id']}`)).cold_start).toBe(
    false,
  );
  for (const [format, START] of [
    ['http-stream', 'exit'],
    ['json', 'exit'],
    ['json', 'toil'],
  ]) {
    const refused = await deploy('guarded', {
      format,
      memory: 200,
      init_timeout: 60,
      config: { START },
      triggers: [],
    });
    expect([refused.status, refused.json]).toMatchObject([
      502,
      { exit_code: 3, log: [expect.stringContaining('left-pad')] },
    ]);
  }
  expect(await agent.ok('GET', `/v2/fns/${fn.id}`)).toEqual(fn);
  expect((await agent.call('/t/test/guarded')).json.instance).toBe(first.json.instance);
});

test('a revision runs the image that it was given, and an update takes the tag’s new one', async () => {
  const image = `hotfn-test/moving-${process.pid}`;
  atEnd(() => run('docker', ['rmi', '--force', image]));
  await docker('tag', PROBE_IMAGE, image);
  const fn = await agent.fn({ image });
  buildProbe(image, 'hello');
  expect((await fn.call()).json).toHaveProperty('instance');
  expect((await agent.ok('PUT', `/v2/fns/${fn.id}`, { image })).revision).toBe(2);
  expect((await fn.call()).json).toEqual({ message: 'Hello World' });
  expect((await agent.ok('PUT', `/v2/fns/${fn.id}`, { image })).revision).toBe(2);
  expect((await agent.ok('POST', `/v2/fns/${fn.id}/rollback`)).revision).toBe(3);
  expect((await fn.call()).json).toHaveProperty('instance');
});

test('a tag names a revision, and keeps it when others are pruned', async () => {
  const fn = await agent.fn({ memory: 100 });
  await agent.ok('PUT', `/v2/fns/${fn.id}/tags/stable`);
  for (let memory = 101; memory <= 125; memory++)
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { memory });
  const { items } = await agent.ok('GET', `/v2/fns/${fn.id}/revisions`);
  expect([items.length, items[0].number, items.at(-1)]).toMatchObject([
    21,
    26,
    { number: 1, tags: ['stable'] },
  ]);
  expect((await envOf(`/invoke/${fn.id}?tag=stable`, '')).FN_MEMORY).toBe('100');
  expect((await envOf(`/invoke/${fn.id}?tag=$latest`, '')).FN_MEMORY).toBe('125');
  expect((await agent.call(`/invoke/${fn.id}?tag=constructor`, { body: '' })).status).toBe(404);
  expect((await agent.api('PUT', `/v2/fns/${fn.id}/tags/Bad`)).status).toBe(400);
  expect((await agent.ok('POST', `/v2/fns/${fn.id}/rollback`, { tag: 'stable' })).memory).toBe(100);
});

test('a deploy removes what its file no longer declares, and keeps what was set by hand', async () => {
  const first = {
    timeout: 9,
    retries: 2,
    config: { A: '1', B: '2' },
    triggers: [http('a', '/x'), http('b', '/y'), http('c')],
  };
  const { fn } = (await deploy('tidy', first)).json;
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { idle_timeout: 99, config: { HAND: '3' } });
  await agent.ok('POST', '/v2/triggers', { app_id: fn.app_id, fn_id: fn.id, ...http('hand') });
  const second = (
    await deploy('tidy', { config: { A: '1' }, triggers: [http('a', '/y'), http('b', '/x')] })
  ).json;
  expect(second.fn).toMatchObject({ timeout: 30, retries: 0, idle_timeout: 99 });
  expect(second.fn.config).toEqual({ A: '1', HAND: '3' });
  const { items } = await agent.ok('GET', `/v2/triggers?app_id=${fn.app_id}&fn_id=${fn.id}`);
  expect(items.map(({ name, source }) => name + source)).toEqual(['a/y', 'b/x', 'hand/hand']);
  expect((await deploy('rival', { triggers: [http('r', '/x')] })).status).toBe(409);
});

test('sources may have parameters and a wildcard, and an exact path wins', async () => {
  const sources = ['/users/:id', '/users/me', '/api/*', '/api/:version/ping'];
  await deploy('paths', { triggers: sources.map((source, n) => http(`t${n}`, source)) });
  const paramsOf = async (path: string) => (await agent.call(`/t/test${path}`)).json.params;
  expect(await paramsOf('/users/a%2Fb%20%C3%A9')).toEqual({ id: 'a/b é' });
  expect(await paramsOf('/users/me')).toEqual({});
  expect(await paramsOf('/api/v1/ping')).toEqual({ version: 'v1' });
  expect(await paramsOf('/api/v1/a/b')).toEqual({ '*': 'v1/a/b' });
  expect((await agent.call('/t/test/users/1/more')).status).toBe(404);
});

test('min_instances are started at once, outlive the idle timeout, and go with the function', async () => {
  const fn = await agent.fn({ min_instances: 2, idle_timeout: 1 });
  const idle = () => agent.metric('hotfn_containers', `fn="${fn.name}"`, 'state="idle"');
  await eventually(async () => expect(await idle()).toBe(2));
  const before = await agent.containers(fn.id);
  expect(before).toHaveLength(2);
  const answer = await fn.do('sleep', 1600);
  expect((await agent.ok('GET', `/v2/calls/${answer.headers['fn-call-id']}`)).cold_start).toBe(
    false,
  );
  expect(await agent.containers(fn.id)).toEqual(before);
  await agent.ok('DELETE', `/v2/fns/${fn.id}`);
  await eventually(async () => expect(await agent.containers(fn.id)).toEqual([]));
});

test('a burst is served by no more containers than max_instances', async () => {
  const fn = await agent.fn({ max_instances: 3 });
  const answers = await Promise.all(Array.from({ length: 60 }, () => fn.do('sleep', 200)));
  const instances = new Set(answers.map(({ json }) => json.instance));
  expect([instances.has(undefined), instances.size > 1, instances.size <= 3]).toEqual([
    false,
    true,
    true,
  ]);
  expect(await agent.metric('hotfn_calls_total', `fn="${fn.name}"`, 'status="success"')).toBe(60);
  expect(await agent.metric('hotfn_call_duration_seconds_sum', `fn="${fn.name}"`)).toBeGreaterThan(
    11,
  );
  expect(await agent.metric('hotfn_cold_starts_total', `fn="${fn.name}"`)).toBe(instances.size);
});

test('the engine’s refusal reaches the operator', async () => {
  const misled = await startAgent({ args: ['--network', 'no-such-network'] });
  const { status, json } = await (await misled.fn()).call();
  expect([status, json.message]).toEqual([
    502,
    expect.stringMatching(/^Docker refused: .*no-such-network/),
  ]);
  // A spare meets the same refusal, a moment later.
  await eventually(async () => expect(await misled.containers()).toEqual([]));
});

test('what a rollback brings back is gone after the next deploy, and what was set by hand stays', async () => {
  const app = await agent.app('removed');
  await agent.ok('PUT', `/v2/apps/${app.id}/secrets/API_KEY`, { value: 'hunter2' });
  const deploy = async (keys = {}) =>
    (await agent.ok('PUT', '/v2/deploy/apps/removed/fns/f', { image: PROBE_IMAGE, ...keys })).fn;
  const { id } = await deploy({ secrets: ['API_KEY'], memory: 256 });
  await agent.ok('PUT', `/v2/fns/${id}`, { timeout: 7 });
  const expected = await deploy();
  expect(expected).toMatchObject({ memory: 128, timeout: 7 });
  expect(await agent.ok('POST', `/v2/fns/${id}/rollback`)).toMatchObject({ memory: 256 });

  const latest = { revision: 5, traffic: [{ revision: 5, weight: 100 }] };
  expect(await deploy()).toEqual({ ...expected, ...latest, updated_at: expect.any(String) });
  const { env } = (await agent.call(`/invoke/${id}`, { body: '' })).json;
  expect([env.API_KEY, env.FN_MEMORY]).toEqual([undefined, '128']);
});
