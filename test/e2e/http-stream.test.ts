import { randomBytes } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { text } from 'node:stream/consumers';
import { request } from 'node:http';
import { once } from 'node:events';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually, sleep } from '../support/http';
import { docker, tempDir } from '../support/processes';

let agent: TestAgent;
let probe: TestFn;
let raw: TestFn;

beforeAll(async () => {
  // Far deeper than the 107 bytes of a socket's address.
  const dataDir = join(tempDir(), 'deep'.repeat(40));
  mkdirSync(dataDir);
  agent = await startAgent({ dataDir, defaultNetwork: true });
  probe = await agent.fn();
  raw = await agent.fn({ config: { PROBE: 'raw' } });
});

const reply = (head: string, body = '') =>
  `HTTP/1.1 200 OK\r\n${head}Content-Length: ${body.length}\r\n\r\n${body}`;
const valuesOf = (rawHeaders: string[], name: string) =>
  rawHeaders.filter((_, at) => at % 2 === 1 && rawHeaders[at - 1].toLowerCase() === name);

describe('a function on our FDK', () => {
  test('sees the method, URL, query and repeated headers, and stays hot', async () => {
    const path = `${probe.path}?a=1&a=%C3%A9`;
    const headers = ['X-Many', 'one', 'X-Many', 'two', 'Content-Type', 'text/plain'];
    const first = await agent.call(path, { method: 'PATCH', headers, body: 'héllo' });
    expect(first.json).toMatchObject({
      method: 'PATCH',
      url: agent.url + path,
      headers: { 'x-many': ['one', 'two'], 'content-type': ['text/plain'] },
      body: 'héllo',
      callId: first.headers['fn-call-id'],
    });
    expect(Date.parse(first.json.deadline)).toBeGreaterThan(Date.now());
    expect((await probe.call()).json).toMatchObject({ instance: first.json.instance, calls: 2 });
    expect(await agent.containers(probe.id)).toHaveLength(1);
  });

  test('sets the status and every cookie, with one Content-Type', async () => {
    const headers = [
      ['Set-Cookie', 'a=1'],
      ['Set-Cookie', 'b=2'],
      ['Content-Type', 'text/html'],
    ];
    const answer = await probe.do('reply', { status: 418, headers, body: '<p>' });
    expect([answer.status, answer.text]).toEqual([418, '<p>']);
    expect(answer.headers['set-cookie']).toEqual(['a=1', 'b=2']);
    expect(valuesOf(answer.rawHeaders, 'content-type')).toEqual(['text/html']);
  });

  test('streams both ways at once', async () => {
    const upload = new PassThrough();
    const req = upload.pipe(
      request(agent.url + probe.path, { method: 'POST', headers: { 'X-Do': 'echo' } }),
    );
    upload.write('first');
    const [res] = await once(req, 'response');
    await once(res, 'readable');
    expect(String(res.read())).toBe('first');
    upload.end('second');
    expect(await text(res)).toBe('second');
  });

  test('has config in its environment: the app’s, then its own, then ours', async () => {
    const app = await agent.app('configured');
    await agent.ok('PUT', `/v2/apps/${app.id}`, { config: { A: 'app', B: 'app' } });
    const config = { B: 'fn "quoted"\nline', FN_MEMORY: 'mine' };
    const fn = await agent.fn({ config, memory: 200, tmpfs_size: 8, cpus: 0.5 }, 'configured');
    expect((await fn.call()).json.env).toMatchObject({
      A: 'app',
      B: config.B,
      FN_APP_ID: app.id,
      FN_APP_NAME: 'configured',
      FN_FN_ID: fn.id,
      FN_NAME: fn.name,
      FN_FN_NAME: fn.name,
      FN_FORMAT: 'http-stream',
      FN_LISTENER: 'unix:/tmp/iofs/lsnr.sock',
      FN_MEMORY: '200',
      FN_TMPSIZE: '8',
      FN_CPUS: '500m',
      FN_TYPE: 'sync',
    });
    const [{ Config, HostConfig }] = JSON.parse(
      await docker('inspect', ...(await agent.containers(fn.id))),
    );
    expect(Config.User).toBe('1000:1000');
    expect(HostConfig).toMatchObject({
      ReadonlyRootfs: true,
      CapDrop: ['ALL'],
      SecurityOpt: ['no-new-privileges'],
      Init: true,
      Memory: 200 << 20,
      PidsLimit: 512,
      CpuQuota: 50_000,
      Tmpfs: { '/tmp': expect.stringContaining('size=8m') },
    });
  });

  test('is gone after its idle timeout', async () => {
    const fn = await agent.fn({ idle_timeout: 1 });
    const { instance } = (await fn.call()).json;
    await eventually(async () => expect(await agent.containers(fn.id)).toEqual([]));
    const next = await fn.call();
    expect([next.status, next.json.instance === instance]).toEqual([200, false]);
  });
});

describe.each(['fn-13', 'fn-76'])('an unmodified function on %s', (PROBE) => {
  test('sees the request, shapes the response, and stays hot', async () => {
    const fn = await agent.fn({ config: { PROBE } });
    const options = { method: 'PUT', headers: ['X-Many', 'one', 'X-Many', 'two'], body: { é: 1 } };
    const first = await agent.call(`${fn.path}?q=1`, options);
    expect(first.status).toBe(201);
    expect(first.headers['set-cookie']).toEqual(['a=1', 'b=2; Path=/']);
    expect(first.json).toMatchObject({
      method: 'PUT',
      url: `${agent.url}${fn.path}?q=1`,
      headers: { 'X-Many': ['one', 'two'] },
      input: { é: 1 },
      callId: first.headers['fn-call-id'],
    });
    expect((await fn.call({ body: {} })).json).toMatchObject({
      instance: first.json.instance,
      calls: 2,
    });
  });

  test('echoes 10 MB of binary', async () => {
    const fn = await agent.fn({ config: { PROBE, MODE: 'echo' }, memory: 512 });
    const body = randomBytes(10 << 20);
    expect((await fn.call({ body })).body.equals(body)).toBe(true);
  });
});

describe('the wire', () => {
  test('a trigger’s request is transposed, without hop-by-hop headers', async () => {
    const headers = {
      Connection: 'keep-alive, X-Hop',
      'X-Hop': '1',
      TE: 'trailers',
      'Fn-Call-Id': 'forged',
    };
    const answer = await raw.call({ method: 'DELETE', headers, body: {} });
    expect(answer.json.head.split('\r\n')).toEqual([
      'POST /call HTTP/1.1',
      'Host: localhost',
      `Fn-Call-Id: ${answer.headers['fn-call-id']}`,
      expect.stringMatching(/^Fn-Deadline: \d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/),
      'Fn-Intent: httprequest',
      'Fn-Http-Method: DELETE',
      'Fn-Http-Request-Method: DELETE',
      `Fn-Http-Request-Url: ${agent.url}${raw.path}`,
      'Fn-Http-H-Fn-Call-Id: forged',
      `Fn-Http-H-Host: ${new URL(agent.url).host}`,
      'Content-Type: application/json',
      'Content-Length: 2',
    ]);
  });

  test('only transposed headers and one Content-Type reach the client', async () => {
    const head =
      'Fn-Http-Status: 202\r\nFn-Fdk-Version: x\r\nX-Plain: no\r\nFn-Http-H-X-Yes: yes\r\n' +
      'Fn-Http-H-Content-Type: text/csv\r\nContent-Type: text/plain\r\nFn-Http-H-Content-Length: 999\r\n' +
      'Fn-Http-H-Transfer-Encoding: chunked\r\nFn-Http-H-Connection: close\r\nFn-Http-H-Fn-Call-Id: forged\r\n';
    const answer = await raw.call({ body: { send: reply(head, 'a,b') } });
    expect([answer.status, answer.text]).toEqual([202, 'a,b']);
    expect(answer.headers).toEqual({
      'content-type': 'text/csv',
      'x-yes': 'yes',
      'fn-call-id': expect.stringMatching(/^[0-9a-f-]{36}$/),
      'content-length': '3',
      date: expect.any(String),
      connection: 'keep-alive',
      'keep-alive': expect.any(String),
    });
  });

  test('/invoke passes headers untransposed, but the call’s id and deadline are ours', async () => {
    const headers = {
      'Fn-Intent': 'httprequest',
      'Fn-Http-H-A': 'b',
      'Fn-Call-Id': 'x',
      'Fn-Deadline': 'y',
    };
    const path = `/invoke/${raw.id}`;
    const { head } = (await agent.call(path, { headers, body: {} })).json;
    expect(head).toContain('\r\nFn-Intent: httprequest\r\nFn-Http-H-A: b\r\n');
    expect(head.match(/Fn-(Call-Id|Deadline): .{10}/g)).toHaveLength(2);
    expect(head).not.toMatch(/: [xy]\r/);
    const answer = await agent.call(path, {
      body: { send: reply('Fn-Http-Status: 404\r\nMy-Header: foo\r\n') },
    });
    expect([answer.status, answer.headers['fn-http-status'], answer.headers['my-header']]).toEqual([
      200,
      '404',
      'foo',
    ]);
    expect((await agent.call(path)).status).toBe(405);
  });

  test('a body on a 204 or a HEAD does not corrupt the connection', async () => {
    const send = (method: string, head: string, last = '') => {
      const body = JSON.stringify({ send: reply(head, 'BODY') });
      return `${method} ${raw.path} HTTP/1.1\r\nHost: x\r\n${last}Content-Length: ${body.length}\r\n\r\n${body}`;
    };
    const socket = connect(Number(new URL(agent.url).port), '127.0.0.1');
    socket.write(
      send('POST', 'Fn-Http-Status: 204\r\n') +
        send('HEAD', '') +
        send('POST', '', 'Connection: close\r\n'),
    );
    const received = await text(socket);
    expect(received.match(/^HTTP\/1\.1 \d+|BODY/gm)).toEqual([
      'HTTP/1.1 204',
      'HTTP/1.1 200',
      'HTTP/1.1 200',
      'BODY',
    ]);
  });

  test.each([
    ['HTTP/1.1 502 Bad\r\nContent-Length: 0\r\n\r\n', 502, 'function_error', true],
    ['HTTP/1.1 504 Late\r\nContent-Length: 0\r\n\r\n', 504, 'timeout', false],
    ['HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n', 502, 'bad_response', false],
    [reply('Fn-Http-Status: 99\r\n'), 502, 'bad_response', false],
    ['this is not HTTP\r\n', 502, 'bad_response', false],
    ['HTTP/1.1 200 OK\r\nno colon\r\n\r\n', 502, 'bad_response', false],
  ])('%j is a %i (%s)', async (send, status, code, isKept) => {
    const fn = await agent.fn({ config: { PROBE: 'raw' }, max_instances: 1 });
    const { instance } = (await fn.call({ body: {} })).json;
    const answer = await fn.call({ body: { send } });
    expect([answer.status, answer.json.code]).toEqual([status, code]);
    const next = await fn.call({ body: {} });
    expect([next.status, next.json.instance === instance]).toEqual([200, isKept]);
  });

  test('a second reply on the socket reaches nobody', async () => {
    expect((await raw.call({ body: { send: reply('', 'mine') + reply('', 'extra') } })).text).toBe(
      'mine',
    );
    expect((await raw.call({ body: { send: reply('', 'next') } })).text).toBe('next');
  });

  test('an FDK that closes idle connections fails no call, and runs none twice', async () => {
    const fn = await agent.fn({ config: { PROBE: 'raw', IDLE_MS: '20' }, max_instances: 1 });
    for (let calls = 1; calls <= 60; calls++) {
      expect((await fn.call({ body: {} })).json).toMatchObject({ calls });
      await sleep(16 + (calls % 6));
    }
  });

  test('a connection that has been idle is used again', async () => {
    const fn = await agent.fn({ config: { PROBE: 'raw' }, max_instances: 1 });
    const { opened } = (await fn.call({ body: {} })).json;
    await sleep(1500);
    expect((await fn.call({ body: {} })).json).toMatchObject({ opened, calls: 2 });
  });

  test('a container has one connection at a time, however many calls there are', async () => {
    const fn = await agent.fn({ config: { PROBE: 'raw' } });
    const answers = await Promise.all(Array.from({ length: 50 }, () => fn.call({ body: {} })));
    expect(new Set(answers.map(({ json }) => json.mostConnections))).toEqual(new Set([1]));
  });
});

describe('failures', () => {
  test.each([
    ['throw', '', 502, 'function_error', 'the function failed'],
    ['exit', 7, 502, 'crashed', 'exited with code 7'],
    ['hog', '', 502, 'out_of_memory', 'its limit is 64 MB'],
    ['spin', '', 504, 'timeout', 'timeout of 3 s'],
  ])(
    '%s gives its own error, and the next call works',
    async (behaviour, arg, status, code, cause) => {
      const fn = await agent.fn({ memory: 64, timeout: behaviour === 'spin' ? 3 : 30 });
      const answer = await fn.do(behaviour, arg);
      expect(answer.status).toBe(status);
      expect(answer.json).toEqual({
        code,
        message: expect.stringContaining(cause),
        call_id: answer.headers['fn-call-id'],
      });
      if (code !== 'function_error')
        await eventually(async () => expect(await agent.containers(fn.id)).toEqual([]));
      expect((await fn.call()).status).toBe(200);
    },
  );

  test.each([
    [{ config: { START: 'exit' } }, 502, 'start_failed', 'exited with code 3 while starting'],
    [
      { config: { START: 'never' }, init_timeout: 1 },
      504,
      'start_timeout',
      'did not listen on FN_LISTENER within 1 s',
    ],
    [
      { image: '127.0.0.1:1/no/such:image' },
      502,
      'image_unavailable',
      'cannot pull the image 127.0.0.1:1/no/such:image',
    ],
  ])('%j fails to start, and works once mended', async (keys, status, code, cause) => {
    const fn = await agent.fn(keys);
    const answer = await fn.call();
    expect([answer.status, answer.json.code]).toEqual([status, code]);
    expect(answer.json.message).toContain(cause);
    expect(answer.text).not.toContain('left-pad');
    await agent.ok('PUT', `/v2/fns/${fn.id}`, {
      image: agent.probeImage(),
      init_timeout: 20,
      config: { START: '' },
    });
    expect((await fn.call()).status).toBe(200);
  });

  test('the operator can read why a start failed', async () => {
    const fn = await agent.fn({ config: { START: 'exit' } });
    const path = `/v2/fns/${fn.id}/calls/${(await fn.call()).json.call_id}`;
    expect(await agent.ok('GET', path)).toMatchObject({ status: 'failed', exit_code: 3 });
    expect((await agent.ok('GET', `${path}/log`)).log).toContain(
      'cannot find the module "left-pad"',
    );
  });

  test('init_timeout allows a slow start, which does not eat the call’s timeout', async () => {
    const fn = await agent.fn({ config: { START: '5500' }, init_timeout: 30, timeout: 3 });
    expect((await fn.call()).status).toBe(200);
  });

  test.each(['/t/nobody/x', '/t/test/nothing', '/invoke/nothing'])('%s is a 404', async (path) => {
    const { status, json } = await agent.call(path, { body: '' });
    expect([status, json.code]).toEqual([404, 'not_found']);
  });
});
