// The console's server, in front of a server on loopback that plays the agent.
import { once } from 'node:events';
import { createServer, type IncomingMessage, request, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { Api } from '../../../../cli/api/client';
import { type RunningConsole, startConsole } from '../../../../cli/console/server';

const agent = createServer();
let site: RunningConsole;

beforeAll(async () => {
  await once(agent.listen(0, '127.0.0.1'), 'listening');
  const { port } = agent.address() as AddressInfo;
  const env = { HOTFN_API_URL: `http://127.0.0.1:${port}/base`, HOTFN_TOKEN: 'admin' };
  site = await startConsole((signal) => new Api(env, signal), 0);
});

afterAll(() => {
  site.close();
  agent.close().closeAllConnections();
});

/** Makes the page's request, and resolves when the agent has it. */
async function ask(method: string, path: string, headers = {}, body?: string) {
  const { origin, hash } = new URL(site.url);
  const authorization = `Bearer ${hash.slice('#key='.length)}`;
  const page = request(`${origin}/api${path}`, { method, headers: { authorization, ...headers } });
  const answer = new Promise<IncomingMessage>((resolve) => page.on('response', resolve));
  page.on('error', () => {}).end(body);
  const [req, res] = (await once(agent, 'request')) as [IncomingMessage, ServerResponse];
  return { page, answer, req, res };
}

test('a request goes on with the CLI’s token alone, and its connection is used again', async () => {
  const headers = { 'content-type': 'application/json', cookie: 'a=b' };
  const { answer, req, res } = await ask('PUT', '/v2/fns/f/traffic?a=b//c', headers, '{"é":1}');
  expect([req.url, await text(req)]).toEqual(['/base/v2/fns/f/traffic?a=b//c', '{"é":1}']);
  expect([req.headers.authorization, req.headers.cookie]).toEqual(['Bearer admin', undefined]);
  res.setHeader('content-type', 'text/html').end('{}');
  expect((await answer).headers['content-type']).toMatch('application/json');
  expect(await text(await answer)).toBe('{}');

  const next = await ask('GET', '/v2/status');
  next.res.end();
  expect(next.req.socket).toBe(req.socket);
});

test.each([{}, { expect: '100-continue' }])(
  'a page that leaves ends its request: %j',
  async (headers) => {
    const { page, res } = await ask('POST', '/v2/calls/c/retry', headers);
    page.destroy();
    await once(res, 'close');
    expect(res.writableEnded).toBe(false);
  },
);

test('an agent that dies within a body ends the page’s response', async () => {
  const { answer, res } = await ask('GET', '/v2/status');
  res.write('{');
  const response = await answer;
  res.destroy();
  await expect(text(response)).rejects.toThrow('aborted');
});

test.each([
  ['closes', (res: ServerResponse) => res.destroy(), 502, 'without answering'],
  ['refuses the token', (res: ServerResponse) => res.writeHead(401).end(), 502, 'HOTFN_TOKEN'],
  [
    'refuses the request',
    (res: ServerResponse) => res.writeHead(409).end('{"message":"no"}'),
    409,
    'no',
  ],
])('the page is told when the agent %s', async (_what, act, status, message) => {
  const { answer, res } = await ask('GET', '/v2/status');
  act(res);
  expect((await answer).statusCode).toBe(status);
  expect(JSON.parse(await text(await answer)).message).toContain(message);
});
