// `format: port`, with a server that uses no package.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:http';
import { Readable } from 'node:stream';
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { eventually, request } from '../support/http';
import { atEnd, docker, startProxy } from '../support/processes';

let agent: TestAgent;
let web: string;

const keysOf = ({ config = {}, ...keys } = {}) => ({
  format: 'port',
  config: { PROBE: 'server', ...config },
  ...keys,
});
const deploy = (name: string, keys = {}, source = `/${name}/*`, on = agent) =>
  on.api('PUT', `/v2/deploy/apps/test/fns/${name}`, {
    image: on.probeImage(),
    triggers: [{ name, type: 'http', source }],
    ...keysOf(keys),
  });

beforeAll(async () => {
  agent = await startAgent({ args: ['--trusted-proxies', '127.0.0.1'] });
  await agent.app();
  await deploy('web', { service_account: true, config: { LISTEN: '8080 127.0.0.1' } });
  web = `${agent.url}/t/test/web`;
});

test('it has the defaults of a server, and loses them with the format', async () => {
  const { fn } = (await deploy('defaults')).json;
  expect(fn).toMatchObject({ port: 8080, concurrency: 64, init_timeout: 60 });
  const plain = (await agent.ok('PUT', '/v2/deploy/apps/test/fns/defaults', { image: PROBE_IMAGE }))
    .fn;
  expect([plain.port, plain.concurrency, plain.init_timeout]).toEqual([undefined, undefined, 5]);
});

test.each(['directly', 'through the proxy'])(
  'a request arrives as it was sent, below its trigger, %s',
  async (how) => {
    const base = how === 'directly' ? agent.url : await startProxy('--agents', agent.url);
    const sent = {
      Host: 'shop.example',
      Cookie: 'a=1',
      Authorization: 'Basic b3du',
      'Fn-Call-Id': 'forged',
    };
    const { json, headers } = await request(`${base}/t/test/web/me%2F?q=a&q=%20`, {
      method: 'PATCH',
      headers: sent,
      body: 'é',
    });
    expect(json).toMatchObject({ method: 'PATCH', url: '/me%2F?q=a&q=%20', body: 'é' });
    expect(json.headers).toMatchObject({
      host: 'shop.example',
      cookie: 'a=1',
      authorization: 'Basic b3du',
      'fn-call-id': headers['fn-call-id'],
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': 'shop.example',
      'x-forwarded-prefix': '/t/test/web',
      'x-forwarded-proto': 'http',
    });
    const root = (await request(`${base}/t/test/web?a`)).json;
    expect([root.url, root.headers['content-length']]).toEqual(['/?a', undefined]);
  },
);

test.each([
  ['/exact', '/exact', '/', '/t/test/exact'],
  ['/users/:id', '/users/7', '/users/7', '/t/test'],
  ['/shops/:id/*', '/shops/7/cart', '/cart', '/t/test/shops/7'],
  ['/*', '/anything/else', '/anything/else', '/t/test'],
])('under the trigger %s, %s arrives as %s', async (source, path, url, prefix) => {
  await deploy('mounted', {}, source);
  const { json } = await agent.call(`/t/test${path}`);
  expect([json.url, json.headers['x-forwarded-prefix']]).toEqual([url, prefix]);
});

test('its own statuses and cookies come back, and the container is kept', async () => {
  const { instance } = (await request(web)).json;
  for (const status of [404, 502, 504]) {
    const answer = await request(
      `${web}/reply?status=${status}&header=Set-Cookie&header=a=1&header=Set-Cookie&header=b=2`,
    );
    expect([answer.status, answer.text, answer.headers['set-cookie']]).toEqual([
      status,
      'own',
      ['a=1', 'b=2'],
    ]);
  }
  const head = await request(`${web}/reply?status=200&header=Content-Length&header=1234`, {
    method: 'HEAD',
  });
  expect(head.headers['content-length']).toBe('1234');
  expect((await request(`${web}/reset`)).json.code).toBe('crashed');
  expect((await request(web)).json.instance).toBe(instance);
});

test.each([
  ['/login?next=/', '/t/test/web/login?next=/'],
  ['/t/test/web/login', '/t/test/web/login'],
  ['/t/test/website', '/t/test/web/t/test/website'],
  ['http://shop.example/a/', 'http://shop.example/t/test/web/a/'],
  ['http://shop.example:8080/a/', 'http://shop.example/t/test/web/a/'],
  ['https://elsewhere.example/a', 'https://elsewhere.example/a'],
  ['//elsewhere.example/a', '//elsewhere.example/a'],
  ['relative', 'relative'],
])('a redirect to %s goes to %s', async (location, expected) => {
  const url = `${web}/reply?status=302&header=Location&header=${encodeURIComponent(location)}`;
  expect((await request(url, { headers: { Host: 'shop.example' } })).headers.location).toBe(
    expected,
  );
});

test('bodies stream both ways', async () => {
  const data = randomBytes(20 << 20);
  for (const body of [data, Readable.from([data.subarray(0, 5), data.subarray(5)])]) {
    expect((await request(`${web}/echo`, { body })).body.equals(data)).toBe(true);
  }
});

test.each(['directly', 'through the proxy'])(
  'events arrive one by one, and the server sees its client leave, %s',
  async (how) => {
    const base = how === 'directly' ? web : `${await startProxy('--agents', agent.url)}/t/test/web`;
    const { instance, closed } = (await request(base)).json;
    const [events] = await once(get(`${base}/events`), 'response');
    for (const data of ['one', 'two']) {
      const [[chunk]] = await Promise.all([
        once(events, 'data'),
        request(`${base}/emit?data=${data}`),
      ]);
      expect(String(chunk)).toBe(`data: ${data}\n\n`);
    }
    events.destroy();
    await expect(request(`${base}/hang`, { signal: AbortSignal.timeout(1000) })).rejects.toThrow();
    await eventually(async () =>
      expect((await request(base)).json).toMatchObject({ instance, closed: closed + 2 }),
    );
  },
);

test('/invoke, the queue and chains POST to the root', async () => {
  const server = await agent.fn(keysOf());
  const first = await agent.fn({ on_success: server.name, config: { DO: 'echo' } });
  const post = { method: 'POST', url: '/' };
  expect((await agent.call(`/invoke/${server.id}?a`, { body: 'x' })).json).toMatchObject({
    ...post,
    body: 'x',
  });
  expect((await agent.finished(await server.detach())).output).toMatchObject(post);
  await first.detach();
  await eventually(async () => {
    const [newest] = (await agent.ok('GET', `/v2/fns/${server.id}/calls`)).items;
    expect(newest).toMatchObject({ trigger_type: 'chain', output: post });
  });
});

test('a server calls another function on the agent’s socket', async () => {
  const callee = await agent.fn({ private: true, config: { DO: 'echo' } });
  expect((await request(`${web}/invoke?name=${callee.name}`)).text).toBe('from a server');
});

test('an offer of h2c, or a WebSocket to another format, is served as a plain request', async () => {
  const fn = await agent.fn();
  const h2c = { Connection: 'Upgrade', Upgrade: 'h2c' };
  expect((await fn.call({ headers: h2c, body: 'kept' })).json.body).toBe('kept');
  expect((await fn.call({ headers: { ...h2c, Upgrade: 'websocket' } })).json.method).toBe('GET');
});

test('a crash is explained, and leaves neither the container nor its relay', async () => {
  const { fn } = (await deploy('crasher', { idle_timeout: 1 })).json;
  expect((await agent.call('/t/test/crasher/exit')).json.message).toContain('exited with code 7');
  expect((await agent.call('/t/test/crasher')).status).toBe(200);
  await eventually(async () => {
    for (const owner of [fn.id, `relay-${fn.id}`])
      expect(await agent.containers(owner)).toEqual([]);
  });
});

test.each([
  [{ config: { LISTEN: '3000' } }, 'It listens on 3000: write `port: 3000`'],
  [{ format: 'http-stream', config: { LISTEN: '3000' } }, 'write `format: port`'],
  [{ config: { START: 'never' } }, 'It listens on no port'],
])(
  '%j fails the deploy with what to write, and the old revision serves on',
  async (keys, advice) => {
    const { status, json } = await deploy('web', { init_timeout: 4, ...keys });
    expect([status, json.message]).toEqual([504, expect.stringContaining(advice)]);
    expect((await request(web)).status).toBe(200);
  },
);

test('it runs as `user`, on the `port` that it names', async () => {
  const keys = { user: '33', port: 80, config: { LISTEN: '80 localhost' } };
  expect((await deploy('other', keys)).status).toBe(200);
  expect((await agent.call('/t/test/other')).json.uid).toBe(33);
});

test.each(['bridge', 'hotfn-test-shared'])(
  'on the network %s, no other container reaches it',
  async (network) => {
    if (network !== 'bridge') {
      await docker('network', 'create', network);
      atEnd(() => docker('network', 'rm', network));
    }
    const connected = await startAgent({ args: ['--network', network] });
    const [server, neighbour] = [await connected.fn(keysOf()), await connected.fn()];
    const { address } = (await server.call()).json;
    const reach = async (port: number) =>
      (await neighbour.do('reach', `http://${address}:${port}/`)).text;
    // Another port refuses at once, so the address itself can be reached.
    expect([await reach(8080), await reach(8081)]).toEqual(['TimeoutError', 'TypeError']);
    const ids = await connected.containers();
    expect(await docker('inspect', '--format', '{{len .HostConfig.PortBindings}}', ...ids)).toMatch(
      /^0(\n0){2,}$/,
    );
  },
);

test('the process driver gives each server a port of its own', async () => {
  const plain = await startAgent({ driver: 'process' });
  for (const fn of [await plain.fn(keysOf()), await plain.fn(keysOf())])
    expect((await fn.call()).json.url).toBe('/');
});
