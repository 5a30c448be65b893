// Health, workers, jobs, volumes, previews, history and alerts, and what a token may do with them.
import type { Page } from 'playwright-core';
import { startAgent, type TestAgent } from '../support/agent';
import { appOn } from '../support/apps';
import { expectReadable, openConsole, see } from '../support/browser';
import { run } from '../support/processes';

let agent: TestAgent;
let page: Page;
let chrome: Awaited<ReturnType<typeof openConsole>>;

beforeAll(async () => {
  agent = await startAgent({ token: 'the-admin-token' });
  chrome = await openConsole(agent);
  page = chrome.page;
});

afterEach(() => expect(chrome.problems).toEqual([]));

let appId: string;

test('a failing health check is on the overview and on its function', async () => {
  appId = (await agent.app('shop')).id;
  const shop = appOn(agent, 'shop');
  await shop.deploy('web', {
    config: { DATA: '/data' },
    volumes: [{ name: 'uploads', path: '/data', shared: true }],
    healthcheck: { path: '/healthz', interval: 1, failures: 1 },
    min_instances: 1,
  });
  await see(page, 'healthy', 'All functions');
  const sick = ['node', '-e', 'fs.writeFileSync("/data/ill", "")'];
  expect((await agent.cli(['exec', 'shop', 'web', '--', ...sick])).code).toBe(0);
  await chrome.open('/apps/shop/web');
  await see(page, /It last failed .*500/, 'Health check');
  await expectReadable(page, 'health');
  await chrome.open('/');
  await see(page, 'failed its health check', 'Failing');
});

test('a worker shows its restarts and its last output, and takes no test call', async () => {
  const { id } = await appOn(agent, 'shop').deploy('mailer', { format: 'worker' });
  await chrome.open('/apps/shop/mailer');
  await see(page, '0 restarts', 'Instance 1');
  expect(await page.getByRole('navigation', { name: 'Sections' }).innerText()).not.toMatch(
    /Test|Calls/,
  );
  await agent.ok('PUT', `/v2/fns/${id}`, { config: { BROKEN: 'soon' } });
  await see(page, 'lost its broker', 'Instance 1');
  await chrome.open('/');
  await see(page, 'its replacement fails', 'Failing');
  // One that has ended meanwhile cannot be killed, and need not be.
  await run('docker', ['kill', ...(await agent.containers(id))]);
  await see(page, /in a crash loop, [1-9]\d* restart/, 'Failing');
  await chrome.open('/apps/shop/mailer');
  await see(page, 'crashing', 'Instance 1');
  await expectReadable(page, 'worker');
});

test('a job is queued from the test form, and says how it is stopped', async () => {
  await appOn(agent, 'shop').deploy('nightly', { format: 'job', config: { TICK_MS: '200' } });
  await chrome.open('/apps/shop/nightly/test');
  await page.getByRole('button', { name: 'Send' }).click();
  await see(page, 'tick 1', 'Log');
  await page.getByRole('link', { name: 'See the call' }).click();
  await see(page, /^running$/);
  await page.getByRole('button', { name: 'Cancel the call' }).click();
  await see(page, 'It gets SIGTERM');
  await page.getByRole('dialog').getByRole('button', { name: 'Cancel the call' }).click();
  await see(page, 'finished its work', 'Log');
});

test('an app’s page has its volumes, previews, alerts and history', async () => {
  await agent.ok('POST', `/v2/apps/${appId}/previews`, { branch: 'fix/login' });
  await appOn(agent, 'shop-fix-login').deploy('web');
  await agent.ok('POST', `/v2/apps/${appId}/alerts`, { webhook: `${agent.url}/no-such-hook` });
  await chrome.open('/');
  await see(page, 'preview', 'All functions');
  await expectReadable(page, 'overview');
  await page.getByRole('navigation', { name: 'Apps' }).getByRole('link', { name: 'shop' }).click();
  await see(page, 'mounted by web', 'Volumes');
  await see(page, 'hotfn.worker.crashing', 'Alerts');
  await see(page, 'Posts to 127.0.0.1', 'Alerts');
  await see(page, 'created the volume uploads', 'History');
  await see(page, '/t/shop-fix-login/web', 'Previews');
  await expectReadable(page, 'app');
  await page.getByRole('link', { name: 'shop-fix-login', exact: true }).click();
  await see(page, 'A preview of the branch fix/login, which expires in 7 days');
});

test('with a read token, nothing is offered or asked that the agent would refuse', async () => {
  const fn = await agent.fn({ name: 'orders', config: { DO: 'throw' } }, 'shop');
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { timeout: 20 });
  const failed = (await agent.finished(await fn.detach())).id;
  const delayed = await fn.detach('', { 'Fn-Delay': '1h' });
  await agent.fn({ name: 'hidden' }, 'other');
  const { token } = await agent.ok('POST', `/v2/apps/${appId}/tokens`, { scopes: ['read'] });
  const reader = await openConsole(agent, token);
  const refused: string[] = [];
  reader.page.on('response', (one) => one.status() >= 400 && refused.push(one.url()));

  const tabs = ['', 'calls', 'test', 'revisions', 'config', 'history'];
  const paths = [...tabs.map((tab) => `/apps/shop/orders/${tab}`), '/apps/shop-fix-login/web'];
  for (const path of ['/', '/apps/shop', ...paths, `/calls/${failed}`, `/calls/${delayed}`]) {
    await reader.open(path);
    await see(reader.page, 'read-only');
    await reader.page.locator('.card, .empty').first().waitFor();
    const offered = 'main :is(button, textarea, input:not([type=search]), a[href$="/test"])';
    expect([path, await reader.page.locator(offered).allInnerTexts()]).toEqual([path, []]);
    expect(await reader.page.getByText('other/').count()).toBe(0);
  }
  expect([refused, reader.problems]).toEqual([[], []]);
});
