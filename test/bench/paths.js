// The other ingresses and formats, and the queue.
const { join } = require('node:path');
const { ROOT } = require('../support/build-images');
const { docker } = require('../support/processes');
const { compare, interleave, load, report } = require('./measure');
const { until } = require('./servers');

/** The URLs of one handler under both integrations, and of a custom runtime that does the same. */
async function lambdaFunctions(agent) {
  const image = 'hotfn-test/lambda';
  await docker('build', '--quiet', '--tag', image, join(ROOT, 'test/fixtures/lambda'));
  const urlOf = async (keys) => (await agent.fn({ image, idle_timeout: 600, ...keys })).url;
  const host = { handler: 'hello.handler', cmd: ['node', '/opt/hotfn/images/node/main.js'] };
  return {
    event: await urlOf({ ...host, integration: 'event' }),
    aws: await urlOf({ ...host, integration: 'aws' }),
    runtime: `${await urlOf({ format: 'lambda' })}?hello`,
  };
}

exports.paths = async ({ method, start }) => {
  const agent = await start();
  const hello = (format) => agent.fn({ format, idle_timeout: 600, config: { PROBE: 'hello' } });
  const source = async (name, runtime, code) => {
    const { id } = await agent.api('POST', '/api/v1/functions', {
      name,
      runtime,
      code,
      handler: 'h',
    });
    await agent.api('PUT', `/v2/fns/${id}`, { idle_timeout: 600 });
    return id;
  };
  const stream = await hello('http-stream');
  const event = await source(
    'event',
    'nodejs20',
    'exports.h = (e) => ({ body: `Hello ${JSON.parse(e.body).name}` })',
  );
  await source('node', 'nodejs20', 'exports.h = (e) => `Hello ${e.name}`');
  await source('python', 'python3.11', 'def h(e):\n    return "Hello " + e["name"]\n');
  const service = await agent.deploy(join(ROOT, 'examples/faaslang'));
  await agent.api('PUT', `/v2/fns/${service.id}`, { idle_timeout: 600 });

  const lambda = await lambdaFunctions(agent);

  const sides = [
    { name: '/t, http-stream', url: stream.url },
    { name: '/t, json', url: (await hello('json')).url },
    { name: '/t, http', url: (await hello('http')).url },
    { name: '/t, integration: event', url: lambda.event },
    { name: '/t, integration: aws', url: lambda.aws },
    { name: '/t, format: lambda', url: lambda.runtime },
    { name: '/r', url: stream.url.replace('/t/', '/r/') },
    { name: '/invoke', url: `${agent.url}/invoke/${stream.id}` },
    { name: '/f', url: `${agent.url}/f/${event}` },
    { name: '/s', url: `${agent.url}/s/bench/${service.name}/`, options: { holds: 'ello a' } },
    { name: '/api/v1, Node', url: `${agent.url}/api/v1/functions/node/invoke` },
    { name: '/api/v1, Python', url: `${agent.url}/api/v1/functions/python/invoke` },
  ];
  for (const connections of [1, 16]) {
    const results = await compare(
      sides,
      { ...method, rounds: Math.min(3, method.rounds) },
      { connections, warmUp: 2 },
    );
    report(`Each ingress and hot format, ${connections} connection(s)`, results, undefined, false);
  }
};

exports.queue = async ({ method, start, startBaselines }) => {
  const measure = async ({ agent, id, connections }) => {
    const isEmpty = async () =>
      !/^hotfn_queue_depth\{.*\} [1-9]/m.test(await (await fetch(`${agent.url}/metrics`)).text());
    const began = performance.now();
    const options = {
      connections,
      seconds: method.seconds,
      status: 202,
      holds: 'call_id',
      header: ['Fn-Invoke-Type', 'detached'],
    };
    const { calls, rate, errors } = await load(`${agent.url}/invoke/${id}`, options);
    await until(isEmpty, 'the queue to empty');
    const completed = (calls * 1000) / (performance.now() - began);
    const failed = await agent.api('GET', `/v2/fns/${id}/calls?status=failed&per_page=1`);
    return { rate, completed, errors: errors + failed.items.length };
  };
  const sides = [];
  for (const agent of [await start(), ...(await startBaselines())]) {
    const { id } = await agent.fn();
    for (const connections of [1, 16])
      sides.push({ name: `${agent.name}, ${connections} connection(s)`, agent, id, connections });
    for (let round = 0; round < 2; round++) await measure(sides.at(-1));
  }
  const columns = {
    rate: 'accepted/s',
    completed: 'completed/s, from the first 202 to an empty queue',
  };
  report('Asynchronous calls', await interleave(sides, method.rounds, measure), columns, false);
};
