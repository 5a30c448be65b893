// Alerts, from a failing function to a webhook, on an agent whose clock skips the waits.
import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';
import { startWebhook } from '../support/webhook';

let agent: TestAgent;
let app;
let hook: Awaited<ReturnType<typeof startWebhook>>;

// It skips no time, since minutes that passed while a container starts would make its queue look stuck.
const until = (fn, ...types: string[]) =>
  eventually(() => expect(hook.about(fn)).toEqual(types.map((type) => `hotfn.${type}`)));

beforeAll(async () => {
  hook = await startWebhook();
  agent = await startAgent({ driver: 'process', skipsTime: true });
  app = await agent.app();
  await agent.ok('POST', `/v2/apps/${app.id}/alerts`, { webhook: hook.url });
});

test('a test is delivered, and says so if it is not', async () => {
  expect((await agent.cli(['alert', 'test', 'test'])).stdout).toBe('Delivered to hotfn-alert-1\n');
  expect(hook.received.find(({ event }) => event.type === 'hotfn.test').text).toContain(
    'test of the alerts',
  );
  hook.refusals = 1;
  const [{ call_id }] = (await agent.ok('POST', `/v2/apps/${app.id}/alerts/test`)).items;
  expect(await agent.finished(call_id)).toMatchObject({
    status: 'failed',
    error: expect.stringContaining('500'),
  });

  const paths = ['alerts', 'history', 'calls', 'logs', 'secrets'].map(
    (one) => `/v2/apps/${app.id}/${one}`,
  );
  for (const path of [...paths, `/v2/fns?app_id=${app.id}`, `/v2/calls/${call_id}/steps`])
    expect(JSON.stringify(await agent.ok('GET', path))).not.toContain('T0KEN');
});

test('no caller can forge one', async () => {
  const event = { type: 'hotfn.function.failing', source: 'me', data: { text: 'forged' } };
  const [{ function_id }] = (await agent.ok('GET', `/v2/apps/${app.id}/alerts`)).items;
  expect((await agent.api('POST', '/v2/apps/test/events', event)).status).toBe(400);
  expect((await agent.api('POST', `/invoke/${function_id}`, event)).status).toBe(403);
});

test('another type with the same prefix is an ordinary event, and reaches no webhook', async () => {
  const { id: ownId } = await agent.app('own');
  await agent.ok('POST', `/v2/apps/${ownId}/alerts`, { webhook: hook.url });
  const fns = [];
  for (const source of ['*', 'hotfn.*', 'hotfn.deployed']) {
    const fn = await agent.fn({}, 'own');
    fns.push(fn.id);
    const trigger = { app_id: ownId, fn_id: fn.id, name: 'e', type: 'event', source };
    await agent.ok('POST', '/v2/triggers', trigger);
  }
  await agent.ok('POST', '/v2/apps/own/events', { type: 'hotfn.deployed', source: 'ci' });
  const { items } = await agent.ok('GET', `/v2/apps/${ownId}/calls`);
  expect(items.map(({ function_id }) => function_id).sort()).toEqual(fns.sort());
});

test('an incident has one message, retried, and one for its end; a failing handler starts no loop', async () => {
  const [fn, handler, everything] = [
    await agent.fn(),
    await agent.fn({ config: { DO: 'throw' }, retries: 2 }),
    await agent.fn(),
  ];
  for (const [{ id }, source] of [
    [handler, 'hotfn.function.*'],
    [everything, '*'],
  ])
    await agent.ok('POST', '/v2/triggers', {
      app_id: app.id,
      fn_id: id,
      name: 'e',
      type: 'event',
      source,
    });
  hook.refusals = 1;
  for (let calls = 0; calls < 5; calls++) await fn.do('throw');
  await until(fn, 'function.failing');
  await until(handler, 'function.failing');
  expect(hook.received.find(({ event }) => event.subject === fn.name).text).toMatch(
    /is failing: .*out of range/,
  );

  const { items: deliveries } = await agent.ok('GET', `/v2/apps/${app.id}/calls?per_page=100`);
  for (const { id } of deliveries) await agent.finished(id);

  // It is still known after a restart, and so is not announced again.
  await agent.stop('SIGKILL');
  await agent.start();
  for (let calls = 0; calls < 5; calls++) await fn.do('throw');
  const incidents = async () => (await agent.ok('GET', `/v2/apps/${app.id}/alerts`)).incidents;
  expect(await incidents()).toHaveLength(2);
  await fn.call();
  await agent.skipUntil(30_000, async () =>
    expect(await incidents()).toMatchObject([{ function: handler.name }]),
  );
  await until(fn, 'function.failing', 'function.recovered');

  const callsOf = async ({ id }) => (await agent.ok('GET', `/v2/fns/${id}/calls`)).items;
  expect((await callsOf(handler)).map(({ input }) => input.subject)).toEqual([fn.name, fn.name]);
  expect(await callsOf(everything)).toEqual([]);
});

test('a withdrawn canary is announced, and is in the history', async () => {
  const deploy = (keys = {}) =>
    agent.ok('PUT', '/v2/deploy/apps/test/fns/web', { image: agent.probeImage(), ...keys });
  await deploy();
  const { fn } = await deploy({ memory: 256, canary: { weight: 50, min_calls: 10 } });
  await agent.ok('PUT', `/v2/fns/${fn.id}/tags/new`, {});
  await eventually(async () => {
    await agent.call(`/invoke/${fn.id}?tag=new`, { body: '', headers: { 'X-Do': 'throw' } });
    expect((await agent.ok('GET', `/v2/fns/${fn.id}`)).canary.state).toBe('withdrawn');
  });
  await eventually(() => expect(hook.about(fn)).toContain('hotfn.canary.withdrawn'));
  expect((await agent.ok('GET', `/v2/apps/${app.id}/history?function=web`)).items[0]).toMatchObject(
    {
      author: 'hotfn',
      text: expect.stringContaining('Withdrew the canary, revision 2'),
    },
  );
});

test('a deleted webhook leaves no secret behind', async () => {
  await agent.ok('DELETE', `/v2/apps/${app.id}/alerts/hotfn-alert-1`);
  expect((await agent.ok('GET', `/v2/apps/${app.id}/secrets`)).items).toEqual([]);
});
