// Tokens, history, alerts and previews on two agents that share PostgreSQL, and on Docker.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually, request, sleep } from '../support/http';
import { startPostgres } from '../support/postgres';
import { docker, startProxy, tempDir } from '../support/processes';
import { startWebhook } from '../support/webhook';

const token = 'admin-token';

describe('in a cluster', () => {
  let agents: TestAgent[], a: TestAgent, b: TestAgent;
  let hook: Awaited<ReturnType<typeof startWebhook>>;
  let app;

  beforeAll(async () => {
    const args = [
      '--db',
      (await startPostgres()).url,
      '--secrets-key',
      'the key of this cluster',
      '--capacity',
      '1500',
    ];
    const start = () => startAgent({ args, token, driver: 'process', skipsTime: true });
    [a, b] = agents = [await start(), await start()];
    hook = await startWebhook();
    app = await a.app();
    await b.ok('POST', `/v2/apps/${app.id}/alerts`, { webhook: hook.url });
  });

  /** Both clocks move together, in steps that are shorter than a lease. */
  async function until(fn, ...types: string[]) {
    const expected = types.map((type) => `hotfn.${type}`);
    for (let steps = 0; steps < 400 && hook.about(fn).length < types.length; steps++) {
      await Promise.all(agents.map((agent) => agent.skip(2000)));
      await sleep(100);
    }
    // A second agent's copy would come at about the same time.
    await sleep(2500);
    expect(hook.about(fn)).toEqual(expected);
  }

  test('a function that answers 500 on both agents is announced once', async () => {
    const fn = await a.fn();
    for (let calls = 0; calls < 10; calls++)
      await agents[calls % 2]!.call(fn.path, {
        headers: { 'X-Do': 'reply', 'X-Arg': '{"status":500}' },
      });
    await until(fn, 'function.failing');
    for (const agent of agents) await agent.call(fn.path);
    await until(fn, 'function.failing', 'function.recovered');
  });

  test('so is a worker that keeps crashing', async () => {
    const broken = join(tempDir(), 'broken');
    const program = `setInterval(() => require('fs').existsSync(process.env.BROKEN) && (console.log('no db'), process.exit(3)), 50)`;
    const fields = {
      image: a.probeImage(),
      format: 'worker',
      entrypoint: [process.execPath, '-e', program],
    };
    const { fn } = await a.ok('PUT', '/v2/deploy/apps/test/fns/mail', {
      ...fields,
      config: { BROKEN: broken },
    });
    writeFileSync(broken, '');
    await until(fn, 'worker.crashing');
    expect(hook.received.find(({ event }) => event.subject === 'mail').text).toContain('`no db`');
    await a.ok('PUT', `/v2/fns/${fn.id}`, { config: { BROKEN: '/nowhere' } });
    await until(fn, 'worker.crashing', 'worker.recovered');
  });

  test('and a queue whose calls no agent can start', async () => {
    const fn = await a.fn({ memory: 2000 });
    const callId = await fn.detach();
    await until(fn, 'queue.stuck');
    await a.ok('PUT', `/v2/fns/${fn.id}`, { memory: 128 });
    await until(fn, 'queue.stuck', 'queue.recovered');
    expect((await b.finished(callId)).status).toBe('success');
  });

  test('a new token works on the other agent at once, and sends events through the proxy', async () => {
    const ci = await a.ok('POST', `/v2/apps/${app.id}/tokens`, { name: 'ci', scopes: ['deploy'] });
    const headers = { Authorization: `Bearer ${ci.token}` };
    const body = { branch: 'x', ttl: 5 };
    expect((await b.call(`/v2/apps/${app.id}/previews`, { headers, body })).status).toBe(200);
    const proxy = await startProxy('--agents', `${a.url},${b.url}`);
    const event = { type: 'a', source: 'b' };
    expect((await request(`${proxy}/v2/apps/test/events`, { headers, body: event })).status).toBe(
      202,
    );
    expect((await request(`${proxy}/v2/apps/test/events`, { body: event })).status).toBe(404);
    expect((await request(`${proxy}/v2/apps`, { headers })).status).toBe(404);

    await Promise.all(agents.map((agent) => agent.skip(20_000)));
    await eventually(async () => {
      const { items } = await a.ok('GET', `/v2/apps/${app.id}/history?per_page=2`);
      expect(items).toMatchObject([{ author: 'hotfn', action: 'preview' }, { author: 'ci' }]);
    });
  });
});

test('on Docker, a preview has its own volume, and takes that and its images with it', async () => {
  const agent = await startAgent({ token, skipsTime: true });
  const shop = await agent.app('shop');
  const handler = `const fs = require('fs');
    exports.handler = () => (fs.appendFileSync('/function/data/n', 'x'), fs.readFileSync('/function/data/n', 'utf8'));`;
  const cwd = writeFolder({
    'func.yml': {
      ...{ name: 'counter', runtime: 'node', handler: 'index.handler' },
      volumes: [{ name: 'data', path: '/function/data' }],
      triggers: [{ name: 'site', type: 'http', source: '/' }],
    },
  });
  const images: string[] = [];
  for (const flags of [[], ['--preview', 'one'], ['--preview', 'one']]) {
    writeFolder({ 'index.js': `${handler} // ${cwd} ${images.length}` }, cwd);
    const { stdout, stderr } = await agent.cli(
      ['deploy', '--local', '--app', 'shop', '-o', 'json', ...flags],
      { cwd },
    );
    expect(stderr).not.toContain('hotfn:');
    images.push(JSON.parse(stdout).fn.image_id);
  }
  const counts = [];
  for (const name of ['shop', 'shop', 'shop-one'])
    counts.push((await agent.call(`/t/${name}/`)).text);
  expect(counts).toEqual(['x', 'xx', 'x']);

  const [preview] = (await agent.ok('GET', `/v2/apps/${shop.id}/previews`)).items;
  await agent.skip(7 * 86_400_000);
  await agent.skipUntil(10_000, async () => {
    const present = await docker('images', '--all', '--quiet', '--no-trunc');
    expect(images.map((id) => present.includes(id))).toEqual([true, false, false]);
    expect(await docker('volume', 'ls', '--quiet')).not.toContain(preview.id);
  });
  expect((await agent.call('/t/shop/')).text).toBe('xxx');
  await agent.ok('DELETE', `/v2/apps/${shop.id}?volumes=true`);
});
