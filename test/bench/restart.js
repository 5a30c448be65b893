// What callers notice when the agent is replaced, and when it crashes.
const { setTimeout: sleep } = require('node:timers/promises');
const { PROBE_IMAGE } = require('../support/build-images');
const { freePort, HOTFN, output, tempDir } = require('../support/processes');
const { interleave, report, timeCall } = require('./measure');

const REQUESTS_A_SECOND = 20;
/** The old agent keeps idle connections for 5 s, and the next restart would wait for that. */
const OLD_AGENT_GONE_MS = 6000;

/** Calls the URLs in turn at a fixed rate while `work` runs, whether or not earlier calls have ended. */
async function callDuring(urls, work) {
  const calls = [];
  const call = () => calls.push(timeCall(urls[calls.length % urls.length]));
  const timer = setInterval(call, 1000 / REQUESTS_A_SECOND);
  try {
    await sleep(1000);
    const began = performance.now();
    await work();
    const ms = performance.now() - began;
    await sleep(OLD_AGENT_GONE_MS);
    clearInterval(timer);
    const results = await Promise.all(calls);
    const errors = results.filter((result) => result.errors > 0).length;
    return { ms, slowest: Math.max(...results.map((result) => result.ms)), errors };
  } finally {
    clearInterval(timer);
  }
}

exports.restart = async ({ method, start }) => {
  const flags = ['--port', `${await freePort()}`, '--data-dir', tempDir()];
  let agent = await start(...flags);
  const server = await agent.fn({ format: 'port', config: { PROBE: 'bare' } });
  const urls = [server.url, (await agent.fn()).url];
  const worker = { image: PROBE_IMAGE, format: 'worker', config: { PROBE: 'app', TICK_MS: '100' } };
  await agent.api('POST', '/v2/fns', { ...worker, app_id: agent.appId(), name: 'worker' });
  for (const url of urls) await timeCall(url);
  await agent.restock();

  const restart = () => output('node', [HOTFN, 'restart'], { env: { HOTFN_API_URL: agent.url } });
  const sides = [
    { name: 'hotfn restart', work: restart },
    { name: 'no restart', work: () => sleep(0) },
  ];
  report(
    `A server and a function at ${REQUESTS_A_SECOND} requests/s, beside a worker`,
    await interleave(sides, method.rounds, ({ work }) => callDuring(urls, work)),
    { slowest: 'the slowest call, ms', ms: 'the command, ms' },
    false,
  );
  console.log(`  The process that was started first keeps ${Math.round(agent.residentMb())} MB.`);

  const crashes = await interleave([{ name: 'the server' }], method.rounds, async () => {
    await agent.stop('SIGKILL');
    const began = performance.now();
    agent = await start(...flags);
    const { errors } = await timeCall(server.url);
    return { ms: performance.now() - began, errors };
  });
  report('After kill -9, from the start to the first answer', crashes, { ms: 'ms' }, false);
};
