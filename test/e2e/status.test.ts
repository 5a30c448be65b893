// Finding what is wrong from the terminal: `status`, and `calls` and `logs` over an app.
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually } from '../support/http';
import { Daemon, HOTFN } from '../support/processes';

import { APPROVAL, deployWorkflow } from '../support/workflows';

let agent: TestAgent;
let orders: TestFn, billing: TestFn;
let failedId: string;

const cli = async (command: string) => {
  const { stdout, stderr, code } = await agent.cli(command.split(' '));
  if (code !== 0) throw new Error(stderr);
  return stdout;
};
const calls = async (flags: string) =>
  JSON.parse(await cli(`calls ${flags} -o json`)).map(
    (call) => `${call.function_name} ${call.http_status}`,
  );

beforeAll(async () => {
  // Fewer records than calls, which the statistics must not depend on.
  agent = await startAgent({ args: ['--keep-records', '5'] });
  orders = await agent.fn({ name: 'orders' }, 'shop');
  billing = await agent.fn({ name: 'billing' }, 'shop');
  const other = await agent.fn({ name: 'blog' }, 'blog');
  await agent.fn({ name: 'idle' }, 'blog');
  const yearly = { name: 'yearly', type: 'cron', source: '0 0 1 1 *' };
  await agent.ok('POST', '/v2/triggers', { ...yearly, app_id: orders.app_id, fn_id: orders.id });

  for (let n = 0; n < 8; n++) await orders.call();
  await orders.do('print', 'order 100% done\t');
  await orders.do('reply', { status: 404 });
  await billing.do('log', 'Charged');
  failedId = (await billing.do('throw')).headers['fn-call-id'] as string;
  await billing.detach('', { 'Fn-Delay': '3600' });
  await other.do('log', 'charged');
});

test('status says which function fails, and why', async () => {
  const { functions, containers } = JSON.parse(await cli('status shop -o json'));
  expect(containers).toBeGreaterThanOrEqual(3);
  const nextYear = new Date().getUTCFullYear() + 1;
  expect(functions).toMatchObject([
    {
      name: 'billing',
      queued: 1,
      last_hour: { calls: 2, failures: 1, cold_starts: 1 },
      last_error: { call_id: failedId, message: 'RangeError: out of range' },
    },
    {
      name: 'orders',
      containers: 1,
      urls: [agent.url + orders.path],
      next_tick: `${nextYear}-01-01T00:00:00.000Z`,
      last_hour: { calls: 10, failures: 0, p95_ms: expect.any(Number) },
    },
  ]);
  const text = await cli('status');
  expect(text).toMatch(/^blog\/idle +1 +0 +0 +0 +- +- +0 +- +http/m);
  expect(text).toMatch(/^shop\/billing +1 +1 +2 +1 \(50%\) /m);
  expect(text).toMatch(/Last errors:\n {2}shop\/billing, .*: RangeError: out of range\n/);
});

test.each([
  ['--app shop -n 3', ['billing undefined', 'billing 502', 'billing 200']],
  ['shop --http-status 404', ['orders 404']],
  ['shop --http-status 5xx', ['billing 502']],
  ['shop --grep RANGE --since 1h', ['billing 502']],
  ['shop --status pending', ['billing undefined']],
  ['shop --since 2999-01-01', []],
  ['--app shop orders -n 1', ['orders 404']],
  ['blog', ['blog 200']],
])('calls %s', async (flags, expected) => expect(await calls(flags)).toEqual(expected));

test('a name means the function that has it, and otherwise the app', async () => {
  expect(await cli('calls blog')).not.toContain('FUNCTION');
  expect(await cli('calls --app blog')).toMatch(/^ID +FUNCTION .* HTTP +ERROR/);
  await expect(cli('calls nothing')).rejects.toThrow('no app has a function named "nothing"');
  await expect(cli('calls shop --http-status 42')).rejects.toThrow('such as 404');
});

test('an app’s logs are searched and followed, and are its own alone', async () => {
  await eventually(async () => {
    expect(await cli('logs shop --grep charged --since 1h')).toMatch(
      /^(\S+ billing \S+ (out|err) Charged \S+\n){2}$/,
    );
  });
  expect(await cli('logs shop --since 2999-01-01')).toBe('');
  const env = { HOTFN_API_URL: agent.url };
  const follower = new Daemon(
    'node',
    [HOTFN, 'logs', '--app', 'shop', '-f', '-n', '1', '--grep', 'out '],
    { env },
  );
  await follower.waitFor(/\n/);
  await orders.do('log', 'later');
  await follower.waitFor(/orders \S+ .*out later/);
  expect(follower.log).not.toContain('err later');
});

test('a run that waits says what for, and counts as queued', async () => {
  await (await deployWorkflow(agent, [{ approval: APPROVAL }])).start({ id: 1 });
  await eventually(async () => {
    expect(await cli('calls test --status waiting')).toMatch(
      / waiting .* approval waits for approved \(id = 1\)\n$/,
    );
    const { items } = await agent.ok(
      'GET',
      `/v2/apps/${(await agent.app()).id}/calls?status=running`,
    );
    expect(items).toMatchObject([{ status: 'running', waiting: { total: 1 } }]);
    expect(JSON.parse(await cli('status test -o json')).functions[0].queued).toBe(1);
  });
});

test('status --watch outlasts a restart, and so do the statistics', async () => {
  const watcher = new Daemon('node', [HOTFN, 'status', 'shop', '--watch'], {
    env: { HOTFN_API_URL: agent.url },
  });
  await watcher.waitFor(/shop\/billing/);
  await billing.call();
  await agent.stop();
  await watcher.waitFor(/Waiting for the agent/);
  await agent.start();
  await watcher.waitFor(/shop\/billing +1 +0 +3 +1 \(33%\)/);
});
