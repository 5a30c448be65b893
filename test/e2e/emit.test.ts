// `context.emit`, and the types of event that only the agent may send.
import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent({ driver: 'process' })));

const NODE = `exports.handler = ({ type, data }, context) =>
  context.emit(type, data, { subject: '7' }).catch((error) => error.message);`;
const PYTHON = `def handler(event, context):
    try:
        return context.emit(event["type"], event["data"], subject="7")
    except RuntimeError as error:
        return str(error)`;

async function sender(name: string, runtime: string, code: string, service_account = true) {
  const source = { name, runtime, code, handler: 'handler' };
  const { id } = await agent.ok('POST', '/api/v1/functions', source);
  const fn = await agent.ok('PUT', `/v2/fns/${id}`, { service_account });
  const emit = (type: string) =>
    agent.ok('POST', `/api/v1/functions/${id}/invoke`, { type, data: { total: 12 } });
  return { ...fn, emit };
}

const listen = ({ id, app_id }, source: string) =>
  agent.ok('POST', '/v2/triggers', { app_id, fn_id: id, name: 'events', type: 'event', source });
const callsOf = async ({ id }) => (await agent.ok('GET', `/v2/fns/${id}/calls?per_page=100`)).items;

test.each([
  ['node', 'nodejs22', NODE],
  ['python', 'python3.11', PYTHON],
])('a %s handler sends an event, but none of the agent’s', async (name, runtime, code) => {
  const from = await sender(name, runtime, code);
  const to = await agent.fn({}, 'default');
  await listen(to, `${name}.placed`);
  const { request_id, body: id } = await from.emit(`${name}.placed`);
  const [call] = await callsOf(to);
  expect(await agent.finished(call.id)).toMatchObject({
    parent_id: request_id,
    input: { id, source: `/default/${name}`, subject: '7', data: { total: 12 } },
  });
  expect((await from.emit('hotfn.function.failing')).body).toMatch(
    /400: type: is the type of an alert/,
  );
});

test('it needs a service account', async () => {
  const from = await sender('plain', 'nodejs22', NODE, false);
  expect((await from.emit('a')).body).toContain('service_account: true');
});

test('a handler that sends the event which starts it stops at a depth', async () => {
  const fn = await sender('cycle', 'nodejs22', NODE);
  await listen(fn, 'again');
  await fn.emit('again');
  await eventually(async () => expect((await callsOf(fn))[0].output).toContain('is this a cycle?'));
  expect(await callsOf(fn)).toHaveLength(33);
});
