// The console while its agent or the engine is in trouble. Stopping an engine takes root.
import { PROBE_IMAGE, startAgent } from '../support/agent';
import { openConsole, see } from '../support/browser';
import { engine, startEngine } from '../support/engine';
import { eventually } from '../support/http';

type Console = Awaited<ReturnType<typeof openConsole>>;

async function expectTrouble({ page }: Console, text: string) {
  await page.getByRole('alert').filter({ hasText: text }).waitFor({ timeout: 10_000 });
  expect(await page.locator('.top .dot').getAttribute('class')).toBe('dot failed');
  expect(await page.getByText('live', { exact: true }).count()).toBe(0);
}

async function expectRecovery({ page }: Console) {
  await page.locator('.top .dot.success').waitFor();
  await page.getByRole('alert').waitFor({ state: 'detached' });
}

test('a frozen agent is noticed within 10 s, also on a page that reads nothing more', async () => {
  const agent = await startAgent({ driver: 'process' });
  const fn = await agent.fn();
  const id = (await fn.do('log')).headers['fn-call-id'];
  const chrome = await openConsole(agent);
  for (const path of [
    `/apps/test/${fn.name}/logs`,
    `/apps/test/${fn.name}/config`,
    `/calls/${id}`,
  ]) {
    await chrome.open(path);
    await chrome.page.locator('.card').first().waitFor();
    agent.daemon.child.kill('SIGSTOP');
    await expectTrouble(chrome, 'The agent is not answering').finally(() =>
      agent.daemon.child.kill('SIGCONT'),
    );
    await expectRecovery(chrome);
  }
});

test('a function’s page says that Docker has stopped', async () => {
  const { folder, DOCKER_HOST } = await startEngine(PROBE_IMAGE);
  const agent = await startAgent({ env: { DOCKER_HOST }, args: ['--spares', '0'] });
  const fn = await agent.fn();
  const chrome = await openConsole(agent);
  await chrome.open(`/apps/test/${fn.name}/logs`);
  await see(chrome.page, /^live$/);
  await engine('halt', folder);
  await expectTrouble(chrome, 'cannot reach Docker');
  await engine('start', folder);
  await expectRecovery(chrome);
});

test('a test call whose agent is killed may have run, and one sent after that has not', async () => {
  const agent = await startAgent({ driver: 'process' });
  const fn = await agent.fn({ config: { DO: 'sleep', ARG: '20000' } });
  const { page, open } = await openConsole(agent);
  await open(`/apps/test/${fn.name}/test`);
  await page.getByRole('button', { name: 'Send' }).click();
  await eventually(async () =>
    expect((await agent.ok('GET', '/v2/status')).functions[0].containers).toBe(1),
  );
  await agent.stop('SIGKILL');
  await see(page, 'No answer came; it may have run');
  await page.getByRole('button', { name: 'Send' }).click();
  await see(page, 'The call was not sent');
  // The next agent removes the process that this one left.
  await agent.start();
});

test('a page says that it is out of date while one of its reads fails', async () => {
  const agent = await startAgent({ driver: 'process' });
  const fn = await agent.fn();
  const { page, open } = await openConsole(agent);
  await open(`/apps/test/${fn.name}/calls`);
  await see(page, 'No calls yet');
  const json = { message: 'the database is unavailable' };
  await page.route('**/api/v2/fns/*/calls', (route) => route.fulfill({ status: 503, json }));
  await see(page, 'Part of this page cannot be read');
  await page.unrouteAll();
  await page.getByRole('alert').waitFor({ state: 'detached' });
});
