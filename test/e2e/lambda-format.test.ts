import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';
import { LAMBDA_FIXTURES, lambdaFolder } from '../support/lambda';
import { docker } from '../support/processes';

async function create(agent: TestAgent, keys: object) {
  const fn = await agent.fn({ format: 'lambda', ...keys });
  const invoke = (event: object = {}) => agent.call(`/invoke/${fn.id}`, { body: event });
  const instance = async (event?: object) => (await invoke(event)).json.instance as number;
  return { ...fn, invoke, instance };
}

describe('the protocol', () => {
  let agent: TestAgent;
  let image: string;
  let fn: Awaited<ReturnType<typeof create>>;
  const recordOf = ({ headers }: { headers: Record<string, unknown> }) =>
    agent.finished(String(headers['fn-call-id']));

  beforeAll(async () => {
    agent = await startAgent({ driver: 'process' });
    image = lambdaFolder('own');
    fn = await create(agent, { image, max_instances: 1 });
  });

  test('next gives the event with its headers, and the runtime stays hot', async () => {
    const { json, headers } = await fn.invoke({ n: 1 });
    const id = headers['fn-call-id'];
    expect(json.event).toEqual({ n: 1 });
    expect(json.headers).toMatchObject({
      'lambda-runtime-aws-request-id': id,
      'lambda-runtime-invoked-function-arn': expect.stringMatching(`function:${fn.name}$`),
    });
    expect(Number(json.headers['lambda-runtime-deadline-ms'])).toBeGreaterThan(Date.now());
    const answers = await Promise.all([1, 2, 3].map(() => fn.call()));
    expect(answers.map(({ json }) => [json.event.version, json.instance])).toEqual(
      Array(3).fill(['2.0', json.instance]),
    );
    await eventually(async () => {
      const { log } = await agent.ok('GET', `/v2/fns/${fn.id}/calls/${id}/log`);
      expect(log).toContain(`serving invocation/${id}`);
    });
  });

  test('errors and streams keep the container', async () => {
    const before = await fn.instance();
    const call = (behaviour: string) => agent.call(`${fn.path}?${behaviour}`);
    for (const behaviour of ['error', 'stream-early']) {
      const answer = await call(behaviour);
      expect([answer.status, (await recordOf(answer)).error]).toEqual([502, 'Oops: it went wrong']);
    }
    const { status, text, headers } = await call('stream');
    expect([status, text, headers['set-cookie']]).toEqual([201, 'firstlast', ['a=1']]);
    await expect(call('stream-late')).rejects.toThrow('aborted');
    expect(await fn.instance()).toBe(before);
  });

  test.each([
    ['skip', 'bad_response', 'asked for the next call before it had answered'],
    ['wrong-id', 'bad_response', 'an id that is not its call’s'],
    ['garbage', 'bad_response', 'not HTTP'],
    ['huge', 'bad_response', 'over 6 MB'],
    ['exit', 'crashed', 'exited with code 3'],
  ])('a runtime that does "%s" is replaced', async (behaviour, code, message) => {
    const before = await fn.instance();
    const { json } = await fn.invoke({ do: behaviour });
    expect(json).toMatchObject({ code, message: expect.stringContaining(message) });
    expect([before, undefined]).not.toContain(await fn.instance());
  });

  test.each(['twice', 'last-call'])(
    'after "%s", the next call goes to a new runtime',
    async (behaviour) => {
      const before = await fn.instance({ do: behaviour });
      expect([before, undefined]).not.toContain(await fn.instance());
    },
  );

  test('a call and a start have their deadlines, and init/error fails the start', async () => {
    const codeOf = async (keys: object, event = {}) =>
      (await (await create(agent, { image, ...keys })).invoke(event)).json;
    expect(
      await Promise.all([
        codeOf({ timeout: 1 }, { do: 'hang' }),
        codeOf({ init_timeout: 1, config: { START: 'never' } }),
        codeOf({ config: { START: 'error' } }),
      ]),
    ).toMatchObject([
      { code: 'timeout' },
      { code: 'start_timeout', message: expect.stringContaining('AWS_LAMBDA_RUNTIME_API') },
      { code: 'start_failed', message: 'the runtime reported Oops while starting' },
    ]);
  });

  test('its integration comes and goes with it, and cannot be another', async () => {
    const path = `/v2/fns/${(await create(agent, { image })).id}`;
    expect((await agent.api('PUT', path, { integration: 'event' })).status).toBe(400);
    expect((await agent.api('PUT', path, { concurrency: 2 })).status).toBe(400);
    expect((await agent.ok('PUT', path, { format: 'json' })).integration).toBe('http');
  });
});

test('in Docker, the API is on the container’s loopback alone, and all goes when it is idle', async () => {
  const image = 'hotfn-test/lambda';
  const [agent] = await Promise.all([
    startAgent(),
    docker('build', '-q', '-t', image, LAMBDA_FIXTURES),
  ]);
  const fn = await create(agent, { image, network: 'isolated' });
  const large = { text: 'é'.repeat(2 << 20) };
  const { json } = await fn.invoke(large);
  expect([json.root, json.event.text === large.text]).toEqual(['/var/task', true]);
  expect((await agent.call(`${fn.path}?stream`)).text).toBe('firstlast');
  expect((await fn.invoke({ do: 'addresses' })).json).toEqual([false]);
  expect(await fn.instance()).toBe(json.instance);

  const brief = await create(agent, { image, idle_timeout: 1 });
  expect((await brief.invoke()).status).toBe(200);
  await eventually(async () => expect(await agent.containers(brief.id)).toEqual([]));
});
