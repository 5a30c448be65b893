// How time and memory grow: with functions, with calls, and with sizes.
const { join } = require('node:path');

const { ROOT } = require('../support/build-images');
const { tempDir } = require('../support/processes');
const { withBystander } = require('./bystander');
const { compare, interleave, load, report, timeCall } = require('./measure');

const FUNCTIONS = 10_000;
const MB = 1 << 20;

exports.catalog = async ({ method, start }) => {
  const folder = ['--data-dir', tempDir()];
  const filler = await start(...folder);
  const path = new URL((await filler.fn()).url).pathname;
  const registered = [];
  for (let count = 1, began = performance.now(); count < FUNCTIONS;) {
    await filler.fn();
    if (++count % (FUNCTIONS / 10) === 0)
      registered.push({ name: `${count}`, samples: [{ ms: performance.now() - began }] });
  }
  await filler.stop();
  report('Registering functions, each with a trigger', [registered.at(-1), registered[0]], {
    ms: 'ms',
  });

  const sides = [
    { name: `${FUNCTIONS} functions`, args: folder },
    { name: 'none', args: ['--data-dir', tempDir()] },
  ];
  const starts = await interleave(sides, method.rounds, async ({ args }) => {
    const began = performance.now();
    const agent = await start(...args);
    const sample = { ms: performance.now() - began, mb: agent.residentMb() };
    await agent.stop();
    return sample;
  });
  report('Start-up', starts, { ms: 'ms until it listens', mb: 'resident MB' });

  const many = { name: sides[0].name, url: (await start(...folder)).url + path };
  const one = { ...(await (await start()).fn()), name: 'one function' };
  for (const connections of [1, 16]) {
    report(
      `Hot calls, ${connections} connection(s)`,
      await compare([many, one], method, { connections }),
    );
  }
};

exports.memory = async ({ start }) => {
  const agent = await start();
  const { url } = await agent.fn();
  const rows = [];
  for (let [calls, errors] = [0, 0]; calls < 1e6;) {
    const sample = await load(url, { connections: 16, seconds: 5 });
    calls += sample.calls;
    errors += sample.errors;
    if (calls < (rows.length + 1) * 2e5) continue;
    rows.push({
      name: `after ${calls} calls`,
      samples: [{ mb: agent.residentMb(), peak: agent.peakMb(), errors }],
    });
  }
  report(`The memory of ${agent.name}`, rows, { mb: 'resident MB', peak: 'peak so far' }, false);
};

const text = (bytes) => JSON.stringify('x'.repeat(bytes));
const echo = (agent, format) =>
  agent.fn({ format, memory: 2048, config: { PROBE: 'fdk', DO: 'echo' } });
const sourceBody = (name, code) =>
  JSON.stringify({ name, runtime: 'nodejs20', handler: 'h', code });

/** For each kind of input: its usual size in MB, and how to get a URL, headers and a body for it. */
const INPUTS = {
  'streamed body': [
    100,
    async (agent) => ({
      url: (await agent.fn({ config: { PROBE: 'fdk', DO: 'sum' } })).url,
      make: Buffer.alloc,
    }),
  ],
  'json format': [6, async (agent) => ({ url: (await echo(agent, 'json')).url, make: text })],
  'http format': [6, async (agent) => ({ url: (await echo(agent, 'http')).url, make: text })],
  'asynchronous call': [
    3,
    async (agent) => ({ url: (await agent.fn({ type: 'async', memory: 1024 })).url, make: text }),
  ],
  'HTTP event': [
    0.3,
    async (agent) => ({ url: `${agent.url}/f/${(await echo(agent)).id}`, make: text }),
  ],
  'FaaSlang request': [
    10,
    async (agent) => {
      const { id, name } = await agent.deploy(join(ROOT, 'examples/faaslang'));
      await agent.api('PUT', `/v2/fns/${id}`, { memory: 2048 });
      return { url: `${agent.url}/s/bench/${name}/`, make: (bytes) => `[${text(bytes)}]` };
    },
  ],
  '/api/v1, many objects': [
    1,
    async (agent) => {
      const code = 'exports.h = (event) => event';
      await agent.api('POST', '/api/v1/functions', {
        ...JSON.parse(sourceBody('echo', code)),
        memory_mb: 2048,
      });
      const make = (bytes) => `[${'{},'.repeat(bytes / 3)}{}]`;
      return { url: `${agent.url}/api/v1/functions/echo/invoke`, make };
    },
  ],
  'source code': [
    6,
    (agent) => ({
      url: `${agent.url}/api/v1/functions`,
      make: (bytes) => sourceBody(`f${Math.random()}`, `//${text(bytes)}`),
    }),
  ],
};

exports.sizes = async ({ start }) => {
  const rows = [];
  for (const [kind, [usual, prepare]] of Object.entries(INPUTS)) {
    for (const size of [usual, 10 * usual]) {
      const agent = await start('--spares', '0');
      const { url, make } = await prepare(agent);
      const bystander = (await agent.fn({ idle_timeout: 600 })).url;
      const send = (body) => timeCall(url, { body, holds: '' });
      await Promise.all([send(make(10)), timeCall(bystander)]);
      const before = agent.peakMb();
      const samples = [];
      for (let round = 0; round < 3; round++) {
        const body = Buffer.from(make(Math.floor(size * MB)));
        const sample = await withBystander(bystander, () => send(body));
        samples.push({ ...sample, mb: agent.peakMb() - before });
      }
      rows.push({ name: `${kind}, ${size} MB`, samples });
      await agent.stop();
    }
  }
  const columns = {
    ms: 'ms',
    mb: 'growth of peak memory, MB',
    longest: 'another function’s longest call, ms',
  };
  report('Ten times the size', rows, columns, false);
};
