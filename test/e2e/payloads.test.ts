// What is kept, shown and passed on of the bodies of queued calls.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';

const ORDER = '{"order":12345678901234567890}';

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent({ driver: 'process' })));

const newestCall = (fn: { id: string }) =>
  eventually(async () => {
    const { json, text } = await agent.api('GET', `/v2/fns/${fn.id}/calls`);
    expect(json.items[0].status).toBe('success');
    return text;
  });

test('a long number keeps its digits in a record, in the CLI, in a chain and in an event', async () => {
  const [next, listener] = [await agent.fn(), await agent.fn()];
  const fn = await agent.fn({ config: { DO: 'echo' }, on_success: next.name });
  const { id } = await agent.finished(
    await fn.detach(Buffer.from(ORDER), { 'Content-Type': 'application/octet-stream' }),
  );
  expect((await agent.api('GET', `/v2/calls/${id}`)).text).toContain(
    `"input":${ORDER},"output":${ORDER}`,
  );
  for (const flags of [[], ['--output', 'json']])
    expect((await agent.cli(['calls', 'show', id, ...flags])).stdout).toMatch(
      /"order": ?12345678901234567890/,
    );
  expect(await newestCall(next)).toContain(`"output":${ORDER}`);

  const trigger = { name: 'orders', type: 'event', source: 'ordered' };
  await agent.ok('POST', '/v2/triggers', { app_id: fn.app_id, fn_id: listener.id, ...trigger });
  await agent.cli(['emit', 'test', 'ordered', '--data', ORDER]);
  expect(await newestCall(listener)).toContain(`"data":${ORDER}`);
});

test('a secret in a body that is not UTF-8 is neither shown nor kept', async () => {
  const app = await agent.app();
  await agent.ok('PUT', `/v2/apps/${app.id}/secrets/API_KEY`, { value: 'sk-very-secret' });
  const fn = await agent.fn({ config: { DO: 'echo' } });
  const bodyWith = (text: string) => Buffer.concat([Buffer.of(255, 254, 0), Buffer.from(text)]);
  const type = { 'Content-Type': 'application/octet-stream' };
  const record = await agent.finished(await fn.detach(bodyWith('sk-very-secret'), type));
  const shown = bodyWith('[redacted]').toString('base64');
  expect(record).toMatchObject({ status: 'success', input_base64: shown, output_base64: shown });

  await agent.stop();
  const { dataDir } = agent.options;
  const files = readdirSync(dataDir).filter((name) => name.startsWith('hotfn.db'));
  const holds = (text: string) =>
    files.some((name) => readFileSync(join(dataDir, name)).includes(text));
  expect([holds('[redacted]'), holds('sk-very-secret')]).toEqual([true, false]);
});
