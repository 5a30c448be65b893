// Usage: main.js [--rounds N] [--seconds N] [--network NAME] [SECTION...]
// FN_URL names running Fn servers on the same engine to compare with, FN_COLD_URL another for cold
// starts, and BASELINE a built checkout of another version of hotfn. docs/performance.md has the method.
const { cpus, totalmem } = require('node:os');
const { parseArgs } = require('node:util');
const buildImages = require('../support/build-images');
const { cleanUp } = require('../support/processes');
const { connectFn, startAgent, startAgentOf } = require('./servers');

const SECTIONS = {
  ...require('./hot'),
  ...require('./cold'),
  ...require('./paths'),
  ...require('./domains'),
  ...require('./scale'),
  ...require('./workflows'),
  ...require('./search'),
  ...require('./develop'),
  ...require('./restart'),
  ...require('./postgres'),
  ...require('./traces'),
};

async function main() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      rounds: { type: 'string', default: '5' },
      seconds: { type: 'string', default: '3' },
      network: { type: 'string' },
    },
  });
  const unknown = positionals.find((name) => !Object.hasOwn(SECTIONS, name));
  if (unknown) throw new Error(`${unknown} is not one of: ${Object.keys(SECTIONS).join(' ')}`);
  const method = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
  const network = values.network ? ['--network', values.network] : [];

  await buildImages();
  console.log(
    `${cpus().length} cores (${cpus()[0].model}), ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`,
  );
  console.log(`Medians of ${method.rounds} interleaved rounds, with the least and the most.`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(SECTIONS)) {
    const start = (...args) => startAgent(...network, ...args);
    const { BASELINE, FN_URL, FN_COLD_URL } = process.env;
    const peerUrls = (['cold', 'burst'].includes(name) && FN_COLD_URL) || FN_URL;
    const peers = peerUrls ? peerUrls.split(',').map(connectFn) : [];
    const startBaselines = async () =>
      BASELINE ? [await startAgentOf(BASELINE, 'baseline', network)] : [];
    try {
      await SECTIONS[name]({ method, start, startBaselines, peers, network });
    } catch (error) {
      console.error(`\nThe section ${name} failed:`, error);
      process.exitCode = 1;
    }
    await cleanUp();
  }
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => cleanUp().finally(() => process.exit(130)));
}
main()
  .catch((error) => {
    console.error(error);
    process.exitCode = 1;
  })
  .finally(cleanUp);
