import { randomBytes } from 'node:crypto';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually } from '../support/http';

const FORMATS = ['http-stream', 'default', 'json', 'http'];

describe.each(['docker', 'process'] as const)('on the %s driver', (driver) => {
  let agent: TestAgent;
  beforeAll(async () => void (agent = await startAgent({ driver })));

  describe.each(FORMATS)('the %s format', (format) => {
    let fn: TestFn;
    beforeAll(
      async () => void (fn = await agent.fn({ format, memory: 512, config: { DO: 'echo' } })),
    );

    test('carries empty, Unicode and 10 MB bodies', async () => {
      for (const body of ['', 'naïve "✓" \\ 😀\r\n\r\n}', '😀é'.repeat((10 << 20) / 6)]) {
        const answer = await fn.call({ body });
        expect([answer.status, answer.text === body]).toEqual([200, true]);
      }
    });

    test(format === 'json' ? 'refuses binary' : 'carries 10 MB of binary', async () => {
      const body = randomBytes(10 << 20);
      const answer = await fn.call({ body });
      if (format === 'json')
        expect([answer.status, answer.json.message]).toEqual([
          400,
          expect.stringContaining('UTF-8'),
        ]);
      else expect(answer.body.equals(body)).toBe(true);
    });

    test('works through /r, /invoke and the queue', async () => {
      const routed = await agent.call(fn.path.replace('/t/', '/r/'), { body: 'routed' });
      expect([routed.text, routed.headers.fn_call_id]).toEqual([
        'routed',
        routed.headers['fn-call-id'],
      ]);
      expect((await agent.call(`/invoke/${fn.id}`, { body: 'direct' })).text).toBe('direct');
      expect(await agent.finished(await fn.detach({ n: 1 }))).toMatchObject({
        status: 'success',
        output: { n: 1 },
      });
    });

    test('shows the function the request', async () => {
      const headers = ['X-Do', 'describe', 'X-Many', 'a', 'X-Many', 'b'];
      const answer = await agent.call(`${fn.path}?q=1`, { method: 'PUT', headers, body: 'x' });
      expect(answer.json).toMatchObject({
        method: 'PUT',
        url: `${agent.url}${fn.path}?q=1`,
        callId: answer.headers['fn-call-id'],
        headers: { 'x-many': format === 'default' ? ['a, b'] : ['a', 'b'] },
        env: { FN_FORMAT: format, FN_APP_NAME: 'test', FN_TYPE: 'sync', FN_MEMORY: '512' },
        calls: format === 'default' ? 1 : expect.any(Number),
      });
      expect(Date.parse(answer.json.deadline)).toBeGreaterThan(Date.now());
      if (format !== 'http-stream') expect(answer.json.env.FN_PATH).toBe(`/${fn.name}`);
    });

    test('keeps what the function prints as the call’s log', async () => {
      const id = (await fn.do('log', 'hi')).headers['fn-call-id'];
      await eventually(async () => {
        const { log } = await agent.ok('GET', `/v2/fns/${fn.id}/calls/${id}/log`);
        expect(log.trim().split('\n').sort()).toEqual([`err hi ${id}`, `out hi ${id}`]);
      });
    });

    test('tells a failure, a crash and a timeout apart, and recovers', async () => {
      expect((await fn.do('throw')).json.code).toBe(
        format === 'default' ? 'crashed' : 'function_error',
      );
      expect((await fn.do('exit', 7)).json.message).toContain('exited with code 7');
      await agent.ok('PUT', `/v2/fns/${fn.id}`, { timeout: 1 });
      const late = await fn.do('spin');
      expect([late.status, late.json.code]).toEqual([504, 'timeout']);
      await agent.ok('PUT', `/v2/fns/${fn.id}`, { timeout: 30 });
      expect((await fn.call({ body: 'again' })).text).toBe('again');
    });
  });
});
