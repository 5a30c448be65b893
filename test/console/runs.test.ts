// The page of a workflow’s run.
import type { Page } from 'playwright-core';
import { startAgent, type TestAgent } from '../support/agent';
import { expectReadable, openConsole, see } from '../support/browser';
import { APPROVAL, deployWorkflow, stepOf } from '../support/workflows';

let agent: TestAgent;
let page: Page;
let chrome: Awaited<ReturnType<typeof openConsole>>;

beforeAll(async () => {
  agent = await startAgent({ driver: 'process' });
  chrome = await openConsole(agent);
  page = chrome.page;
});

afterEach(() => expect(chrome.problems).toEqual([]));

const LONG = 'reconcile_the_ledger_with_every_payment_provider_and_the_warehouse_in_europe';
const labels = () => page.locator('.step > summary').allInnerTexts();

test('a run that listens says what it waits for, and which events have come', async () => {
  const filter = (type: string) => ({ ...APPROVAL.listen.to.one, with: { type } });
  const listen = { to: { all: [filter('approved.finance'), filter('approved.legal')] } };
  const flow = await deployWorkflow(agent, [
    { approvals: { listen, timeout: { after: { days: 3 } } } },
  ]);
  const id = await flow.start({ id: 7 });
  const send = (type: string) =>
    agent.ok('POST', '/v2/apps/test/events', { source: 'test', type, subject: '7' });
  const row = (text: RegExp) => page.getByRole('listitem').filter({ hasText: text }).waitFor();
  await chrome.open(`/calls/${id}`);
  await row(/^has not come\s*approved.finance \(id = 7\)/);
  await see(page, /It times out at .* \(in 3 days\)/, 'approvals');

  await send('approved.finance');
  await row(/^has come\s*approved.finance/);
  await row(/^has not come\s*approved.legal/);
  await see(page, 'approvals waits for approved.legal (id = 7), and times out in 3 days');
  await expectReadable(page, 'listen');
  const { stdout } = await agent.cli(['calls', 'show', id]);
  expect(stdout).toMatch(/^status +waiting$/m);
  expect(stdout).toContain(
    '  approved.finance (id = 7) has come\n  approved.legal (id = 7) has not',
  );
  expect(stdout).toMatch(/^approvals +waiting .* waits for approved.legal/m);

  await chrome.open(`/apps/test/${flow.name}/calls?status=waiting`);
  await page.getByRole('row', { name: /waiting .*waits for approved.legal/ }).waitFor();
  await send('approved.legal');
  await see(page, 'No call matches');
  expect(await agent.finished(id)).not.toHaveProperty('waiting');
});

test.each(['try', 'fork'])('the failed items of a map keep their numbers in a %s', async (kind) => {
  const raise = { error: { type: 'https://example.com/bad', status: 400, title: 'Bad item' } };
  const check = { check: { if: '$item == 42 or $item == 133', raise } };
  const inner = kind === 'try' ? check : { both: { fork: { branches: [check] } } };
  const each = {
    for: { in: '[range(150)]' },
    metadata: { concurrency: 10 },
    do: [{ guarded: { try: [inner], catch: {} } }],
  };
  const { id } = await (await deployWorkflow(agent, [{ each }])).run();
  await chrome.open(`/calls/${id}`);
  await see(page, '#133', 'check');
  expect((await labels()).map((text) => /#\d+/.exec(text)[0])).toEqual(['#42', '#133']);
});

test('the page of steps is as it was on return, and one can go to an item', async () => {
  const echo = await agent.fn({ config: { DO: 'echo' } });
  const one = { call: echo.name, with: { n: '${ $item }' } };
  const flow = await deployWorkflow(agent, [
    { each: { for: { in: '[range(45)]' }, do: [{ one }] } },
  ]);
  await chrome.open(`/calls/${(await flow.run()).id}`);
  await page.getByRole('button', { name: /^one / }).click();
  for (const first of ['#10', '#20']) {
    await page.getByRole('button', { name: 'Next' }).click();
    await see(page, first, 'one');
  }
  await page.getByText('#29').click();
  await page.getByRole('link', { name: 'See its call' }).scrollIntoViewIfNeeded();
  const top = await page.evaluate('scrollY');
  expect(top).toBeGreaterThan(0);
  await page.getByRole('link', { name: 'See its call' }).click();
  await see(page, '"n": 29', 'Output');
  await page.goBack();
  await see(page, '"n": 29', 'one');
  expect((await labels())[0]).toContain('#20');
  await page.waitForFunction(`scrollY === ${top}`);

  await page.getByLabel('Go to item').fill('#4');
  await see(page, '"n": 4', 'one');
  expect(await labels()).toEqual([expect.stringMatching(/#4\s/)]);
  await expectReadable(page, 'items');
  await page.getByLabel('Go to item').fill('99');
  await see(page, 'no step for item 99');
  await page.getByLabel('Go to item').fill('%');
  await see(page, 'must be a number such as 42');
});

test('a value that is cut says so, and leads to the rest', async () => {
  const echo = await agent.fn({ config: { DO: 'echo' } });
  const flow = await deployWorkflow(agent, [{ work: { call: echo.name } }]);
  await chrome.open(`/calls/${(await flow.run({ text: `${'x'.repeat(300_000)} the end` })).id}`);
  await see(page, 'This is only the start of 293 KB', 'work');
  await page.getByRole('link', { name: 'See the whole value' }).last().click();
  await page.getByRole('heading', { name: `${echo.name} / Call` }).waitFor();
  const output = page.getByRole('region', { name: 'Output' });
  await see(page, /later characters are not shown/, 'Output');
  await output.getByRole('button', { name: 'Show all' }).click();
  await see(page, 'x the end', 'Output');
});

test('a fork of four branches and long names can be read at any width', async () => {
  const branches = ['north', 'south', LONG, 'west'].map((name, at) => ({
    [name]: at < 3 ? { set: { done: true } } : APPROVAL,
  }));
  const inner = [{ regions: { fork: { branches } } }];
  const flow = await deployWorkflow(agent, [{ guarded: { try: inner, catch: {} } }], {
    name: LONG,
  });
  const id = await flow.start({ id: LONG });
  await stepOf(agent, id, 'west');
  await chrome.open(`/calls/${id}`);
  await see(page, 'has not come', 'west');
  await expectReadable(page, 'fork');
  await chrome.open(`/apps/test/${LONG}/calls`);
  await see(page, 'west waits for');
  await expectReadable(page, 'waiting-list');
});
