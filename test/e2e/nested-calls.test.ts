// Functions that call each other on the agent's socket, and queued calls that wait or repeat.
import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';

const DETACHED = { 'Fn-Invoke-Type': 'detached' };

let agent: TestAgent;
let caller, callee;
beforeAll(async () => {
  agent = await startAgent({ args: ['--capacity', '1000'] });
  [caller, callee] = [await agent.fn({ service_account: true }), await agent.fn({ private: true })];
});

const nest = async (name: string, headers = {}, from = caller) =>
  (await from.do('nest', { name, headers }, { body: 'payload' })).json;

test.each(['http-stream', 'default'])(
  'a %s function calls a private one with no network, as its parent',
  async (format) => {
    const from = await agent.fn({ format, service_account: true });
    const { json, headers } = await from.do('nest', { name: callee.name }, { body: 'payload' });
    expect(json).toMatchObject({ status: 200, body: { body: 'payload' } });
    expect(json.body.headers.authorization).toBeUndefined();
    expect((await agent.finished(json.body.callId)).parent_id).toBe(headers['fn-call-id']);
  },
);

test('it is told the callee’s own status, and what it threw', async () => {
  const reply = { 'X-Do': 'reply', 'X-Arg': '{"status":404,"body":{"no":1}}' };
  expect(await nest(callee.name, reply)).toEqual({ status: 404, body: { no: 1 } });
  expect(await nest(callee.name, { 'X-Do': 'throw' })).toMatchObject({
    status: 502,
    body: { code: 'function_error', errorType: 'RangeError', errorMessage: 'out of range' },
  });
});

test('it reaches only its own app, and only with its call’s token', async () => {
  const foreign = await agent.fn({}, 'other');
  for (const name of [foreign.name, foreign.id, '../v2/apps'])
    expect((await nest(name)).status).toBe(404);
  expect((await nest(callee.name, { Authorization: 'Bearer hotfn_s_guess' })).status).toBe(401);
  expect((await (await agent.fn()).call()).json.env.FN_AGENT_SOCKET).toBeUndefined();
});

test('calls that call themselves stop at a depth', async () => {
  const config = { DO: 'nest', ARG: '{"name":"deep"}' };
  const deep = await agent.fn({ name: 'deep', service_account: true, concurrency: 64, config });
  let [answer, depth] = [(await deep.call()).json, 0];
  for (; answer.status === 200; depth++) answer = answer.body;
  expect([depth, answer.status, answer.body.code]).toEqual([32, 508, 'chain_too_deep']);
});

test('a caller that holds all the room gets an error, not a deadlock', async () => {
  const large = await agent.fn({ service_account: true, memory: 600, idle_timeout: 1 });
  const single = await agent.fn({ service_account: true, max_instances: 1 });
  const refusal = {
    status: 503,
    body: { code: 'busy', message: expect.stringContaining('no room') },
  };
  expect(await nest((await agent.fn({ memory: 600 })).name, {}, large)).toMatchObject(refusal);
  expect(await nest(single.name, {}, single)).toMatchObject(refusal);
});

test('a nested call that merely waits its turn is not refused', async () => {
  const single = await agent.fn({ max_instances: 1 });
  const slow = single.do('sleep', 3000);
  await eventually(async () =>
    expect(await agent.metric('hotfn_running_calls', single.name)).toBe(1),
  );
  expect([(await nest(single.name)).status, (await slow).status]).toEqual([200, 200]);
});

test('a function queues a call, with a delay and a key', async () => {
  const headers = { ...DETACHED, 'Fn-Delay': '1.5', 'Idempotency-Key': 'order 7' };
  const [first, second] = [await nest(callee.name, headers), await nest(callee.name, headers)];
  expect(second).toEqual({ status: 202, body: first.body });
  const { created_at, started_at, parent_id } = await agent.finished(first.body.call_id);
  expect(Date.parse(started_at) - Date.parse(created_at)).toBeGreaterThanOrEqual(1500);
  expect((await agent.finished(parent_id)).function_id).toBe(caller.id);
});

test('requests with one Idempotency-Key are one call of that function, on every route', async () => {
  const [fn, other] = [await agent.fn(), await agent.fn()];
  const headers = { ...DETACHED, 'Idempotency-Key': 'same' };
  const paths = [fn.path, `/invoke/${fn.id}`, `/f/${fn.id}?integration=async`, fn.path, other.path];
  const answers = await Promise.all(paths.map((path) => agent.call(path, { headers, body: '' })));
  const ids = answers.map(({ json }) => json.call_id);
  expect(answers.map(({ headers }) => headers['fn-call-id'])).toEqual(ids);
  expect([new Set(ids.slice(0, 4)).size, new Set(ids).size]).toEqual([1, 2]);
  await agent.finished(ids[0]);
  expect(await fn.detach('', headers)).toBe(ids[0]);
  expect((await agent.ok('GET', `/v2/fns/${fn.id}/calls`)).items).toHaveLength(1);
});

test('a delayed call holds up no other, and a delay that cannot be read is refused', async () => {
  const fn = await agent.fn();
  const later = await fn.detach('', { 'Fn-Delay': '2h' });
  await agent.finished(await fn.detach());
  expect((await agent.ok('GET', `/v2/calls/${later}`)).status).toBe('pending');
  for (const delay of ['soon', '-1', '31d', '']) {
    await expect(fn.detach('', { 'Fn-Delay': delay })).rejects.toThrow(
      '400: {"message":"Fn-Delay must be',
    );
  }
});
