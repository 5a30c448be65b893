// Calls to containers that are already running.
const { startProxy } = require('../support/processes');
const { compare, median, report } = require('./measure');
const { rateProblem, warnUnsettled } = require('./peer');
const { startCeiling } = require('./servers');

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

exports.hot = async ({ method, start, peers, network }) => {
  const sides = [...(await onEach([await start(), ...peers])), await startCeiling(network)];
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
