import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startAgent } from '../support/agent';
import { eventually, request } from '../support/http';
import { startNginx } from '../support/nginx';

const token = 'admin-token';
const forged = {
  'X-Forwarded-Host': 'forged.test',
  'X-Forwarded-Proto': 'https',
  'X-Forwarded-Prefix': '/x',
};

test('the documented nginx config exposes triggers, and only triggers', async () => {
  const agent = await startAgent({ token, args: ['--trusted-proxies', '127.0.0.1'] });
  const fn = await agent.fn();
  const front = await startNginx((address) =>
    readFileSync(join(ROOT, 'docs/nginx.conf'), 'utf8')
      .replace('127.0.0.1:8080', new URL(agent.url).host)
      .replace('listen 80', `listen ${address}`),
  );

  const seen = await eventually(() =>
    request(`${front}${fn.path}?a=1`, { headers: { Host: 'fn.example', ...forged } }),
  );
  expect(seen.json.url).toBe(`http://fn.example${fn.path}?a=1`);
  const body = Buffer.alloc(5 << 20, 1);
  const uploaded = await request(front + fn.path, { body, headers: { 'X-Do': 'sum' } });
  expect(uploaded.text).toBe(createHash('sha256').update(body).digest('hex'));
  const downloaded = await request(front + fn.path, { headers: { 'X-Do': 'send', 'X-Arg': '80' } });
  expect(downloaded.body).toHaveLength(5 << 20);
  const trigger = { name: 'site', type: 'http', source: '/me', host: 'api.shop.example' };
  await agent.ok('POST', '/v2/triggers', { app_id: fn.app_id, fn_id: fn.id, ...trigger });
  const onDomain = await request(`${front}/me`, { headers: { Host: trigger.host } });
  expect(onDomain.json.url).toBe('http://api.shop.example/me');

  const emit = (headers = {}) =>
    request(`${front}/v2/apps/test/events`, { headers, body: { type: 'a', source: 'b' } });
  const emitter = await agent.ok('POST', `/v2/apps/${fn.app_id}/tokens`, { scopes: ['emit'] });
  expect((await emit({ Authorization: `Bearer ${emitter.token}` })).status).toBe(202);
  expect((await emit()).status).toBe(404);

  const hidden = [
    `/invoke/${fn.id}`,
    `/f/test/${fn.name}`,
    '/api/v1/functions/none/invoke',
    '/v2/apps',
    '/metrics',
    '/version',
    '/api/v1/functions',
    '/api/v1/functions/a?/invoke',
    '/v2/apps/../../t/a',
  ];
  const headers = { Authorization: `Bearer ${token}`, 'Fn-Routes': 'calls' };
  for (const path of hidden) {
    const { status, text } = await request(front + path, { headers });
    expect([path, status, text]).toEqual([path, 404, expect.stringContaining('Path not found')]);
  }
  const asCall = await request(`${front}/t/../v2/apps`, { headers });
  expect([asCall.status, asCall.json.message]).toEqual([404, 'App not found']);
});

test.each([
  ['127.0.0.0/8', () => 'https://forged.test/x'],
  ['10.0.0.0/8', (url: string) => url],
])(
  'with --trusted-proxies %s, forwarding headers shape URLs accordingly',
  async (range, originFor) => {
    const agent = await startAgent({ token, args: ['--trusted-proxies', range] });
    const fn = await agent.fn();
    const origin = originFor(agent.url);
    expect((await fn.call({ headers: forged })).json.url).toBe(origin + fn.path);
    const { json } = await agent.call(`/v2/triggers?app_id=${fn.app_id}`, {
      headers: { ...forged, Authorization: `Bearer ${token}` },
    });
    expect(json.items[0].annotations).toEqual({
      'fnproject.io/trigger/httpEndpoint': origin + fn.path,
    });
  },
);
