// Calls that find no container, and the command's own start.
const { spawn } = require('node:child_process');
const { mkdirSync, readdirSync, readFileSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { installPackage } = require('../support/install-package');
const { freePort, HOTFN, output, tempDir } = require('../support/processes');
const { interleave, report, timeCall } = require('./measure');
const { containerCount, settle } = require('./servers');

const SOURCES = {
  nodejs20: 'exports.handler = (event) => ({ message: `Hello ${event.name}` });',
  'python3.11': 'def handler(event):\n    return {"message": "Hello " + event["name"]}\n',
};
const FOLDERS = {
  Node: [{ runtime: 'node', handler: 'index.handler' }, { 'index.js': SOURCES.nodejs20 }],
  Python: [{ runtime: 'python', handler: 'index.handler' }, { 'index.py': SOURCES['python3.11'] }],
};
const EXPRESS = `const express = require('express');
express().use(express.json()).post('/', (req, res) => res.json({ message: 'Hello ' + req.body.name }))
  .listen(process.env.PORT);`;

/** Its containers stop a second after their last call. */
function writeFolder(name, keys, files) {
  const dir = join(tempDir(), name);
  const file = { schema_version: 20180708, name, idle_timeout: 1, ...keys };
  mkdirSync(dir);
  for (const [path, text] of Object.entries({ 'func.yml': JSON.stringify(file), ...files })) {
    writeFileSync(join(dir, path), text);
  }
  return dir;
}

/** Waits for the function's last container to have gone. A call that was not cold is an error. */
async function timeColdCall(agent, id, url = `${agent.url}/invoke/${id}`) {
  const sample = await timeCall(url);
  await sleep(1500);
  const [call] = (await agent.api('GET', `/v2/fns/${id}/calls?per_page=1`)).items;
  return { ...sample, errors: sample.errors || Number(!call.cold_start) };
}

async function fromFolder(agent, name, dir) {
  const { id } = await agent.deploy(dir);
  return { name: `hotfn, ${name}`, measure: () => timeColdCall(agent, id) };
}

async function fromSource(agent, runtime) {
  const create = (name) =>
    agent.api('POST', '/api/v1/functions', {
      name,
      runtime,
      handler: 'handler',
      code: SOURCES[runtime],
    });
  // This keeps the runtime in use, and so its spare.
  await create(`keep-${runtime}`);
  return {
    name: `hotfn, ${runtime} source code`,
    async measure() {
      const { id } = await create('cold');
      const url = `${agent.url}/api/v1/functions/${id}/invoke`;
      const sample = await timeCall(url, { holds: '"cold_start":true' });
      await agent.api('DELETE', `/api/v1/functions/${id}`);
      return sample;
    },
  };
}

async function fromImage(server) {
  const { url } = await server.fn({ idle_timeout: 1 });
  return {
    name: `${server.name}, image`,
    async measure() {
      const sample = await timeCall(url);
      await settle();
      return sample;
    },
  };
}

async function reportCold(title, agent, sides, rounds) {
  const measure = async (side) => {
    await agent.restock();
    return side.measure();
  };
  await interleave(sides, 1, measure);
  report(title, await interleave(sides, rounds, measure), { ms: 'ms' });
}

exports.cold = async ({ method, start, peers }) => {
  const agent = await start();
  const sides = [];
  for (const server of [...peers, agent]) sides.push(await fromImage(server));
  for (const [name, [keys, files]] of Object.entries(FOLDERS)) {
    const dir = writeFolder(name.toLowerCase(), keys, files);
    sides.push(await fromFolder(agent, `${name} folder`, dir));
  }
  for (const runtime of Object.keys(SOURCES)) sides.push(await fromSource(agent, runtime));
  await reportCold('Cold start', agent, sides, method.rounds + 2);
};

exports['cold-express'] = async ({ method, start }) => {
  const agent = await start();
  const dir = writeFolder('express', { runtime: 'node', format: 'port' }, { 'server.js': EXPRESS });
  installPackage('express', dir);
  const outside = {
    name: 'node server.js, outside Docker',
    async measure() {
      const env = { PORT: await freePort(), NODE_ENV: 'production' };
      const began = performance.now();
      const server = spawn(process.execPath, ['server.js'], { cwd: dir, env });
      while (server.exitCode === null && (await timeCall(`http://127.0.0.1:${env.PORT}/`)).errors)
        await sleep(3);
      const sample = { ms: performance.now() - began, errors: Number(server.exitCode !== null) };
      server.kill();
      return sample;
    },
  };
  const sides = [outside, await fromFolder(agent, 'Express', dir)];
  await reportCold(
    'From nothing to an Express app’s first answer',
    agent,
    sides,
    method.rounds + 2,
  );
};

exports.stock = async ({ start }) => {
  const agent = await start();
  const before = engineMemoryMb();
  const ids = [];
  for (let n = 0; n < 10; n++) {
    const [keys, files] = Object.values(FOLDERS)[n % 2];
    ids.push((await agent.deploy(writeFolder(`f${n}`, keys, { ...files, 'n.txt': `${n}` }))).id);
  }
  await agent.fn();
  // Until what the deploys' own starts added to the stock has gone again.
  await sleep(60_000);
  const { containers } = await agent.api('GET', '/v2/system');
  const idle = { name: 'hotfn', samples: [{ containers, mb: engineMemoryMb() - before }] };
  report('The stock of an idle agent with 11 functions', [idle], {
    containers: 'spares',
    mb: 'MB',
  });

  const calls = [];
  for (const id of ids) {
    calls.push(timeColdCall(agent, id));
    await sleep(500);
  }
  const samples = await Promise.all(calls);
  const title = `Ten folder functions, called once each, 0.5 s apart`;
  report(title, [{ name: 'hotfn', samples }], { ms: 'ms' });
};

/** The proportional memory of the engine's shims and of all that runs below them. */
function engineMemoryMb() {
  const read = (pid, file) => {
    try {
      return readFileSync(`/proc/${pid}/${file}`, 'utf8');
    } catch {
      return '';
    }
  };
  const withChildren = (pid) => {
    const threads = read(pid, 'stat') ? readdirSync(`/proc/${pid}/task`) : [];
    const children = threads.flatMap((id) => read(pid, `task/${id}/children`).match(/\d+/g) ?? []);
    return [pid, ...children.flatMap(withChildren)];
  };
  const shims = readdirSync('/proc').filter((pid) =>
    /^(containerd-shim|conmon)/.test(read(pid, 'comm')),
  );
  const sizes = shims
    .flatMap(withChildren)
    .map((pid) => /^Pss: +(\d+)/m.exec(read(pid, 'smaps_rollup'))?.[1] ?? 0);
  return sizes.reduce((sum, kb) => sum + kb / 1024, 0);
}

exports.burst = async ({ method, start, peers }) => {
  const servers = [...peers, await start()];
  const results = await interleave(servers, Math.min(3, method.rounds), async (server) => {
    const { url } = await server.fn({ idle_timeout: 2 });
    await server.restock?.();
    const began = performance.now();
    const calls = await Promise.all(Array.from({ length: 30 }, () => timeCall(url)));
    const sample = { ms: performance.now() - began, containers: await containerCount() };
    await settle();
    return { ...sample, errors: calls.filter(({ errors }) => errors).length };
  });
  report('30 calls at once from zero', results, {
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
