// What has been accepted is run, whatever is wrong with an agent, and read as a direct call is.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { startAgent, type TestAgent } from '../support/agent';
import { buildProbe } from '../support/build-images';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { IS_PODMAN } from '../support/build-images';
import { eventually, sleep } from '../support/http';
import { docker, tempDir } from '../support/processes';

const KEY = ['--secrets-key', 'the right key for this data'];
const DETACHED = { 'Fn-Invoke-Type': 'detached' };

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent({ args: ['--max-queued', '20'] })));

const callsOf = async (on: TestAgent, fn, query = '') =>
  (await on.ok('GET', `/v2/fns/${fn.id}/calls?per_page=100${query}`)).items;

function sql(on: TestAgent, statement: string) {
  const db = new DatabaseSync(join(on.options.dataDir, 'hotfn.db'), { timeout: 5000 });
  db.exec(statement);
  db.close();
}

describe('an agent that cannot start a function', () => {
  const IMAGE = `hotfn-test/local-${process.pid}`;
  const archive = join(tempDir(), 'image.tar');
  const MISTAKES = {
    'another key': { args: ['--secrets-key', 'not the key of this data'], cause: '--secrets-key' },
    'too little memory': { args: [...KEY, '--capacity', '100'], cause: 'needs 128 MB' },
    'no such network': {
      args: [...KEY, '--network', 'missing'],
      cause: IS_PODMAN ? 'network.* missing' : 'network missing',
    },
    'the other driver': { args: [...KEY, '--driver', 'process'], cause: 'process driver' },
    'no local image': { args: KEY, cause: 'is not on this engine' },
  };
  let victim: TestAgent;
  let fn;
  let ids: string[];

  async function restart(args: string[]) {
    await victim.stop();
    victim.options.args = args;
    await victim.start();
  }

  beforeAll(async () => {
    buildProbe(IMAGE, `unused-${process.pid}`);
    victim = await startAgent({ args: KEY });
    await victim.ok('PUT', `/v2/apps/${(await victim.app()).id}/secrets/API_KEY`, {
      value: 'hunter2',
    });
    // It never starts, so the calls stay queued until its config is mended.
    const config = { PROBE: 'fdk', START: 'never' };
    fn = await victim.fn({ image: IMAGE, secrets: ['API_KEY'], init_timeout: 600, config });
    ids = await Promise.all(Array.from({ length: 30 }, () => fn.detach()));
    await victim.stop('SIGKILL');
  });

  test.each(Object.entries(MISTAKES))(
    'with %s leaves the calls, and says why',
    async (name, { args, cause }) => {
      if (name === 'no local image') {
        await docker('save', '--output', archive, IMAGE);
        await docker('rmi', '--force', await docker('inspect', '--format={{.Id}}', IMAGE));
      }
      await restart(args);
      await victim.daemon.waitFor(RegExp(`queued calls of test/${fn.name} wait .*${cause}`));
      expect(await victim.cli(['doctor'])).toMatchObject({
        code: 1,
        stdout: expect.stringMatching(RegExp(`FAIL  queue: .*${cause}`)),
      });
      const calls = await callsOf(victim, fn);
      expect(calls.map(({ status, retry_count }) => [status, retry_count])).toEqual(
        ids.map(() => ['pending', 0]),
      );
    },
  );

  test('stays ready for the others, and lets a proxy take a direct call elsewhere', async () => {
    expect(await victim.call('/readyz')).toMatchObject({
      status: 200,
      json: { warning: expect.stringContaining('1 function') },
    });
    expect(await fn.call()).toMatchObject({ status: 502, headers: { 'fn-not-run': 'true' } });
  });

  test('runs them all once it can', async () => {
    await victim.ok('PUT', `/v2/fns/${fn.id}`, { config: { START: '' } });
    await docker('load', '--input', archive);
    for (const id of ids) {
      expect(await victim.finished(id)).toMatchObject({ status: 'success', retry_count: 0 });
    }
    expect((await victim.call('/readyz')).json).toEqual({ status: 'ok' });
  });

  test('ends a call that no agent has run within --max-blocked, with its cause', async () => {
    await restart([...KEY, '--capacity', '200', '--max-blocked', '1']);
    const large = await victim.fn({ memory: 256, retries: 3 });
    expect(await victim.finished(await large.detach())).toMatchObject({
      status: 'failed',
      retry_count: 0,
      error: 'the function needs 256 MB, and this agent has 200 MB',
    });
  });
});

test('`calls retry --status` runs each failed call again, once', async () => {
  const fn = await agent.fn({ config: { DO: 'throw' } });
  const old = await agent.finished(await fn.detach('old'));
  const failed = await Promise.all(
    ['a', 'b'].map(async (body) => agent.finished(await fn.detach(body))),
  );
  await fn.call();
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { DO: 'echo' } });
  const retry = async (...flags: string[]) =>
    (await agent.cli(['calls', 'retry', 'test', fn.name, '--status', 'failed', ...flags])).stdout;

  const since = new Date(Date.parse(old.created_at) + 1).toISOString();
  expect(await retry('--since', since)).toBe('Queued 2 calls again\n');
  expect(await retry('--since', '1h')).toBe('Queued 1 call again\n');
  expect(await retry()).toBe('Queued 0 calls again\n');
  for (const { id, input } of [old, ...failed]) {
    const { retried_as } = await agent.finished(id);
    expect(await agent.finished(retried_as)).toMatchObject({ output: input, parent_id: id });
  }
  expect((await agent.cli(['calls', 'retry', 'test', fn.name])).stderr).toContain(
    '--status failed',
  );
});

test.each([
  ['{ statusCode: 500 }', { status: 'failed', status_code: 500 }],
  ['{ statusCode: 404 }', { status: 'success', status_code: 404 }],
  ['"not a response"', { status: 'failed', error_code: 'bad_response' }],
])('an event that answers %s is recorded alike, directly and queued', async (result, expected) => {
  const name = `event${result.replace(/\W/g, '')}`;
  const code = `exports.h = () => (${result})`;
  const { id } = await agent.ok('POST', '/api/v1/functions', {
    name,
    runtime: 'nodejs20',
    handler: 'h',
    code,
  });
  await agent.ok('PUT', `/v2/fns/${id}`, { retries: 1 });
  const [direct, queued] = await Promise.all(
    [{}, DETACHED].map(async (headers) =>
      agent.finished((await agent.call(`/f/${id}`, { headers })).headers['fn-call-id']),
    ),
  );
  expect(direct).toMatchObject(expected);
  expect(queued).toMatchObject({ ...expected, retry_count: expected.status === 'failed' ? 1 : 0 });
});

test('a chain waits for room in the next function’s queue, and loses nothing', async () => {
  const config = { DO: 'echo', START: 'never' };
  const consumer = await agent.fn({ init_timeout: 8, retries: 20, config });
  const producer = await agent.fn({ on_success: consumer.name, config: { DO: 'echo' } });
  const depth = (fn) => agent.metric('hotfn_queue_depth', `fn="${fn.name}"`);
  for (let round = 0; round < 2; round++) {
    await Promise.all(Array.from({ length: 15 }, () => producer.detach()));
    await eventually(async () =>
      expect(await depth(consumer)).toBeGreaterThanOrEqual(15 + 5 * round),
    );
  }
  await sleep(500);
  expect([await depth(producer), await depth(consumer)]).toEqual([10, 20]);
  await agent.ok('PUT', `/v2/fns/${consumer.id}`, { config: { START: '' } });
  await eventually(async () =>
    expect(await callsOf(agent, consumer, '&status=success')).toHaveLength(30),
  );
});

test('queued calls that fail to start are counted, and trimmed by --keep-records', async () => {
  const frugal = await startAgent({ args: ['--keep-records', '2'], skipsTime: true });
  const fn = await frugal.fn({ config: { START: 'exit' } });
  await Promise.all(Array.from({ length: 5 }, () => fn.detach()));
  await eventually(async () =>
    expect(await frugal.metric('hotfn_calls_total', 'status="failed"')).toBe(5),
  );
  await frugal.skipUntil(10_000, async () => expect(await callsOf(frugal, fn)).toHaveLength(2));
});

test('an agent that has lost its leases starts none of those calls', async () => {
  const fn = await agent.fn({ max_instances: 1 });
  const first = await fn.detach('', { 'X-Do': 'sleep', 'X-Arg': '4000' });
  await eventually(async () => expect(await callsOf(agent, fn, '&status=running')).toHaveLength(1));
  await Promise.all([1, 2, 3].map(() => fn.detach()));
  await eventually(async () => expect(await agent.metric('hotfn_waiting_calls', fn.name)).toBe(3));
  sql(
    agent,
    `update call_queue set holder = 'another', due_at = 9e12 where fn_id = '${fn.id}' and call_id <> '${first}'`,
  );
  await agent.finished(first);
  await sleep(300);
  expect((await fn.call()).json.calls).toBe(2);
});

describe('what is stored', () => {
  let keeper: TestAgent;
  let secrets: string;
  beforeAll(async () => {
    keeper = await startAgent();
    secrets = `/v2/apps/${(await keeper.app()).id}/secrets`;
  });

  test('stays redacted when its secret is rotated, and still runs again as it came', async () => {
    await keeper.ok('PUT', `${secrets}/OLD`, { value: 'the-first-value' });
    const next = await keeper.fn({ config: { DO: 'throw' } });
    const fn = await keeper.fn({ on_failure: next.name, config: { DO: 'throw' } });
    const failed = await fn.detach('key the-first-value');
    const succeeded = await fn.detach('key the-first-value', { 'X-Do': 'sum' });
    const { output: sum } = await keeper.finished(succeeded);
    await eventually(async () => expect(await callsOf(keeper, next)).toHaveLength(1));
    await keeper.ok('PUT', `${secrets}/OLD`, { value: 'the-second-value' });
    await keeper.ok('DELETE', `${secrets}/OLD`);

    await keeper.ok('PUT', `/v2/fns/${fn.id}`, { config: { DO: 'sum' } });
    const { call_id } = await keeper.ok('POST', `/v2/fns/${fn.id}/calls/${failed}/retry`);
    expect((await keeper.finished(call_id)).output).toBe(sum);
    expect((await callsOf(keeper, fn)).map(({ input }) => input)).toEqual(
      Array(3).fill('key [redacted]'),
    );
    expect((await callsOf(keeper, next))[0].input.input).toBe('key [redacted]');
  });

  test('an event’s malformed result is redacted', async () => {
    await keeper.ok('PUT', `${secrets}/API_KEY`, { value: 'correct-horse' });
    const fn = await keeper.fn({ secrets: ['API_KEY'], config: { DO: 'secret' } });
    expect((await keeper.call(`/f/${fn.id}`)).json.payload).toBe('[redacted]');
  });

  test('holds none of a caller’s credentials once its call has succeeded', async () => {
    const service = await deployFolder(
      keeper,
      'service',
      writeFolder({
        'func.yml': { name: 'service', integration: 'faaslang' },
        'functions/__main__.js':
          'module.exports = async (context) => context.http.headers.cookie.length;',
      }),
    );
    const fn = await keeper.fn({ config: { DO: 'echo' } });
    const headers = { ...DETACHED, Authorization: 'Basic c2VjcmV0', Cookie: 'session=private' };
    const outputs = [];
    for (const path of [fn.path, `/invoke/${fn.id}`, `/invoke/${service.id}`]) {
      const answer = await keeper.call(path, { headers, body: {} });
      outputs.push((await keeper.finished(answer.headers['fn-call-id'])).output);
    }
    expect(outputs).toEqual([{}, {}, 15]);
    await keeper.stop();
    const file = readFileSync(join(keeper.options.dataDir, 'hotfn.db'), 'latin1');
    expect(['c2VjcmV0', 'session=private', fn.id].filter((text) => file.includes(text))).toEqual([
      fn.id,
    ]);
  });
});
