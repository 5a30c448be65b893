// No function's calls hold up another's.
import { readFileSync } from 'node:fs';
import { request as open } from 'node:http';
import { gzipSync } from 'node:zlib';
import { startAgent, type TestAgent } from '../support/agent';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { docker } from '../support/processes';

const MB = 1 << 20;

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent()));

test('a call that cannot fit leaves the other functions their containers', async () => {
  const small = await startAgent({ args: ['--capacity', '1000'] });
  const [big, hot, cold] = [await small.fn({ memory: 600 }), await small.fn(), await small.fn()];
  const { instance } = (await hot.call()).json;
  await big.call();
  void big.do('sleep', 25_000).catch(() => {});
  await eventually(async () =>
    expect(await small.metric('hotfn_containers', big.name, 'busy')).toBe(1),
  );
  await small.ok('PUT', `/v2/fns/${big.id}`, { config: { CHANGED: 'yes' } });
  const waiter = big.call();
  const waiting = () => small.metric('hotfn_waiting_calls', big.name);
  await eventually(async () => expect(await waiting()).toBe(1));

  expect((await cold.call()).status).toBe(200);
  expect((await hot.call()).json.instance).toBe(instance);
  expect(await waiting()).toBe(1);
  const [old] = await small.containers(big.id);
  await docker('kill', old);
  expect((await waiter).json.env.CHANGED).toBe('yes');
});

describe('large JSON is read off the thread that serves calls', () => {
  /** Few bytes, and much work to parse. */
  const heavy = (mb: number) => `[${'{},'.repeat((mb * MB) / 3)}{}]`;
  const JSON_TYPE = { 'Content-Type': 'application/json' };
  const source = async (name: string, code: string) =>
    agent.ok('POST', '/api/v1/functions', {
      name,
      runtime: 'nodejs20',
      handler: 'h',
      memory_mb: 1024,
      code,
    });

  /** The part of the agent's processor time that its main thread spends, while `work` runs. */
  async function mainThreadShare(work: () => Promise<unknown>) {
    const { pid } = agent.daemon.child;
    const ticks = (path: string) => {
      const fields = readFileSync(`/proc/${pid}/${path}`, 'utf8').split(') ')[1].split(' ');
      return Number(fields[11]) + Number(fields[12]);
    };
    const [main, all] = [ticks(`task/${pid}/stat`), ticks('stat')];
    await work();
    return (ticks(`task/${pid}/stat`) - main) / (ticks('stat') - all);
  }

  const CASES = {
    async 'a FaaSlang request'() {
      const files = {
        'func.yml': { name: 'count', integration: 'faaslang', memory: 1024 },
        'functions/__main__.js': 'module.exports = async (items = []) => items.length;',
      };
      await deployFolder(agent, 'count', writeFolder(files));
      const body = `[${heavy(3)}]`;
      return async () =>
        expect((await agent.call('/s/test/count/', { headers: JSON_TYPE, body })).json).toBe(
          MB + 1,
        );
    },
    async 'a payload and a result of /api/v1, and their record'() {
      await source('echo', 'exports.h = (event) => event');
      return async () => {
        const { text, headers } = await agent.call('/api/v1/functions/echo/invoke', {
          body: heavy(2),
        });
        expect(text.endsWith(`"body":${heavy(2)}}`)).toBe(true);
        const { input, output } = await agent.ok('GET', `/v2/calls/${headers['fn-call-id']}`);
        expect(output).toHaveLength(input.length);
      };
    },
    async 'an event’s response'() {
      const { id } = await source(
        'event',
        'exports.h = () => ({ body: "ok", junk: Array(1e6).fill({}) })',
      );
      return async () => expect((await agent.call(`/f/${id}`)).text).toBe('ok');
    },
    async 'a reply in the json format'() {
      const fn = await agent.fn({ format: 'json', memory: 512, config: { PROBE: 'rogue' } });
      return async () => expect((await fn.call({ body: 'padded' })).text).toBe('ok');
    },
    async 'the outcome of a chain'() {
      const next = await agent.fn({ config: { DO: 'sum' } });
      const fn = await agent.fn({ on_success: next.name, config: { DO: 'echo' } });
      return async () => {
        await fn.detach(heavy(6));
        await eventually(async () =>
          expect(await agent.metric('hotfn_calls_total', next.name, 'success')).toBe(1),
        );
      };
    },
    async 'a management request, compressed'() {
      const body = gzipSync(`{"name":"zipped","junk":${heavy(6)}}`);
      const headers = { 'Content-Encoding': 'gzip' };
      return async () =>
        expect((await agent.call('/v2/apps', { headers, body })).json.name).toBe('zipped');
    },
  };

  test.each(Object.entries(CASES))('%s', async (_, prepare) => {
    expect(await mainThreadShare(await prepare())).toBeLessThan(0.5);
  });
});

test('one function’s uploads leave memory for another’s', async () => {
  const [greedy, other] = [await agent.fn({ format: 'json' }), await agent.fn({ format: 'json' })];
  const block = Buffer.alloc(60 * MB, 'a');
  const statuses = [];
  // Each stops a byte short. Five are more than one function's share, and less than the whole.
  const uploads = Array.from({ length: 5 }, () => {
    const headers = { 'Content-Length': block.length + 1 };
    const upload = open(agent.url + greedy.path, { method: 'POST', headers, agent: false });
    upload.on('response', ({ statusCode }) => statuses.push(statusCode)).on('error', () => {});
    upload.write(block);
    return upload;
  });
  await eventually(() => expect(statuses).toContain(503));
  expect((await other.do('sum', '', { body: 'a'.repeat(MB) })).status).toBe(200);
  for (const upload of uploads) upload.destroy();
});
