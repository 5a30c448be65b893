// `call: http`, which a container of the workflow's makes.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';
import { atEnd, docker } from '../support/processes';
import { deployWorkflow, stepOf } from '../support/workflows';

let agent: TestAgent;
let site: string;
const seen: string[] = [];
const COOKIES = ['session=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT; Path=/', 'theme=dark'];

const get = (endpoint: unknown, rest = {}) => ({
  call: 'http',
  with: { method: 'get', endpoint, ...rest },
});

beforeAll(async () => {
  const server = createServer(async (req, res) => {
    const { method, url, headers } = req;
    seen.push(url);
    if (url === '/hang') return void res.on('close', () => seen.push('closed'));
    if (url === '/huge') return void res.end(Buffer.alloc(9 << 20));
    const isDown = url === '/shaky' && seen.filter((one) => one === url).length < 3;
    res.writeHead(isDown ? 503 : url === '/moved' ? 302 : 200, {
      'Content-Type': 'application/json',
      Location: '/elsewhere',
      'Set-Cookie': COOKIES,
    });
    res.end(JSON.stringify({ method, url, headers, body: await text(req) }));
  }).listen(0, '127.0.0.1');
  atEnd(() => server.close().closeAllConnections());
  await once(server, 'listening');
  site = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  // Its functions are on this machine's network, so they can reach the server.
  agent = await startAgent({ driver: 'process' });
});

test('it sends the request that the task describes, with credentials from secrets', async () => {
  const { id } = await agent.app();
  await agent.ok('PUT', `/v2/apps/${id}/secrets/LOGIN`, {
    value: '{"username":"ann","password":"hunter2"}',
  });
  await agent.ok('PUT', `/v2/apps/${id}/secrets/TOKEN`, { value: 'tok-123' });
  const post = {
    method: 'post',
    query: { q: '${ .name }' },
    headers: { 'X-Kind': 'test' },
    body: { n: '${ .n }' },
  };
  const branches = [
    { basic: get({ uri: `${site}/users/{name}`, authentication: { use: 'login' } }, post) },
    { bearer: get({ uri: site, authentication: { bearer: { token: '${ $secrets.TOKEN }' } } }) },
  ];
  const use = {
    secrets: ['LOGIN', 'TOKEN'],
    authentications: { login: { basic: { use: 'LOGIN' } } },
  };
  const flow = await deployWorkflow(agent, { use, do: [{ both: { fork: { branches } } }] });
  const traceparent = `00-${'cd'.repeat(16)}-00f067aa0ba902b7-01`;
  const run = await flow.run({ name: 'a/b c', n: 1 }, { headers: { traceparent } });
  expect(run.json).toMatchObject([
    {
      method: 'POST',
      url: '/users/a%2Fb%20c?q=a%2Fb%20c',
      body: '{"n":1}',
      headers: { authorization: `Basic ${btoa('ann:hunter2')}`, 'x-kind': 'test', traceparent },
    },
    { headers: { authorization: 'Bearer tok-123' } },
  ]);
  const { items } = await agent.ok('GET', `/v2/fns/${flow.id}/calls`);
  expect(items.map((call) => call.id)).toEqual([run.id]);
});

test('a query and an NDJSON body arrive as written, and every cookie comes back', async () => {
  const body = '{"a":1}\n{"a":2}\n';
  const headers = { 'Content-Type': 'application/x-ndjson' };
  const rest = { method: 'post', query: { n: 1 }, headers, body, output: 'response' };
  const cookies = '[.headers["set-cookie"] | splits(", (?=[^ ;]+=)")]';
  const output = { as: `[.content.url, .content.body, ${cookies}]` };
  const flow = await deployWorkflow(agent, [
    { ask: { ...get(`${site}/bulk?q=a%20b&flag`, rest), output } },
  ]);
  expect((await flow.run()).json).toEqual(['/bulk?q=a%20b&flag&n=1', body, COOKIES]);
});

test('a status is an error that `try` can retry, and no redirect or huge body is taken', async () => {
  const retry = { delay: { milliseconds: 10 }, limit: { attempt: { count: 5 } } };
  const flow = await deployWorkflow(agent, [
    {
      patient: {
        try: [{ ask: get(`${site}/{path}`) }],
        catch: { errors: { with: { status: 503 } }, retry },
      },
    },
  ]);
  const { id, status } = await flow.run({ path: 'shaky' });
  expect([status, (await stepOf(agent, id, 'patient', 'success')).attempts]).toEqual([200, 3]);
  expect((await flow.run({ path: 'moved' })).json.detail).toBe(
    'the server answered with status 302',
  );
  expect((await flow.run({ path: 'huge' })).json.detail).toBe('the HTTP response is too large');
  expect(seen).not.toContain('/elsewhere');
});

test('a task’s timeout ends its request', async () => {
  const flow = await deployWorkflow(agent, [
    { ask: { ...get(`${site}/{path}`), timeout: { after: '${ .limit }' } } },
  ]);
  await flow.run({ path: 'warm', limit: 'PT60S' });
  expect((await flow.run({ path: 'hang', limit: 'PT1S' })).status).toBe(408);
  await eventually(() => expect(seen).toContain('closed'), 10_000);
});

test('on Docker it has the function’s network, and not the agent’s', async () => {
  const network = `hotfn-test-flow-${process.pid}`;
  await docker('network', 'create', network);
  atEnd(() => docker('network', 'rm', network));
  const script = "require('http').createServer((req, res) => res.end('inside')).listen(8000)";
  const options = [`--network=${network}`, '--network-alias=service', '--entrypoint=node'];
  const server = await docker('run', '--detach', ...options, PROBE_IMAGE, '-e', script);
  atEnd(() => docker('rm', '--force', server));
  const flow = await deployWorkflow(await startAgent(), [{ ask: get('${ .url }') }], { network });
  await eventually(async () =>
    expect((await flow.run({ url: 'http://service:8000' })).json).toBe('inside'),
  );
  expect((await flow.run({ url: `${site}/from-docker` })).json.detail).toBe('the HTTP call failed');
  expect(seen).not.toContain('/from-docker');
});
