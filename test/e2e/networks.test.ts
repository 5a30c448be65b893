import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { atEnd, docker } from '../support/processes';
import { PROBE_IMAGE } from '../support/build-images';

const SERVE = `require('http').createServer((_, res) => res.end('here')).listen(9000)`;
const CODE = `const dns = require('dns/promises'), fs = require('fs'), os = require('os');
${SERVE};
const reach = (host) => fetch('http://' + host + ':9000', { signal: AbortSignal.timeout(1500) })
  .then((reply) => reply.text(), () => 'unreachable');
exports.handler = async ({ hosts = [] }) => ({
  address: os.networkInterfaces().eth0?.[0].address,
  own: await dns.lookup(os.hostname(), 4).then(({ address }) => address, () => undefined),
  resolver: fs.readFileSync('/etc/resolv.conf', 'utf8').match(/^nameserver.*/gm),
  hasRoute: /^eth0\\t00000000/m.test(fs.readFileSync('/proc/net/route', 'utf8')),
  reached: await Promise.all(hosts.map(reach)),
});`;

let agent: TestAgent;
let keys: object;

beforeAll(async () => {
  agent = await startAgent({ args: ['--network', 'bridge'] });
  const dir = writeFolder({
    'func.yml': {
      schema_version: 20180708,
      name: 'networked',
      runtime: 'node',
      handler: 'index.handler',
    },
    'index.js': CODE,
  });
  const { id, image, handler } = await deployFolder(agent, 'networked', dir);
  await agent.ok('DELETE', `/v2/fns/${id}`);
  // Another user keeps it out of a spare runtime, so it starts as any image does.
  keys = { image, handler, user: '1001:1001' };
});

const look = async (fn: TestFn, ...hosts: string[]) => (await fn.call({ body: { hosts } })).json;
const networkOf = async (fn: TestFn) =>
  docker('inspect', '--format={{.HostConfig.NetworkMode}}', (await agent.containers(fn.id))[0]);

/** A function whose container has joined a holder's network, and that holder. */
async function inHeldNetwork() {
  return eventually(async () => {
    const fn = await agent.fn(keys);
    const seen = await look(fn);
    const [, holder] = /^container:(\w{12})/.exec(await networkOf(fn)) ?? [];
    if (!holder) await agent.ok('DELETE', `/v2/fns/${fn.id}`);
    expect(holder).toBeDefined();
    return { fn, seen, holder };
  });
}

test('a prepared network is as good as a new one, and serves one container', async () => {
  const plain = await startAgent({ args: ['--network', 'bridge', '--spares', '0'] });
  const expected = await look(await plain.fn(keys));
  const [first, second] = [await inHeldNetwork(), await inHeldNetwork()];
  const { address } = first.seen;
  expect(first.seen).toEqual({ ...expected, address, own: address, hasRoute: true });
  expect([second.holder, second.seen.address]).not.toContain(first.holder);
  expect(second.seen.address).not.toBe(address);

  await agent.ok('DELETE', `/v2/fns/${first.fn.id}`);
  await eventually(async () => expect(await agent.containers()).not.toContain(first.holder));
  // A container that has lost its network is replaced.
  const [container] = await agent.containers(second.fn.id);
  await docker('kill', second.holder);
  await eventually(async () => expect(await agent.containers()).not.toContain(container));
  expect((await look(second.fn)).hasRoute).toBe(true);
});

test('`none` has no network, and `isolated` a way out but none to or from another function', async () => {
  const [open, other, isolated, alsoIsolated, none] = await Promise.all(
    [undefined, undefined, 'isolated', 'isolated', 'none'].map((network) =>
      agent.fn({ ...keys, network }),
    ),
  );
  const [{ address: openAt }, { address: isolatedAt, hasRoute }] = [
    await look(open),
    await look(isolated),
  ];
  expect(hasRoute).toBe(true);
  expect((await look(other, openAt, isolatedAt)).reached).toEqual(['here', 'unreachable']);
  expect((await look(alsoIsolated, openAt, isolatedAt)).reached).toEqual([
    'unreachable',
    'unreachable',
  ]);
  expect(await look(none, openAt)).toMatchObject({ hasRoute: false, reached: ['unreachable'] });

  // The engine's host stands in for the internet: it is beyond the gateway too.
  const host = await docker(
    'run',
    '--detach',
    '--network=host',
    '--entrypoint=node',
    PROBE_IMAGE,
    '-e',
    SERVE,
  );
  atEnd(() => docker('rm', '--force', host));
  const beyond = openAt.replace(/\d+\.\d+$/, '0.1');
  await eventually(async () => expect((await look(isolated, beyond)).reached).toEqual(['here']));
});

test('an app’s network reaches a database by name, unless a function names another', async () => {
  const network = `hotfn-test-${process.pid}`;
  await docker('network', 'create', network);
  atEnd(() => docker('network', 'rm', network));
  const database = await docker(
    'run',
    '--detach',
    `--network=${network}`,
    '--entrypoint=node',
    PROBE_IMAGE,
    '-e',
    SERVE,
  );
  atEnd(() => docker('rm', '--force', database));
  const own = await startAgent();
  const dir = writeFolder({
    'app.yaml': { name: 'test', network },
    'func.yml': {
      schema_version: 20180708,
      name: 'shop',
      runtime: 'node',
      handler: 'index.handler',
    },
    'index.js': CODE,
  });
  const { id } = await deployFolder(own, 'shop', dir);
  const hosts = [database.slice(0, 12)];
  const reach = async () => (await own.call(`/invoke/${id}`, { body: { hosts } })).json.reached;
  await eventually(async () => expect(await reach()).toEqual(['here']));
  await own.ok('PUT', `/v2/fns/${id}`, { network: 'none' });
  expect(await reach()).toEqual(['unreachable']);

  await own.ok('PUT', `/v2/fns/${id}`, { network: 'no-such-network' });
  expect((await own.call(`/invoke/${id}`, { body: {} })).text).toContain('no-such-network');
  for (const refused of ['host', `container:${database}`]) {
    const { status, text } = await own.api('PUT', `/v2/fns/${id}`, { network: refused });
    expect([status, text]).toEqual([400, expect.stringContaining('network')]);
  }
});

test('holders are counted, and swept after a crash', async () => {
  const crashing = await startAgent({ args: ['--network', 'bridge'] });
  await crashing.fn();
  await eventually(async () =>
    expect(await crashing.metric('hotfn_containers', 'state="idle"')).toBe(1),
  );
  expect((await crashing.ok('GET', '/v2/system')).containers).toBe(1);
  const [holder] = await crashing.containers();
  await crashing.stop('SIGKILL');
  await crashing.start();
  await eventually(async () => expect(await crashing.containers()).not.toContain(holder));
  await crashing.stop();
  expect(await crashing.containers()).toEqual([]);
});
