// What takes days, on an agent whose clock skips them.
import { startAgent, type TestAgent } from '../support/agent';
import { APPROVAL, deployWorkflow, stepOf } from '../support/workflows';

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent({ driver: 'process', skipsTime: true })));

const statusOf = async (id: string) => (await agent.api('GET', `/v2/calls/${id}`)).json.status;

test('a call that is delayed by 8 days runs then, and its record is kept for 7 days more', async () => {
  const fn = await agent.fn({ config: { DO: 'throw' } });
  const direct = (await fn.call()).headers['fn-call-id'] as string;
  const delayed = await fn.detach('', { 'Fn-Delay': '8d' });
  await agent.skip(8 * DAY_MS - 60 * MINUTE_MS);
  await agent.skipUntil(10_000, async () => expect(await statusOf(direct)).toBeUndefined());
  expect(await statusOf(delayed)).toBe('pending');
  await agent.skip(60 * MINUTE_MS);
  expect((await agent.finished(delayed)).status).toBe('failed');

  await agent.skip(7 * DAY_MS - 60 * MINUTE_MS);
  expect((await agent.api('POST', `/v2/calls/${delayed}/retry`)).status).toBe(202);
  await agent.skip(60 * MINUTE_MS);
  await agent.skipUntil(10_000, async () => expect(await statusOf(delayed)).toBeUndefined());
});

test('an event that came before the deadline wins, though the agent is down until after it', async () => {
  const flow = await deployWorkflow(agent, [
    { approval: { ...APPROVAL, timeout: { after: 'P1D' } } },
  ]);
  const [approved, ignored] = [await flow.start({ id: 1 }), await flow.start({ id: 2 })];
  for (const id of [approved, ignored]) await stepOf(agent, id, 'approval');
  await agent.ok('POST', '/v2/apps/test/events', {
    source: 'test',
    type: 'approved',
    subject: '1',
  });
  await agent.stop('SIGKILL');
  await agent.skip(2 * DAY_MS);
  await agent.start();
  expect((await agent.finished(approved)).status).toBe('success');
  expect(await agent.finished(ignored)).toMatchObject({ status: 'failed', status_code: 408 });
});
