// Calls that find no container, and the command's own start.
const { setTimeout: sleep } = require('node:timers/promises');
const { HOTFN, output } = require('../support/processes');
const { interleave, report, timeCall } = require('./measure');
const { containerCount, settle, until } = require('./servers');

const SOURCES = {
  nodejs20: 'exports.handler = (event) => ({ message: `Hello ${event.name}` });',
  'python3.11': 'def handler(event):\n    return {"message": "Hello " + event["name"]}\n',
};

exports.cold = async ({ method, start, peers }) => {
  const agent = await start();
  const fromImage = (server) => ({
    name: `${server.name}, image`,
    async measure() {
      const sample = await timeCall((await server.fn({ idle_timeout: 1 })).url);
      await settle();
      return sample;
    },
  });
  const create = (runtime, name) =>
    agent.api('POST', '/api/v1/functions', {
      name,
      runtime,
      handler: 'handler',
      code: SOURCES[runtime],
    });
  const sparesReady = () =>
    until(async () => {
      const metrics = await (await fetch(`${agent.url}/metrics`)).text();
      return (
        metrics.includes('{state="idle"} 2') &&
        (await agent.api('GET', '/v2/system')).containers === 2
      );
    }, 'the spares');
  const fromSpare = (runtime) => ({
    name: `hotfn, ${runtime} from a spare`,
    async measure() {
      const { id } = await create(runtime, 'cold');
      const sample = await timeCall(`${agent.url}/api/v1/functions/${id}/invoke`, {
        holds: '"cold_start":true',
      });
      await agent.api('DELETE', `/api/v1/functions/${id}`);
      await sleep(500).then(sparesReady);
      return sample;
    },
  });

  // These keep their runtimes in use, and so their spares.
  for (const runtime of Object.keys(SOURCES)) await create(runtime, `keep-${runtime}`);
  await sparesReady();
  const sides = [...[agent, ...peers].map(fromImage), ...Object.keys(SOURCES).map(fromSpare)];
  await interleave(sides, 1, (side) => side.measure());
  report('Cold start', await interleave(sides, 2 * method.rounds + 1, (side) => side.measure()), {
    ms: 'ms',
  });
};

exports.burst = async ({ method, start, peers }) => {
  const results = await interleave(
    [await start(), ...peers],
    Math.min(3, method.rounds),
    async (server) => {
      const { url } = await server.fn({ idle_timeout: 2 });
      const began = performance.now();
      const calls = await Promise.all(Array.from({ length: 200 }, () => timeCall(url)));
      const sample = { ms: performance.now() - began, containers: await containerCount() };
      await settle();
      return { ...sample, errors: calls.filter(({ errors }) => errors).length };
    },
  );
  report('200 calls at once from zero', results, {
    ms: 'ms until all have answered',
    containers: 'containers by then',
  });
};

exports.help = async ({ method }) => {
  const sides = [
    { name: 'hotfn --help', args: [HOTFN, '--help'] },
    { name: 'node -e 0', args: ['-e', '0'] },
  ];
  const results = await interleave(sides, 4 * method.rounds, async ({ args }) => {
    const began = performance.now();
    await output('node', args);
    return { ms: performance.now() - began };
  });
  report('The command’s start', results, { ms: 'ms' });
};
