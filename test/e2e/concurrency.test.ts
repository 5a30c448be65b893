// Several calls in one container.
import { startAgent, type TestAgent } from '../support/agent';
import { eventually, sleep, underLoad } from '../support/http';

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent()));

const times = <T>(count: number, make: (n: number) => T) =>
  Promise.all(Array.from({ length: count }, (_, n) => make(n)));
const running = (fn, count: number) =>
  eventually(async () =>
    expect(await agent.metric('hotfn_running_calls', `"${fn.name}"`)).toBe(count),
  );

test.each([{ concurrency: 0 }, { concurrency: 1001 }, { concurrency: 2, format: 'json' }])(
  '%j is refused',
  async (keys) => {
    await expect(agent.fn(keys)).rejects.toThrow('400: {"message":"concurrency:');
  },
);

test('a container takes 1,000 calls at once, and they are counted', async () => {
  const fn = await agent.fn({ concurrency: 1000, memory: 256, max_instances: 1 });
  const waiting = times(999, () => fn.do('meet', 1000));
  await running(fn, 999);
  expect(await agent.metric('hotfn_containers', fn.name, 'busy')).toBe(1);
  const answers = [await fn.do('meet', 1000), ...(await waiting)];
  expect(new Set(answers.map(({ json }) => json.instance))).toEqual(new Set([expect.any(String)]));
  expect(await agent.metric('hotfn_calls_total', fn.name, 'success')).toBe(1000);
});

test('another container starts when those there are full', async () => {
  const fn = await agent.fn({ concurrency: 3 });
  const answers = times(5, () => fn.do('meet', 3));
  await running(fn, 2);
  await fn.do('meet', 3);
  expect(new Set((await answers).map(({ json }) => json.instance)).size).toBeLessThanOrEqual(2);
  const held = times(7, () => fn.do('sleep', 60_000).catch(() => {}));
  await running(fn, 7);
  expect(await agent.containers(fn.id)).toHaveLength(3);
  await agent.stop('SIGKILL').then(() => Promise.all([held, agent.start()]));
});

test('and when one is short of processor time', async () => {
  const fn = await agent.fn({ concurrency: 100, cpus: '100m', init_timeout: 60 });
  const load = underLoad(4, async () => (await fn.do('toil', 5)).json.instance);
  await eventually(() => expect(new Set(load.results).size).toBeGreaterThan(1), 90_000);
  await load.stop();
});

test('an error, a timeout and a client that leaves fail no neighbour', async () => {
  const fn = await agent.fn({ concurrency: 10, timeout: 3, max_instances: 1 });
  const { instance } = (await fn.call()).json;
  const late = fn.do('sleep', 60_000);
  await running(fn, 1);
  expect((await fn.do('throw')).status).toBe(502);
  await expect(fn.do('send', 'Infinity', { signal: AbortSignal.timeout(200) })).rejects.toThrow();
  await sleep(1300);
  const neighbour = fn.do('meet', 2);
  const other = fn.do('sleep', 2000);
  await running(fn, 3);
  await fn.do('meet', 2);

  expect((await late).status).toBe(504);
  const next = fn.call();
  expect([(await neighbour).json, (await other).json]).toEqual([{ instance }, { instance }]);
  expect((await next).json.instance).not.toBe(instance);
  await eventually(async () => expect(await agent.containers(fn.id)).toHaveLength(1));
});

test('a crash fails each call in the container with its cause', async () => {
  const fn = await agent.fn({ concurrency: 10 });
  const victims = times(3, () => fn.do('sleep', 60_000));
  await running(fn, 3);
  for (const { json } of [await fn.do('exit', 3), ...(await victims)]) {
    expect(json).toMatchObject({ code: 'crashed', message: expect.stringContaining('code 3') });
  }
});

test('a poisonous queued call uses its own retries, and none of its neighbours’', async () => {
  const fn = await agent.fn({ concurrency: 20, retries: 1, max_instances: 1 });
  const neighbours = await times(4, () => fn.detach('', { 'X-Do': 'sleep', 'X-Arg': '1500' }));
  await running(fn, 4);
  const poison = await fn.detach('', { 'X-Do': 'exit', 'X-Arg': '3' });
  expect(await agent.finished(poison)).toMatchObject({
    status: 'failed',
    retry_count: 1,
    exit_code: 3,
  });
  for (const id of neighbours)
    expect(await agent.finished(id)).toMatchObject({ status: 'success', retry_count: 0 });
});

test('the queue fills a container, and a redeploy lets all its calls finish', async () => {
  const fn = await agent.fn({
    concurrency: 100,
    max_instances: 1,
    config: { DO: 'meet', ARG: '100' },
  });
  const ids = await times(100, () => fn.detach());
  for (const id of ids) expect((await agent.finished(id)).status).toBe('success');

  const old = times(20, () => fn.do('sleep', 1500));
  await running(fn, 20);
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { DO: 'describe' } });
  const { instance } = (await fn.call()).json;
  expect(
    (await old).filter(({ status, json }) => status === 200 && json.instance !== instance),
  ).toHaveLength(20);
  await eventually(async () => expect(await agent.containers(fn.id)).toHaveLength(1));
});

test('Fn’s own Node FDK takes calls at once too', async () => {
  const fn = await agent.fn({ concurrency: 50, max_instances: 1, config: { PROBE: 'fn-76' } });
  const answers = await times(200, (n) => fn.call({ body: { n } }));
  expect(answers.map(({ json }) => json.input.n)).toEqual([...answers.keys()]);
});
