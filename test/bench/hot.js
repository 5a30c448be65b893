// Calls to containers that are already running.
const { cpSync } = require('node:fs');
const { join } = require('node:path');
const { ROOT } = require('../support/build-images');
const { installPackage } = require('../support/install-package');
const { Daemon, freePort, startProxy, tempDir } = require('../support/processes');
const { compare, median, report } = require('./measure');
const { rateProblem, warnUnsettled } = require('./peer');
const { containerCount, startCeiling, startNginxBefore } = require('./servers');

const onEach = (servers, keys) => Promise.all(servers.map((server) => server.fn(keys)));
const named = (name, side) => ({ ...side, name });

async function atOneAndSixteen(title, sides, method) {
  const rates = [];
  for (const connections of [1, 16]) {
    const results = await compare(sides, method, { connections });
    report(`${title}, ${connections} connection(s)`, results);
    rates.push(results.map(({ samples }) => median(samples.map(({ rate }) => rate))));
  }
  const [atOne, atSixteen] = rates;
  for (const [at, { name, peer }] of sides.entries()) {
    const problem = peer && rateProblem(atOne[at], atSixteen[at]);
    if (problem) warnUnsettled(name, problem);
  }
}

exports.hot = async ({ method, start, startBaselines, peers, network }) => {
  const sides = [];
  for (const agent of [await start(), ...(await startBaselines())]) {
    const concurrent = await agent.fn({ concurrency: 64, config: { PROBE: 'hello' } });
    const server = await agent.fn({ format: 'port', config: { PROBE: 'bare' } });
    sides.push(
      await agent.fn(),
      named(`${agent.name}, its FDK, concurrency 64`, concurrent),
      named(`${agent.name}, a bare server`, server),
    );
  }
  sides.push(...(await onEach(peers)), await startCeiling(network));
  await atOneAndSixteen('Hot calls', sides, method);
};

exports.echo = async ({ method, start, peers }) => {
  const sides = await onEach([await start(), ...peers], { config: { MODE: 'echo' }, memory: 256 });
  report(
    '1 MB echo, 4 connections',
    await compare(sides, method, { connections: 4, body: 1 << 20, holds: 'x' }),
  );
};

exports.sleep = async ({ method, start }) => {
  const sides = await onEach([await start()], { config: { MODE: 'sleep' } });
  // The warm-up is for 64 containers to start, and the calls that a run's end cuts off must be few.
  const results = await compare(
    sides,
    { rounds: 3, seconds: 3 * method.seconds },
    { connections: 64, warmUp: 60 },
  );
  report('A function that sleeps 100 ms, 64 connections (ideal: 640)', results);
};

exports.thousand = async ({ method, start }) => {
  const keys = { concurrency: 500, memory: 256, config: { PROBE: 'hello', SLEEP_MS: '100' } };
  const side = await (await start()).fn(keys);
  const results = await compare(
    [side],
    { rounds: 3, seconds: 3 * method.seconds },
    { connections: 1000 },
  );
  report(
    `A function that sleeps 100 ms, 1,000 connections (ideal: 10,000), in ${await containerCount()} containers`,
    results,
  );
};

/** nginx gets the app as a plain process, with no container's network between them. */
exports.express = async ({ method, start }) => {
  const agent = await start();
  const dir = tempDir();
  cpSync(join(ROOT, 'test/fixtures/express'), dir, { recursive: true });
  installPackage('express', dir);
  await agent.deploy(dir);
  const PORT = await freePort();
  await new Daemon('node', ['server.js'], {
    cwd: dir,
    env: { PORT, NODE_ENV: 'production' },
  }).waitFor(/listening/);
  const sides = [
    { name: 'hotfn', url: `${agent.url}/t/bench/express/` },
    await startNginxBefore(`127.0.0.1:${PORT}`, '/'),
  ];
  await atOneAndSixteen('An Express app', sides, method);
};

exports.fdk = async ({ method, start }) => {
  const agent = await start();
  const ours = named('our FDK', await agent.fn({ config: { PROBE: 'hello' } }));
  await atOneAndSixteen('FDKs on hotfn', [ours, named('Fn’s FDK', await agent.fn())], method);
};

exports.records = async ({ method, start }) => {
  const [kept, none] = await onEach([await start(), await start('--keep-records', '0')]);
  await atOneAndSixteen(
    'Call records',
    [named('with records', kept), named('without', none)],
    method,
  );
};

exports.proxy = async ({ method, start }) => {
  const agent = await start();
  const direct = named('direct', await agent.fn());
  const proxied = {
    name: 'through the proxy',
    url: direct.url.replace(agent.url, await startProxy('--agents', agent.url)),
  };
  await atOneAndSixteen('The proxy', [proxied, direct], method);
};
