import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent()));

const rogue = (format: string, ROGUE = '', keys = {}) =>
  agent.fn({ format, max_instances: 1, config: { PROBE: 'rogue', ROGUE }, ...keys });

describe.each(['json', 'http'])('a %s function', (format) => {
  test('stays hot', async () => {
    const fn = await agent.fn({ format, max_instances: 1 });
    const { instance } = (await fn.call()).json;
    expect((await fn.call()).json).toMatchObject({ instance, calls: 2 });
  });

  test('cannot give one caller another’s answer', async () => {
    const fn = await rogue(format);
    const tricks = [
      'ok',
      'twice',
      'ok',
      'twice-apart',
      'ok',
      'junk-after',
      'junk-before',
      'half',
      'ok',
    ];
    const bodies = tricks.map((trick, n) => `${trick} ${n}`);
    const answers = await Promise.all(bodies.map((body) => fn.call({ body })));
    expect(answers.map(({ status, text, json }) => (status === 200 ? text : json.code))).toEqual(
      bodies.with(6, 'bad_response').with(7, 'crashed'),
    );
  });

  test('may write before it reads', async () => {
    const fn = await rogue(format, 'eager');
    expect((await fn.call({ body: 'x'.repeat(10 << 20) })).text).toBe('eager');
    expect((await fn.call({ body: 'x'.repeat(10 << 20) })).text).toBe('eager');
  });

  test('that never reads times out, and its container goes', async () => {
    const fn = await rogue(format, 'deaf', { timeout: 1 });
    expect((await fn.call({ body: 'x'.repeat(10 << 20) })).status).toBe(504);
    await eventually(async () => expect(await agent.containers(fn.id)).toEqual([]));
  });
});

test('a json reply’s content_type wins, and its status and headers cross', async () => {
  const fn = await rogue('json');
  const send = (reply: object) => fn.call({ body: `verbatim ${JSON.stringify(reply)}` });
  const protocol = {
    status_code: 404,
    headers: { 'Content-Type': ['a/b'], 'Set-Cookie': ['a=1', 'b=2'] },
  };
  expect(await send({ body: 'x', content_type: 'c/d', protocol })).toMatchObject({
    status: 404,
    headers: { 'content-type': 'c/d', 'set-cookie': ['a=1', 'b=2'] },
  });
  expect((await send({ body: 'x', protocol })).headers['content-type']).toBe('a/b');
  expect((await send({ body: 'x' })).headers['content-type']).toBe('application/json');
  expect((await send({ body: 'x', protocol: { headers: { A: ['\r\nB: c'] } } })).json.code).toBe(
    'bad_response',
  );
  expect((await send({ body: 'x', call_id: 'another' })).json.message).toContain(
    'names another call',
  );
  expect((await send({})).json.message).toContain('its body is not a string');
});

test('an http reply may be chunked', async () => {
  const reply =
    'HTTP/1.1 201 Made\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n1\r\nc\r\n0\r\n\r\n';
  const answer = await (await rogue('http')).call({ body: `verbatim ${reply}` });
  expect([answer.status, answer.text]).toEqual([201, 'abc']);
});

test('an http function gets the four Fn_ headers, which a caller cannot forge', async () => {
  const fn = await agent.fn({ format: 'http' });
  const answer = await fn.call({ method: 'DELETE', headers: { Fn_call_id: 'forged' } });
  expect(answer.json.headers).toMatchObject({
    fn_call_id: [answer.headers['fn-call-id']],
    fn_deadline: [answer.json.deadline],
    fn_method: ['DELETE'],
    fn_request_url: [agent.url + fn.path],
  });
});

describe('the default format', () => {
  test('has a container for each call, with headers only behind a prefix', async () => {
    const fn = await agent.fn({ format: 'default', cpus: '1500m' });
    const call = () =>
      fn.call({ headers: { LD_PRELOAD: '/tmp/x', 'content-type': 'a/b' }, body: '' });
    const [first, second] = await Promise.all([call(), call()]);
    expect([first.status, second.status]).toEqual([200, 200]);
    expect(first.json.instance).not.toBe(second.json.instance);
    expect(first.json.env).toMatchObject({
      'FN_HEADER_Content-Type': 'a/b',
      FN_HEADER_CONTENT_TYPE: 'a/b',
      FN_HEADER_LD_PRELOAD: '/tmp/x',
      FN_CALL_ID: first.headers['fn-call-id'],
      FN_METHOD: 'POST',
      FN_CPUS: '1500m',
    });
    expect(first.json.env).not.toHaveProperty('LD_PRELOAD');
    await eventually(async () => expect(await agent.containers(fn.id)).toEqual([]));
  });

  test('answers although it never read 10 MB of input', async () => {
    const fn = await agent.fn({ format: 'default' });
    expect((await fn.do('reply', { body: 'unread' }, { body: Buffer.alloc(10 << 20) })).text).toBe(
      'unread',
    );
  });
});

describe('/r', () => {
  test('has its own errors, default type and added headers', async () => {
    const fn = await agent.fn({ format: 'default', headers: { 'X-Added': ['a', 'b'] } });
    const { headers } = await agent.call(`/r/test/${fn.name}`);
    expect(headers).toMatchObject({ 'content-type': 'application/json', 'x-added': 'a, b' });
    const missing = await agent.call('/r/test/missing');
    expect([missing.status, missing.json.error.message]).toEqual([404, 'Trigger not found']);
  });

  test('answers 202 for an async route, and runs the request later', async () => {
    const fn = await agent.fn({ format: 'default', type: 'async' });
    const answer = await agent.call(`/r/test/${fn.name}`, { method: 'PUT', body: 'later' });
    expect([answer.status, answer.json]).toEqual([202, { call_id: answer.headers.fn_call_id }]);
    const { output } = await agent.finished(answer.json.call_id);
    expect(output).toMatchObject({ method: 'PUT', body: 'later', env: { FN_TYPE: 'async' } });
  });
});
