// The stack on two nodes, under load, through a rolling update and the loss of a node.
import { PROBE_IMAGE, startAgent, TestAgent } from '../support/agent';
import { eventually, sleep, underLoad } from '../support/http';
import { startSwarm } from '../support/swarm';

const TOKEN = 'the-token-of-this-swarm';
const DOMAINS = ['a', 'b', 'c', 'd', 'e', 'f'].map((name) => `${name}.shop.example`);

let swarm: Awaited<ReturnType<typeof startSwarm>>;
/** Only its client is used, which speaks to the proxy. */
const cluster = new TestAgent({ dataDir: '', token: TOKEN });

const workflow = {
  do: [
    {
      each: {
        for: { each: 'item', in: '.items' },
        metadata: { concurrency: 3 },
        do: [{ echo: { call: 'echo', with: { value: '${ $item }' } } }],
      },
    },
    { total: { set: { sum: '${ map(.value) | add }' } } },
  ],
};

const containersOn = async (node: typeof swarm.worker, label: string) =>
  (await node.docker(['ps', '--quiet', `--filter=label=${label}`])).split('\n').filter(Boolean);

beforeAll(async () => {
  swarm = await startSwarm(TOKEN);
  cluster.url = swarm.url;
  await eventually(async () => {
    const replicas = await swarm.manager.docker(['service', 'ls', '--format={{.Replicas}}']);
    expect(replicas.split('\n')).toEqual(['2/2', '1/1', '2/2']);
    await cluster.app('shop');
  }, 240_000);
  const deploy = (name: string, keys: object) =>
    cluster.ok('PUT', `/v2/deploy/apps/shop/fns/${name}`, keys);
  const probe = { image: PROBE_IMAGE, idle_timeout: 600, init_timeout: 60 };
  // The proxy keeps a domain on one agent, so it takes several to load both.
  const triggers = DOMAINS.map((host) => ({ name: host[0], type: 'http', source: '/*', host }));
  await deploy('web', { ...probe, format: 'port', config: { PROBE: 'server' }, triggers });
  await deploy('echo', { ...probe, concurrency: 8, config: { DO: 'echo' } });
  await deploy('sum', {
    workflow,
    type: 'async',
    triggers: [{ name: 'sum', type: 'http', source: '/sum' }],
  });
});

/** Calls the server and starts runs while `event` happens. Every run that was accepted must end rightly. */
async function during(event: () => Promise<unknown>) {
  const timed = async (call: Promise<{ status: number; json: any }>) => {
    const began = Date.now();
    return { ...(await call), began };
  };
  const web = underLoad(6, (n) =>
    timed(cluster.call('/me', { headers: { Host: DOMAINS[n % 6] } })),
  );
  const runs = underLoad(1, async (n) => {
    await sleep(100);
    return { n, ...(await timed(cluster.call('/t/shop/sum', { body: { items: [n, 1, 2] } }))) };
  });
  await web.progress(300);
  await eventually(async () =>
    expect(await containersOn(swarm.worker, 'hotfn.owner')).not.toEqual([]),
  );
  const began = Date.now();
  await event();
  await Promise.all([web.progress(300), runs.progress(20)]);
  const [pages, started] = (await Promise.all([web.stop(), runs.stop()])) as any[][];

  const accepted = started.filter(({ status }) => status === 202);
  for (const { n, json } of accepted) {
    expect(await cluster.finished(json.call_id)).toMatchObject({
      status: 'success',
      output: { sum: n + 3 },
    });
  }
  const failed = [...pages, ...started].filter(({ status }) => status !== 200 && status !== 202);
  const lastMs = Math.max(0, ...failed.map((one) => one.began - began));
  console.log(
    `${pages.length} calls and ${accepted.length} runs; ${failed.length} failed, the last made ${lastMs} ms into it`,
  );
  return failed;
}

test('an agent on a worker is ready with an overlay network that no container has joined yet', async () => {
  await swarm.manager.docker([
    'network',
    'create',
    '--driver=overlay',
    '--attachable',
    'functions',
  ]);
  const env = { DOCKER_HOST: `unix://${swarm.worker.socket}` };
  const agent = await startAgent({ args: ['--network', 'functions', '--spares', '0'], env });
  expect(await swarm.worker.docker(['network', 'ls'])).not.toContain('functions');
  expect((await agent.call('/readyz')).status).toBe(200);
  expect((await (await agent.fn({ init_timeout: 60 })).call()).status).toBe(200);
  await agent.stop();
});

test('a rolling update fails no call and no run', async () => {
  const agents = () =>
    Promise.all(
      [swarm.manager, swarm.worker].map((node) =>
        containersOn(node, 'com.docker.swarm.service.name=hotfn_agent'),
      ),
    );
  const before = (await agents()).flat();
  const update = ['service', 'update', '--force', '--detach', '--no-resolve-image', 'hotfn_agent'];
  const failed = await during(async () => {
    await swarm.manager.docker(update);
    await eventually(async () => {
      const state = ['service', 'inspect', '--format={{.UpdateStatus.State}}', 'hotfn_agent'];
      expect(await swarm.manager.docker(state)).toBe('completed');
      expect((await agents()).flat().filter((id) => !before.includes(id))).toHaveLength(2);
    }, 180_000);
  });
  expect(failed).toEqual([]);
});

test('when a node is lost, only calls that were sent to it fail, and no run is lost', async () => {
  const failed = await during(async () => {
    await swarm.worker.ip('link set cable down');
    await eventually(async () => {
      expect(await swarm.manager.docker(['node', 'ls', '--format={{.Status}}'])).toContain('Down');
    });
  });
  expect(failed.filter(({ json }) => json?.code !== 'agent_lost')).toEqual([]);
  // At most one for each connection.
  expect(failed.length).toBeLessThanOrEqual(7);
});
