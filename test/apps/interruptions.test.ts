// Releases, jobs and restarts, when something else happens in the middle of them.
import { startAgent, type TestAgent } from '../support/agent';
import { appOn, expectOneWriterAtATime, type TestApp } from '../support/apps';
import { eventually, sleep, underLoad } from '../support/http';
import { docker } from '../support/processes';
import { deployWorkflow, stepOf } from '../support/workflows';

const GATE = 'until [ -e /tmp/go ]; do sleep 0.05; done';
let agent: TestAgent;
let app: TestApp;

const restart = (on = agent) => on.ok('POST', '/v2/system/restart', {});
const failuresOf = (answers) => answers.filter((answer) => answer.status !== 200);

async function crash() {
  await agent.stop('SIGKILL');
  await agent.start();
}

function containerNamed(part: string) {
  return eventually(async () => {
    const id = await docker('ps', '--quiet', `--filter=name=hotfn-test-${part}`);
    expect(id).toMatch(/^\w+$/);
    return id;
  });
}

beforeAll(async () => {
  agent = await startAgent({ args: ['--spares', '0', '--drain-timeout', '15'] });
  await agent.app();
  app = appOn(agent);
});

test('an agent that is killed in a release command leaves the old revision, and the next deploy runs', async () => {
  await app.deploy('cut', { config: { VERSION: '1' } });
  const cut = app.attempt('cut', { release: GATE, config: { VERSION: '2' } }).catch(() => {});
  const command = await containerNamed('cut-run');
  await crash();
  await cut;
  expect((await app.get('/cut/')).json.version).toBe('1');
  await app.deploy('cut', { release: 'true', config: { VERSION: '3' } });
  expect(await docker('ps', '--all', '--quiet')).not.toContain(command);
  expect((await app.get('/cut/')).json.version).toBe('3');
});

test('one that is killed while a volume changes hands removes the candidate before the old revision starts', async () => {
  const volumes = [{ name: 'data', path: '/data' }];
  const fn = await app.deploy('swap', { volumes, config: { DATA: '/data', VERSION: '1' } });
  const config = { DATA: '/data', VERSION: '2', BROKEN: 'health' };
  const cut = app.attempt('swap', { volumes, config, healthcheck: '/healthz' }).catch(() => {});
  await eventually(async () =>
    expect(
      await agent.cli(['run', 'test', 'swap', '--', 'grep', '-c', 'start', '/data/writers']),
    ).toMatchObject({ stdout: '2\n' }),
  );
  await crash();
  await cut;
  expect((await app.get('/swap/')).json.version).toBe('1');
  expect(await agent.containers(fn.id)).toHaveLength(1);
});

test('a change of config, and a worker’s bad deploy, keep one writer on a volume', async () => {
  const keys = (name: string, config = {}) => ({
    volumes: [{ name, path: '/data' }],
    config: { DATA: '/data', ...config },
  });
  const { id } = await app.deploy('reconfigured', keys('server'));
  const load = underLoad(2, () => sleep(10).then(() => app.get('/reconfigured/')));
  await agent.ok('PUT', `/v2/fns/${id}`, { config: { VERSION: '2' } });
  await eventually(() => expect((load.results.at(-1) as any).json.version).toBe('2')).finally(
    load.stop,
  );
  expect(failuresOf(load.results)).toEqual([]);

  await app.deploy('keeper', { format: 'worker', ...keys('worker') });
  expect(
    (await app.attempt('keeper', { format: 'worker', ...keys('worker', { BROKEN: 'soon' }) }))
      .status,
  ).toBe(502);
  expect(await app.running('keeper', 1)).toMatchObject([{ revision: 1, restarts: 0 }]);
  for (const name of ['reconfigured', 'keeper'])
    expectOneWriterAtATime(
      (await agent.cli(['run', 'test', name, '--', 'cat', '/data/writers'])).stdout,
    );
});

test('a restart waits for a deploy, and a canary and a waiting workflow go on across it', async () => {
  await app.deploy('step', { format: 'job', entrypoint: ['sh', '-c', GATE] });
  const flow = await deployWorkflow(
    agent,
    [{ work: { call: 'step' } }, { end: { set: { done: true } } }],
    { timeout: 120 },
  );
  const queued = await flow.start();
  await stepOf(agent, queued, 'work');
  const job = await containerNamed('step');
  await app.deploy('tried');
  const load = underLoad(2, () => sleep(10).then(() => app.get('/tried/')));
  const deployed = app.deploy('tried', {
    memory: 129,
    release: 'sleep 4',
    canary: { weight: 50, interval: 3, min_calls: 10 },
  });
  await containerNamed('tried-run');
  await Promise.all([deployed, restart()]);
  await eventually(async () =>
    expect((await app.status('tried')).canary.state).toBe('promoted'),
  ).finally(load.stop);
  expect(failuresOf(load.results)).toEqual([]);
  await docker('exec', job, 'touch', '/tmp/go');
  expect((await agent.finished(queued)).status).toBe('success');
});

test('calls between functions go on across a restart', async () => {
  const callee = await agent.fn({ private: true, max_instances: 1 });
  const caller = await agent.fn({ service_account: true, concurrency: 8 });
  const slowly = { 'X-Do': 'sleep', 'X-Arg': '20' };
  const load = underLoad(4, () =>
    caller.do('nest', { name: callee.name, headers: slowly }, { body: '' }),
  );
  await load.progress(10);
  await restart().finally(() => load.progress(40).then(load.stop));
  expect(failuresOf(load.results.map((answer: any) => answer.json ?? answer))).toEqual([]);
});

test('a job is retried, and then its on_failure is called', async () => {
  const told = await agent.fn({ config: { DO: 'echo' } });
  const fn = await app.deploy('fails', {
    format: 'job',
    entrypoint: ['false'],
    retries: 1,
    on_failure: told.name,
  });
  const { call_id } = (await agent.call(`/invoke/${fn.id}`, { body: '' })).json;
  expect(await agent.finished(call_id)).toMatchObject({ status: 'failed', retry_count: 1 });
  await eventually(async () =>
    expect((await agent.ok('GET', `/v2/fns/${told.id}/calls`)).items).toMatchObject([
      { parent_id: call_id },
    ]),
  );
});

test('a worker that prints 2 MB while no agent runs is not held up, and every line reaches the log', async () => {
  const script = `${GATE}; seq 4000 | sed "s/$/ $(printf %0500d 0)/"; touch /tmp/printed; exec sleep 600`;
  const fn = await app.deploy('chatty', { format: 'worker', entrypoint: ['sh', '-c', script] });
  const container = await containerNamed('chatty');
  await agent.stop('SIGKILL');
  await docker('exec', container, 'touch', '/tmp/go');
  await eventually(() => docker('exec', container, 'test', '-e', '/tmp/printed'));
  await agent.start();
  await eventually(async () =>
    expect((await app.lines(fn)).map((line) => parseInt(line))).toEqual(
      Array.from({ length: 4000 }, (_, at) => at + 1),
    ),
  );
});

test('on the process driver, a restart fails no request either', async () => {
  const plain = await startAgent({ driver: 'process' });
  await plain.app();
  const own = appOn(plain);
  await Promise.all([own.deploy('web'), own.deploy('work', { format: 'worker' })]);
  const load = underLoad(2, () => own.get('/web/slow?ms=20'));
  await restart(plain).finally(() => load.progress(20).then(load.stop));
  expect(failuresOf(load.results)).toEqual([]);
  await own.running('work', 1);
  expect(await plain.stop()).toBe(0);
});
