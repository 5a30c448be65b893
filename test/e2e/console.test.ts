// The console in Chromium, against a real agent.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import type { Page } from 'playwright-core';
import { ROOT, startAgent, type TestAgent, type TestFn } from '../support/agent';
import { confirm, openBrowser, see, startConsole } from '../support/browser';
import { eventually, request } from '../support/http';
import { APPROVAL, deployWorkflow } from '../support/workflows';

const TOKEN = 'the-admin-token';
const MARKUP = '<img src=x onerror=alert(1)><b>bold</b>';

let agent: TestAgent;
let site: Awaited<ReturnType<typeof startConsole>>;
let chrome: Awaited<ReturnType<typeof openBrowser>>;
let page: Page;
let orders: TestFn;
let runPath: string;
const requested: string[] = [];

const open = (path: string) => page.goto(site.origin + path);

beforeAll(async () => {
  agent = await startAgent({ token: TOKEN });
  [site, chrome] = await Promise.all([startConsole(agent), openBrowser()]);
  page = chrome.page;
  page.on('request', (one) => requested.push(one.url()));
});

afterEach(() => expect(chrome.problems).toEqual([]));

test('the key leaves the address, and a first function appears by itself', async () => {
  await open('/');
  await see(page, 'needs the console’s key');
  await page.goto(site.url);
  await see(page, 'No functions yet');
  expect(page.url()).toBe(`${site.origin}/`);

  const app = await agent.app('shop');
  await agent.ok('PUT', `/v2/apps/${app.id}/secrets/API_KEY`, { value: 'never-shown' });
  await agent.fn({ name: 'alert' }, 'shop');
  const keys = {
    name: 'orders',
    secrets: ['API_KEY'],
    config: { GREETING: MARKUP },
    on_failure: 'alert',
  };
  orders = await agent.fn(keys, 'shop');
  await see(page, 'orders', 'All functions');
});

test('from the overview to a failure, its log and its children, by keyboard', async () => {
  await orders.call();
  await orders.detach('{"order":7,"id":12345678901234567890}', {
    'X-Do': 'throw',
    'Content-Type': 'application/json',
  });
  await see(page, '1 of 2 failed', 'Failing');
  await page.getByRole('link', { name: 'RangeError: out of range' }).press('Enter');
  await see(page, '"order": 7', 'Input');
  await see(page, '"id": 12345678901234567890', 'Input');
  await see(page, 'out of range', 'Log');
  const failed = page.url();
  await page.getByRole('region', { name: 'Children' }).getByRole('link').press('Enter');
  await see(page, 'chain, queued');
  await page.getByRole('link', { name: /^…/ }).press('Enter');
  expect(page.url()).toBe(failed);
});

test('charts are drawn, and calls are filtered by an address that can be shared', async () => {
  await open('/apps/shop/orders');
  await see(page, '1 (50%)', 'Failures');
  expect(await page.locator('canvas').count()).toBe(4);
  await orders.do('reply', { status: 404 });
  await see(page, '1 (33%)', 'Failures');

  await page.getByRole('link', { name: 'Calls', exact: true }).click();
  await page.getByLabel('HTTP status').selectOption('4xx');
  const tab = await chrome.context.newPage();
  await tab.goto(page.url());
  await eventually(async () => {
    expect(await tab.locator('tbody tr').allInnerTexts()).toEqual([expect.stringContaining('404')]);
  });
  await tab.getByLabel('Search errors').fill('no such error');
  await see(tab, 'No call matches');
  await tab.close();
});

test('whatever a function prints or answers stays text', async () => {
  await open('/apps/shop/orders/logs');
  await see(page, 'out of range');
  await orders.do('log', MARKUP);
  await see(page, `out ${MARKUP}`);
  expect(await page.locator('main img').count()).toBe(0);

  await open('/apps/shop/orders/test');
  const reply = { status: 201, headers: [['Content-Type', 'text/html']], body: MARKUP };
  await page.getByLabel('Headers').fill(`X-Do: reply\nX-Arg: ${JSON.stringify(reply)}`);
  await page.getByLabel('Body').press('Control+Enter');
  await see(page, MARKUP, 'Answer');
  await see(page, '201', 'Answer');

  await open('/apps/shop/orders/config');
  await see(page, MARKUP, 'Config');
  await see(page, 'API_KEY', 'Secrets');
  expect(await page.content()).not.toContain('never-shown');
});

test('traffic is split, and rolled back', async () => {
  const traffic = async () => (await agent.ok('GET', `/v2/fns/${orders.id}/traffic`)).traffic;
  await agent.ok('PUT', `/v2/fns/${orders.id}`, { timeout: 20 });
  await open('/apps/shop/orders/revisions');
  await page.getByLabel('Share of revision 1').fill('25');
  await see(page, 'add up to 125%');
  await page.getByLabel('Share of revision 2').fill('75');
  await confirm(page, 'Apply the split');
  await see(page, /revision .*1=25%/);
  expect(await traffic()).toContainEqual({ revision: 2, weight: 75 });
  await confirm(page, 'Roll back');
  await see(page, /^revision 3$/);
  expect(await traffic()).toEqual([{ revision: 3, weight: 100 }]);
});

test('a run is a graph of its steps, and is retried and cancelled', async () => {
  const price = await agent.fn({ name: 'price', config: { DO: 'throw' } });
  const flow = await deployWorkflow(agent, [
    { each: { for: { in: '.items' }, do: [{ price: { call: 'price' } }] } },
    { approval: { ...APPROVAL, input: { from: '{ id: 7 }' } } },
    { ship: { set: { shipped: true } } },
  ]);
  const node = (name: RegExp) => page.getByRole('button', { name }).waitFor();
  runPath = `/calls/${await flow.start({ items: [1, 2] })}`;
  await open(runPath);
  await node(/^price call price failed/);
  await node(/^approval listen not reached/);
  await see(page, 'out of range', 'price');

  await agent.ok('PUT', `/v2/fns/${price.id}`, { config: { DO: 'echo' } });
  await confirm(page, 'Retry');
  await node(/^approval listen waiting/);
  await page.getByRole('button', { name: /^price/ }).press('Enter');
  await see(page, '#1', 'price');
  await confirm(page, 'Cancel the run');
  await node(/^approval listen cancelled/);
  await node(/^ship set not reached/);
});

test('every page fits a phone, and the theme follows the system until it is chosen', async () => {
  await page.setViewportSize({ width: 360, height: 700 });
  const { items } = await agent.ok('GET', `/v2/fns/${orders.id}/calls?status=failed`);
  const tabs = ['', 'calls', 'logs', 'test', 'revisions', 'config', 'history'].map(
    (tab) => `/apps/shop/orders/${tab}`,
  );
  for (const path of ['/', '/apps/shop', ...tabs, runPath, `/calls/${items[0].id}`]) {
    await open(path);
    await page.locator('.card').first().waitFor();
    expect([path, await page.evaluate('document.documentElement.scrollWidth')]).toEqual([
      path,
      360,
    ]);
  }
  const scheme = () => page.evaluate('getComputedStyle(document.body).colorScheme');
  await page.emulateMedia({ colorScheme: 'dark' });
  await eventually(async () => expect(await scheme()).toBe('dark'));
  await page.getByLabel('Use the light theme').click();
  await page.reload();
  expect(await scheme()).toBe('light');
});

describe('its server', () => {
  const ask = (path: string, headers = {}, body?: object) =>
    request(`${site.origin}/api${path}`, {
      headers: { Authorization: `Bearer ${site.key}`, ...headers },
      body,
    });

  test.each([
    ['no key', { Authorization: '' }, 401],
    ['the agent’s token', { Authorization: `Bearer ${TOKEN}` }, 401],
    ['another site', { Origin: 'http://example.com' }, 403],
    ['a function’s page', { Origin: 'http://127.0.0.1:8080' }, 403],
    ['a rebound name', { Host: 'example.com', Origin: 'http://example.com' }, 403],
    ['its page', {}, 200],
  ])('answers %s', async (_who, headers, status) => {
    expect((await ask('/v2/status', headers)).status).toBe(status);
  });

  test('serves no function and no token', async () => {
    const answers = await Promise.all([
      ask(orders.path),
      ask(`/v2/apps/..${orders.path}`),
      ask(`/v2/apps/${orders.app_id}/tokens`, {}, {}),
    ]);
    expect(answers.map(({ status }) => status)).toEqual([404, 404, 404]);
    expect((await request(site.origin + orders.path)).text).toContain('<title>hotfn');
  });

  test('calls a private function on any route, and nothing but functions', async () => {
    const fn = await agent.fn({ name: 'private', private: true }, 'shop');
    const trigger = { name: 'domain', type: 'http', source: '/', host: 'shop.example' };
    await agent.ok('POST', '/v2/triggers', { ...trigger, app_id: fn.app_id, fn_id: fn.id });
    const call = async (fields: object) =>
      (
        await ask(
          '/test-call',
          {},
          { fn_id: fn.id, headers: [], body: 'hi', queue: false, ...fields },
        )
      ).json;
    const post = (path: string, host?: string) => call({ http: { method: 'POST', path, host } });
    for (const answer of [
      await call({}),
      await post('/private'),
      await post('/', 'shop.example'),
    ]) {
      const { body, headers } = JSON.parse(answer.body);
      expect([body, headers.authorization]).toEqual(['hi', undefined]);
    }
    expect((await call({ queue: true })).status).toBe(202);
    expect((await post('/../../v2/apps')).status).toBe(404);
    expect((await post('/v2/apps', 'localhost')).message).toBe('Domain not found');
    expect((await call({ headers: [['a b', '']] })).message).toContain('valid HTTP token');
    const endless = await call({
      headers: [
        ['X-Do', 'send'],
        ['X-Arg', '1e9'],
      ],
    });
    expect(endless.note).toContain('first 256 KB');
  });
});

test('it says when the agent or the CLI is unavailable, and goes on when they are back', async () => {
  await open('/');
  await see(page, 'orders', 'All functions');
  await agent.stop();
  await see(page, 'The agent is unavailable');
  await see(page, 'orders', 'All functions');
  await agent.start();
  await page.getByRole('alert').waitFor({ state: 'detached' });

  await site.daemon.stop();
  await see(page, 'The console has stopped');
  site = await startConsole(agent, new URL(site.origin).port);
  await (await chrome.context.newPage()).goto(site.url);
  await page.getByRole('alert').waitFor({ state: 'detached' });
});

test('it is under 200 KB compressed, and has loaded nothing from elsewhere', () => {
  const folder = join(ROOT, 'dist/console');
  const sizes = readdirSync(folder).map(
    (name) => gzipSync(readFileSync(join(folder, name))).length,
  );
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(200_000);
  expect(new Set(requested.map((url) => new URL(url).origin))).toEqual(new Set([site.origin]));
});
