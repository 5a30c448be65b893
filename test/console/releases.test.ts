// Deploying, rolling back and splitting traffic, on Docker.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Page } from 'playwright-core';
import { startAgent, type TestAgent } from '../support/agent';
import { appOn } from '../support/apps';
import { confirm, expectReadable, openConsole, see } from '../support/browser';
import { eventually } from '../support/http';
import { tempDir } from '../support/processes';

let agent: TestAgent;
let page: Page;
let chrome: Awaited<ReturnType<typeof openConsole>>;

beforeAll(async () => {
  agent = await startAgent();
  chrome = await openConsole(agent);
  page = chrome.page;
});

afterEach(() => expect(chrome.problems).toEqual([]));

const cwd = tempDir();

async function hotfn(...args: string[]) {
  const { code, stderr } = await agent.cli(args, { cwd });
  if (code !== 0) throw new Error(`hotfn ${args.join(' ')} exited with ${code}:\n${stderr}`);
}

test('the commands of the empty overview work as printed, in an empty folder', async () => {
  for (const line of (await page.locator('.empty pre').innerText()).split('\n')) {
    const [program, ...args] = line.split(' ');
    expect(program).toBe('hotfn');
    await hotfn(...args);
  }
  await see(page, 'hello', 'All functions');
  const [{ urls }] = (await agent.ok('GET', '/v2/status')).functions;
  expect((await fetch(urls[0])).status).toBe(200);
});

test('the count of containers says how many are spares', async () => {
  await eventually(async () => {
    const { containers, spares, functions } = await agent.ok('GET', '/v2/status');
    expect(spares).toBeGreaterThan(0);
    expect(containers).toBe(spares + functions[0].containers);
    expect(await agent.containers()).toHaveLength(containers);
  });
  await see(page, /including \d+ spare runtime/);
  expect((await agent.cli(['status'])).stdout).toMatch(/containers? \(including \d+ spare runtime/);
});

test('Config has the version and the image of the revision that serves', async () => {
  const file = join(cwd, 'hello/func.yml');
  writeFileSync(file, `${readFileSync(file, 'utf8')}memory: 192\n`);
  writeFileSync(join(cwd, 'hello/note.js'), '// changed');
  await hotfn('deploy', '--app', 'demo', 'hello');
  const [{ id }] = (await agent.ok('GET', '/v2/status')).functions;
  const [, first] = (await agent.ok('GET', `/v2/fns/${id}/revisions`)).items;
  const newest = (await agent.ok('GET', `/v2/fns/${id}`)).version;
  const version = /:(\d+\.\d+\.\d+)/.exec(first.image)[1];
  expect(version).not.toBe(newest);
  const expectFirst = async (card: string) => {
    await chrome.open('/apps/demo/hello/config');
    await see(page, first.image, card);
    await see(page, RegExp(`^${version}$`), card);
    expect(await page.getByText('192 MB').count()).toBe(0);
  };

  await agent.ok('PUT', `/v2/fns/${id}/traffic`, { traffic: [{ revision: 1, weight: 100 }] });
  await expectFirst('Revision 1');
  await hotfn('rollback', 'demo', 'hello');
  await expectFirst('Revision 3');
  await expectReadable(page, 'config');
});

test('shares that the agent would refuse do not reach the confirmation', async () => {
  await chrome.open('/apps/demo/hello/revisions');
  for (const [first, third] of [
    ['150', '-50'],
    ['33.3', '66.7'],
  ]) {
    await page.getByLabel('Share of revision 1').fill(first);
    await page.getByLabel('Share of revision 3').fill(third);
    await see(page, 'must be a whole number from 0 to 100');
    expect(await page.getByRole('button', { name: 'Apply the split' }).isDisabled()).toBe(true);
  }
  await expectReadable(page, 'revisions');
});

test('a rollback that fails after Escape is shown, on whichever page is open', async () => {
  const app = appOn(agent, 'demo');
  const { id } = await app.deploy('web', { init_timeout: 4 });
  await app.deploy('web');
  // From now on a new container never answers, so a rollback fails once its init_timeout is over.
  await agent.ok('PUT', `/v2/fns/${id}`, { config: { BROKEN: 'silent' } });
  await chrome.open('/apps/demo/web/revisions');
  await confirm(page, 'Roll back');
  await page.keyboard.press('Escape');
  await page.getByRole('link', { name: 'Logs' }).click();
  await see(page, 'The rollback of demo/web to revision 1 failed');
  await expectReadable(page, 'late-failure');
  await page.getByRole('button', { name: 'Dismiss' }).click();
  await page.getByRole('alert').waitFor({ state: 'detached' });
});
