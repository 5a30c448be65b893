// Splits and canaries. The statistics are in test/unit/agent/canaries.
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { type Answer, eventually, request, underLoad } from '../support/http';
import { startPostgres } from '../support/postgres';
import { startProxy } from '../support/processes';

const HOUR_MS = 3_600_000;

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent({ skipsTime: true })));

/** A function that answers with its `version`, and with a 500 every `failEvery` calls. */
function release(name: string, version: string, failEvery = Infinity) {
  return writeFolder({
    'func.yml': {
      ...{ name, runtime: 'node', format: 'http-stream', concurrency: 16 },
      triggers: [{ name, type: 'http', source: `/${name}`, host: 'shop.example' }],
    },
    'func.js': `let calls = 0;
      require('@hotfn/fdk').handle((input, context) => {
        if (++calls % ${failEvery} === 0) context.status = 500;
        return '${version}';
      });`,
  });
}

async function deployCanary(dir: string, to = agent) {
  const flags = ['--canary', '10', '--canary-interval', '3600', '--canary-calls', '30'];
  const result = await to.cli(['deploy', '--app', 'test', '--local', ...flags, dir]);
  expect(result).toMatchObject({ code: 0, stderr: expect.stringContaining('has 10% of calls') });
}

const call = (name: string, base = agent.url) =>
  request(`${base}/${name}`, { headers: { Host: 'shop.example' } });
const failed = (results: (Answer | Error)[]) =>
  results.filter((one) => one instanceof Error || one.status !== 200);

describe('a split', () => {
  let fn;
  const traffic = (...args: string[]) => agent.cli(['traffic', 'test', 'split', ...args]);
  const shares = async () => (await agent.ok('GET', `/v2/fns/${fn.id}`)).traffic;
  const second = () => deployFolder(agent, 'split', release('split', 'v2'));
  beforeAll(async () => {
    await deployFolder(agent, 'split', release('split', 'v1'));
    fn = await second();
  });

  test('divides direct and queued calls, and records and metrics tell them apart', async () => {
    expect((await traffic('1=75', '2=25')).stdout).toMatch(/1 +75%\n2 +25%/);
    expect((await traffic()).stdout).toMatch(/1 +75%\n2 +25%/);
    const answers: string[] = [];
    for (let n = 0; n < 400; n++) answers.push((await call('split')).text);
    const newer = answers.filter((text) => text === 'v2').length;
    // Six standard deviations.
    expect(Math.abs(newer - 100)).toBeLessThan(52);
    const counted = (number: number) =>
      agent.metric('hotfn_revision_calls_total', 'fn="split"', `revision="${number}"`);
    expect([await counted(1), await counted(2)]).toEqual([400 - newer, newer]);
    expect((await agent.call('/metrics')).text).toContain(
      'hotfn_calls_total{app="test",fn="split",status="success"} 400\n',
    );

    const options = { body: '', headers: { 'Fn-Invoke-Type': 'detached' } };
    const queued = Array.from({ length: 80 }, () => agent.call(`/invoke/${fn.id}`, options));
    const ran = new Set<string>();
    for (const { json } of await Promise.all(queued)) {
      const { revision, output } = await agent.finished(json.call_id);
      ran.add(`${revision} ${output}`);
    }
    expect([...ran].sort()).toEqual(['1 v1', '2 v2']);
  });

  test.each([
    [['1=75', '2=20'], 'add up to 100, not 95'],
    [['1=50', '9=50'], 'Revision 9 not found'],
    [['1=50', '1=50'], 'twice'],
    [['half'], 'REVISION=PERCENT'],
  ])('%j is refused, and changes nothing', async (args, cause) => {
    const before = await shares();
    const { code, stderr } = await traffic(...args);
    expect([code > 0, stderr]).toEqual([true, expect.stringContaining(cause)]);
    expect(await shares()).toEqual(before);
  });

  test('is ended by a plain deploy, and by a rollback', async () => {
    const { revision } = await second();
    expect(await shares()).toEqual([{ revision, weight: 100 }]);
    await traffic('1=50', `${revision}=50`);
    await agent.ok('POST', `/v2/fns/${fn.id}/rollback`, { revision: 1 });
    expect(await shares()).toEqual([{ revision: revision + 1, weight: 100 }]);
    expect((await call('split')).text).toBe('v1');
  });
});

test('`min_instances` starts no container of a baseline that has one for each call', async () => {
  const deploy = (keys: object) =>
    agent.ok('PUT', '/v2/deploy/apps/test/fns/mixed', { image: PROBE_IMAGE, ...keys });
  await agent.app();
  await deploy({ format: 'default', config: { PROBE: 'fdk' } });
  const { fn } = await deploy({ format: 'http-stream', min_instances: 2 });
  const traffic = [1, 2].map((revision) => ({ revision, weight: 50 }));
  await agent.ok('PUT', `/v2/fns/${fn.id}/traffic`, { traffic });
  await agent.ok('PUT', `/v2/fns/${fn.id}/tags/old`, { revision: 1 });
  await eventually(async () => expect((await agent.containers(fn.id)).length).toBeGreaterThan(1));
  for (let n = 0; n < 3; n++) {
    const { json } = await agent.call(`/invoke/${fn.id}?tag=old`, { body: '' });
    expect(json.method).toBe('POST');
  }
  await eventually(async () => expect(await agent.containers(fn.id)).toHaveLength(2));
  await agent.ok('DELETE', `/v2/fns/${fn.id}`);
});

describe('a canary under load', () => {
  const wait = () => agent.cli(['traffic', 'test', 'shop', '--wait']);
  let fn;
  beforeAll(async () => void (fn = await deployFolder(agent, 'shop', release('shop', 'v1'))));

  test('that fails half its calls is out before 1% of 10,000 have failed', async () => {
    await deployCanary(release('shop', 'bad', 2));
    const load = underLoad(16, () => call('shop'));
    await load.progress(10_000);
    const failures = failed(await load.stop()).length;
    expect(failures).toBeGreaterThan(0);
    expect(failures).toBeLessThan(100);
    const { code, stdout } = await wait();
    expect(code).toBe(1);
    expect(stdout).toMatch(
      /was withdrawn: revision 2 failed \d+ of \d+ calls, and revision 1 failed 0/,
    );
    expect(await agent.ok('GET', `/v2/fns/${fn.id}`)).toMatchObject({
      revision: 1,
      traffic: [{ revision: 1, weight: 100 }],
      canary: { state: 'withdrawn' },
    });
  });

  test('that is good outlasts a restart, and is promoted with no call lost', async () => {
    await deployCanary(release('shop', 'good'));
    await agent.stop('SIGKILL');
    await agent.start();
    const load = underLoad(4, () => call('shop'));
    const waiting = wait();
    await agent.skipUntil(HOUR_MS, () => expect(agent.log).toContain('was promoted'));
    const { code, stdout } = await waiting;
    await load.progress(200);
    expect(failed(await load.stop())).toEqual([]);
    expect([code, stdout]).toEqual([0, expect.stringContaining('revision 3, was promoted')]);
    expect(agent.log.match(/now has \d+%/g)).toEqual(['now has 25%', 'now has 50%']);
    expect((await call('shop')).text).toBe('good');

    // The revision that was withdrawn is passed over.
    await agent.ok('POST', `/v2/fns/${fn.id}/rollback`, {});
    expect((await call('shop')).text).toBe('v1');
  });
});

test('a cluster takes each step once, and its proxy keeps a domain on one agent', async () => {
  const args = ['--db', (await startPostgres()).url, '--secrets-key', 'the key of this cluster'];
  const agents = await Promise.all([1, 2].map(() => startAgent({ args, skipsTime: true })));
  const fn = await deployFolder(agents[0], 'both', release('both', 'v1'));
  const proxy = await startProxy('--agents', agents.map(({ url }) => url).join());
  for (let n = 0; n < 20; n++) await call('both', proxy);
  const counts = await Promise.all(agents.map((one) => one.metric('hotfn_calls_total')));
  expect(counts.sort()).toEqual([0, 20]);

  await deployCanary(release('both', 'v2'), agents[0]);
  const load = underLoad(4, (serial) => call('both', agents[serial % 2].url));
  await eventually(async () => {
    await Promise.all(agents.map((one) => one.skip(HOUR_MS)));
    for (const one of agents)
      expect((await one.ok('GET', `/v2/fns/${fn.id}`)).canary.state).toBe('promoted');
  });
  expect(failed(await load.stop())).toEqual([]);
  await eventually(() => {
    const steps = (agents[0].log + agents[1].log).match(/now has \d+%|was promoted/g);
    expect(steps?.sort()).toEqual(['now has 25%', 'now has 50%', 'was promoted']);
  });
});
