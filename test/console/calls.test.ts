// Sending, reading, retrying and cancelling calls.
import type { Page } from 'playwright-core';
import { startAgent, type TestAgent } from '../support/agent';
import { confirm, expectReadable, openConsole, see } from '../support/browser';
import { eventually, sleep } from '../support/http';

let agent: TestAgent;
let page: Page;
let chrome: Awaited<ReturnType<typeof openConsole>>;

beforeAll(async () => {
  agent = await startAgent({ driver: 'process' });
  chrome = await openConsole(agent);
  page = chrome.page;
});

afterEach(() => expect(chrome.problems).toEqual([]));

const button = (name: string) => page.getByRole('button', { name, exact: true });
const callsOf = async ({ id }) => (await agent.ok('GET', `/v2/fns/${id}/calls`)).items;

test('a double click sends one call, and the request is still there after a look at it', async () => {
  const fn = await agent.fn({ config: { DO: 'echo' } });
  await fn.call();
  await chrome.open(`/apps/test/${fn.name}/test`);
  await page.getByLabel('Body').fill('{"order":7}');
  // The first is answered before the second click.
  await button('Send').dblclick({ delay: 150 });
  await see(page, '"order": 7', 'Answer');
  await page.getByRole('link', { name: 'See the call' }).click();
  await see(page, 'were streamed, and not kept');
  expect(await callsOf(fn)).toHaveLength(2);
  await page.goBack();
  await see(page, '"order": 7', 'Answer');
  expect(await page.getByLabel('Body').inputValue()).toBe('{"order":7}');
  await expectReadable(page, 'test');
});

test('a test call that matches no trigger links to no record', async () => {
  const fn = await agent.fn();
  await chrome.open(`/apps/test/${fn.name}/test`);
  await page.getByLabel('Path').fill('/nothing');
  await button('Send').click();
  await see(page, 'It has no record', 'Answer');
  expect(await page.getByRole('link', { name: 'See the call' }).count()).toBe(0);
  await page.getByLabel('Headers').fill('no colon');
  await button('Send').click();
  await see(page, 'The call was not sent');
});

test('a call is retried once by a double click, and a further retry is warned of', async () => {
  const fn = await agent.fn({ config: { DO: 'throw' } });
  const { id } = await agent.finished(await fn.detach());
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { DO: 'echo' } });
  await chrome.open(`/calls/${id}`);
  await button('Retry').click();
  await page.getByRole('dialog').getByRole('button', { name: 'Retry' }).dblclick();
  await see(page, /^success$/);
  expect(await callsOf(fn)).toHaveLength(2);
  await page.goBack();
  await button('Retry again').click();
  await see(page, 'retried already, and that succeeded. This would do its work twice');
  await expectReadable(page, 'retry');
  await chrome.open(`/apps/test/${fn.name}/calls`);
  await page.getByRole('row', { name: /failed retried/ }).waitFor();
  expect((await agent.cli(['calls', 'test', fn.name])).stdout).toMatch(/failed .* retried as /);
});

test('cancelling says what happens to a running call, and how long it ran', async () => {
  const fn = await agent.fn();
  const id = await fn.detach('', { 'X-Do': 'sleep', 'X-Arg': '20000' });
  await chrome.open(`/calls/${id}`);
  await see(page, /^running$/);
  await button('Cancel the call').click();
  await see(page, 'one that takes no notice runs to its end');
  await page.getByRole('dialog').getByRole('button', { name: 'Cancel the call' }).click();
  await see(page, 'It was running when it was cancelled');
  const { duration_ms, started_at, completed_at } = await agent.finished(id);
  expect(duration_ms).toBeGreaterThan(0);
  expect(duration_ms).toBeCloseTo(Date.parse(completed_at) - Date.parse(started_at), -1);
  await expectReadable(page, 'cancelled');
});

test('a delayed call says when it will run', async () => {
  const fn = await agent.fn();
  const id = await fn.detach('', { 'Fn-Delay': '2h' });
  const { run_at, created_at } = await agent.ok('GET', `/v2/calls/${id}`);
  expect(Date.parse(run_at) - Date.parse(created_at)).toBe(7_200_000);
  await chrome.open(`/apps/test/${fn.name}/calls`);
  await page
    .getByRole('row', { name: /runs in 2 h/ })
    .getByRole('link')
    .click();
  await see(page, 'Runs at');
  await see(page, '(in 2 h)');
  await confirm(page, 'Cancel the call');
  await see(page, /^cancelled$/);
  expect(await agent.finished(id)).not.toHaveProperty('run_at');
});

test('a long log opens at its end, without colour codes, and its start can be reached', async () => {
  const script = `for (let n = 1; n <= 6000; n++) console.log('line ' + n + ' ' + 'x'.repeat(60));
    console.log('\\x1b[31mError: at the end\\x1b[0m')`;
  const fn = await agent.fn({ format: 'job', entrypoint: [process.execPath, '-e', script] });
  const { id } = await agent.finished(await fn.detach());
  await chrome.open(`/calls/${id}`);
  await see(page, /x\sError: at the end\s*$/, 'Log');
  const box = page.getByRole('region', { name: 'Log' }).locator('pre');
  expect(await box.evaluate((pre) => pre.scrollHeight - pre.scrollTop - pre.clientHeight)).toBe(0);
  await expectReadable(page, 'long-log');
  await button('Show all').click();
  await see(page, /^line 1002 /, 'Log');
  await button('Earlier lines').click();
  await see(page, /^line 1 [^]*line 1001 x+\s*$/, 'Log');
  expect((await agent.cli(['logs', '--call', id])).stdout.split('\n')).toHaveLength(6002);

  await chrome.open(`/apps/test/${fn.name}/logs`);
  await see(page, /^Error: at the end$/);
  await button('Earlier lines').click();
  await see(page, /^line 5001 /);
  await expectReadable(page, 'logs');
  await button('Latest').click();
  await see(page, /^live$/);
});

test('a call that has finished is not downloaded again', async () => {
  const fn = await agent.fn();
  const { id, completed_at } = await agent.finished(await fn.detach());
  await eventually(() => expect(Date.now() - Date.parse(completed_at)).toBeGreaterThan(3000));
  const requested: string[] = [];
  page.on('request', (one) => one.url().includes('/api/') && requested.push(one.url()));
  await chrome.open(`/calls/${id}`);
  await see(page, 'It has printed nothing');
  await sleep(5000);
  expect(requested.filter((url) => url.includes(id))).toHaveLength(3);
});

test('a long name and a long error can be read at any width', async () => {
  const name = 'reconcile_the_ledger_with_every_payment_provider_and_the_warehouse';
  const fn = await agent.fn({ name, config: { DO: 'leak', API_KEY: `${name} `.repeat(3) } });
  const { id } = await agent.finished(await fn.detach());
  const pages = { overview: '/', activity: `/apps/test/${name}`, call: `/calls/${id}` };
  for (const [title, path] of Object.entries({ ...pages, calls: `${pages.activity}/calls` })) {
    await chrome.open(path);
    await page.setViewportSize({ width: 390, height: 800 });
    await see(page, `Error: refused ${name}`);
    await expectReadable(page, `long-${title}`);
  }
});
